"""The brightness path that the LM3627x and the LM36923H share: latch, PWM multiplier, ramper and mapping."""

import math
from abc import abstractmethod
from typing import ClassVar

from .base import Sense
from .device import Device
from .pwm import FULL_CODE, SampleClock, Sampler
from .timing import Ramp

LOW_HEADROOM = 0.04  # V: LM36274 7.3.2.9.1, LM36923H 7.4.5.1.2
_EXPONENTIAL_STEP = 1.003040572
_PWM_RESPONSE = 2e-3  # LM36274 7.3.2.7.3, LM36923H 7.3.4.3
# Guess: what remains of the 3.5 ms PWM turn-on delay after the sampler's response also applies under I²C.
_START_UP = 3.5e-3 - _PWM_RESPONSE


class ElevenBitDevice(Device):
    brightness_bits = 11
    linear_amps: ClassVar[tuple[float, float]]  # intercept and step
    exponential_amps: ClassVar[float]
    longest_start_up: ClassVar[float] = math.inf

    @abstractmethod
    def _ramp_seconds(self, codes: float) -> float:
        """Return how long the ramper takes to move this many codes."""

    def _reset(self, now: float) -> None:
        super()._reset(now)
        self._brightness = FULL_CODE
        self._sampler = Sampler(FULL_CODE)
        self._switch_leds_off()

    def _switch_leds_off(self) -> None:
        self._ramp = Ramp()
        self._multiplier = 1.0
        self._started_at = math.inf
        self._open_events = 0

    def _third_open_event(self, starved: bool, sense: Sense) -> bool:
        """Count the OVP events that come while an enabled sink has no headroom.

        Return True from the third.
        """
        self._open_events = self._open_events + sense.ovp_events if starved else 0
        return self._open_events >= 3

    def _auto_hz(self, low: int, high: int, otherwise: float) -> float:
        """Return the frequency that auto-frequency picks, or `otherwise` if it is off.

        It compares the top eight bits of the brightness with two thresholds.
        """
        if not low and not high:
            return otherwise
        code = self._brightness >> 3
        return 250e3 if code < low else 500e3 if code < high else 1e6

    def _latch_brightness(self, lsb_register: int, msb_register: int) -> None:
        self._brightness = self._registers[msb_register] << 3 | self._registers[lsb_register]

    def _sample_pwm(
        self, clock: SampleClock, active_low: bool, glitch_filter: int, hysteresis_bits: int, now: float
    ) -> int:
        measured = clock.measure(self._pins, active_low, glitch_filter)
        if measured != self._sampler.measured:
            self._sampler.measured = measured
            delay = _PWM_RESPONSE * self.silicon.slowness if measured else clock.timeout
            self._schedule("pwm", now + delay, lambda: self._sampler.settle(1, 1 << hysteresis_bits))
        return self._sampler.code

    def _stop_sampling(self) -> None:
        self._sampler = Sampler(FULL_CODE)
        self._timers.pop("pwm", None)

    def _dim(self, code: int, pwm: int, ramp_the_product: bool, now: float) -> None:
        """Ramp towards code × PWM.

        Guess: code 0 ramps down, while a PWM timeout or a disable cuts at once.
        """
        if not pwm:
            self._switch_leds_off()
            return
        multiplier = pwm / FULL_CODE
        if ramp_the_product:
            code, multiplier = max(round(code * multiplier), min(code, 1)), 1.0
        if not self._is_lit(now):
            starting = self._ramp.target > 0
            delay = min(_START_UP * self.silicon.slowness, self.longest_start_up)
            started_at = self._started_at if starting else now + delay
            self._switch_leds_off()
            if not code:
                return
            self._started_at = started_at
        start = max(now, self._started_at)
        if code != self._ramp.target or multiplier != self._multiplier:
            self._multiplier = multiplier
            self._blank_ocp(start)
        if code != self._ramp.target:
            self._ramp.head_for(code, start, self._ramp_seconds(abs(code - self._ramp.value(start))))
            self._keep_moving(self._ramp.end)

    def _is_lit(self, now: float) -> bool:
        return now >= self._started_at and self._ramp.is_up(now)

    def _programmed_now(self, exponential: bool, now: float) -> float:
        if not self._is_lit(now):
            return 0.0
        return self._programmed(exponential, max(round(self._ramp.value(now) * self._multiplier), 1))

    def _programmed(self, exponential: bool, code: int) -> float:
        """Return a code's nominal current, by Equations 1 and 2 of both datasheets."""
        code = self._dac_code(code)
        if not code:
            return 0.0
        if exponential:
            return self.exponential_amps * _EXPONENTIAL_STEP**code
        intercept, step = self.linear_amps
        return intercept + step * code

    def true_current(self, string: int, exponential: bool, code: int, full_scale_code: int = 0) -> float:
        return self._sink_errors.amps(string, self._programmed(exponential, code))
