"""The LM36923H: three strings, 11 bits, open and short flags."""

import math
from typing import ClassVar

from .base import Drive, Sense, ball_grid
from .device import Electrical, Register
from .eleven_bit import LOW_HEADROOM, ElevenBitDevice
from .pwm import FULL_CODE, SampleClock
from .timing import Hold
from .variation import Band, SinkBudget

_REVISION, _SOFTWARE_RESET = 0x00, 0x01
_ENABLE, _BRIGHTNESS_CONTROL, _PWM_CONTROL, _BOOST_CONTROL = range(0x10, 0x14)
_AUTO_HIGH, _AUTO_LOW, _LSB, _MSB, _FAULT_CONTROL, _FLAGS = 0x15, 0x16, 0x18, 0x19, 0x1E, 0x1F

_STRING_ENABLES, _DEVICE_ENABLE = 0x0E, 0x01
_EXPONENTIAL, _RAMP_ENABLE = 0x80, 0x10
_I2C_ONLY, _PWM_ONLY, _MULTIPLY_THEN_RAMP, _RAMP_THEN_MULTIPLY = range(4)
_PWM_ACTIVE_HIGH = 0x20
_SHORT_ENABLE = 0x08
_OPEN, _SHORT, _OCP, _OVP = 0x10, 0x08, 0x02, 0x01

# Tables 2 and 5
_CLOCKS = (
    SampleClock(0.8e6, 25e-3, 1.03e-3),
    SampleClock(4e6, 3e-3, 1.05e-3),
    SampleClock(24e6, 0.6e-3, 1.35e-3),
)
_INDUCTORS = ((0.0, 9.9e-6), (9.9e-6, math.inf))  # 7.4.2.1
_OVP_FILTER = 1e-3  # 7.4.5.1.1 and 7.4.5.1.3
_SHORT_VOLTS = 1.5  # 7.4.5.3
# Guess: even at its longest, and after the longest start-up, the filter fits in the 4 ms that 7.4.5.3 waits.
_SHORT_FILTER, _LONGEST_SHORT_FILTER = 1e-3, 1.4e-3


class LM36923H(ElevenBitDevice):
    string_count = 3
    unknowns = ("ovp.hysteresis", "reset_bits", "chip.wake")
    addresses = (0x36, 0x37)
    # Section 5
    balls = ball_grid("led1 sel gnd", "led2 sda sw", "led3 scl bl_out", "pwm hwen vin")
    labels: ClassVar[dict[str, str]] = {"vin": "IN", "sel": "ASEL", "bl_out": "OUT"}
    ovp_settings = (17, 24, 31, 38)
    revision, revision_register = 0x01, _REVISION
    longest_start_up = 2.5e-3
    has_short_detector = True
    absolute_maximum: ClassVar[dict[str, tuple[float, float]]] = {
        "vin": (-0.3, 6.0),
        "logic": (-0.3, 6.0),
        "sw": (-0.3, 40.0),
        "bl_out": (-0.3, 40.0),
        "led": (-0.3, 30.0),
    }
    linear_amps = (37.806e-6, 12.195e-6)
    exponential_amps = 50e-6
    # This is the map of 7.6, with the `leds_off_only` bits of 7.5.1.4.
    # Reserved bits read as zero, and nothing forbids writing them.
    register_map: ClassVar[dict[int, Register]] = {
        _REVISION: Register(0x01, writable=0),  # Guess: no value is given.
        _SOFTWARE_RESET: Register(0x00, writable=0),
        _ENABLE: Register(0x0F, writable=0x0F),
        _BRIGHTNESS_CONTROL: Register(0x60, writable=0xFE, leds_off_only=0xFE),
        _PWM_CONTROL: Register(0xB3, leds_off_only=0xFF),  # Guess: the sample rate's "1X" is 10.
        _BOOST_CONTROL: Register(0x6F, writable=0x7F),
        _AUTO_HIGH: Register(0x00, leds_off_only=0xFF),
        _AUTO_LOW: Register(0x00, leds_off_only=0xFF),
        _LSB: Register(0x07, writable=0x07),
        _MSB: Register(0xFF),
        _FAULT_CONTROL: Register(0x07, writable=0x0F),
        _FLAGS: Register(0x00, writable=0),
    }
    electrical = Electrical(
        # At worst 2.06 % accuracy and 0.66 % matching.
        sink_budget=SinkBudget(common_gain=0.014, string_gain=0.0045, offset=0.002 * 50e-6),
        headroom=((5e-3, 0.1), (25e-3, 0.21)),
        minimum_headroom=Band.around(0.035, 0.015),
        minimum_headroom_amps=5e-3,
        ovp=(Band(16, 17, 17.5), Band.around(24, 1), Band.around(31, 1), Band.around(38, 1)),
        ovp_hysteresis=0.5,  # 6.5, although 7.4.5.1.1 has 1 V
        switch_limit=(
            Band(0.575, 0.75, 0.875),
            Band(0.86, 1, 1.11),
            Band(1.1, 1.25, 1.4),
            Band(1.35, 1.5, 1.65),
        ),
        frequency=Band.around(1, 0.05),
        shutdown=Band(0, 1.2e-6, 5e-6),  # Guess: I_SHDN is given only with HWEN high.
        standby=Band(0, 1.2e-6, 5e-6),
    )

    def _reset(self, now: float) -> None:
        super()._reset(now)
        self._over_voltage = Hold(self._keep_busy)
        self._short = Hold(self._keep_busy)
        if self.silicon.other_reset_bits:
            self._registers |= {_BRIGHTNESS_CONTROL: 0x61, _PWM_CONTROL: 0x73}

    def _writable(self, register: int) -> int:
        unsure = register == _BRIGHTNESS_CONTROL and self.silicon.other_reset_bits
        return super()._writable(register) | unsure

    def _enabled_strings(self) -> list[bool]:
        return [bool(self._registers[_ENABLE] & 0x02 << index) for index in range(self.string_count)]

    def _leds_enabled(self) -> bool:
        return bool(self._registers[_ENABLE] & _STRING_ENABLES)

    def _clock(self) -> SampleClock:
        return _CLOCKS[min(self._registers[_PWM_CONTROL] >> 6, 2)]

    def _switch_hz(self) -> float:
        registers, control = self._registers, self._registers[_BOOST_CONTROL]
        hertz = self._auto_hz(registers[_AUTO_LOW], registers[_AUTO_HIGH], 1e6 if control & 0x20 else 500e3)
        return hertz if control & 0x40 else 0.88 * hertz

    def _ramp_seconds(self, codes: float) -> float:
        """Return how long the ramper takes to move this many codes, by Equation 3."""
        control = self._registers[_BRIGHTNESS_CONTROL]
        return 125e-6 * (1 << (control >> 1 & 7)) * max(codes - 1, 0) if control & _RAMP_ENABLE else 0.0

    def _written(self, register: int, value: int, now: float) -> None:
        if register == _MSB:
            self._latch_brightness(_LSB, _MSB)
        elif register == _SOFTWARE_RESET and value & 1:
            self._reset(now)

    def _fetch(self, register: int, now: float) -> int:
        # Guess: the flags clear on read, which 7.4.5.1.4 implies but does not state.
        return self._take_flags(_FLAGS, now) if register == _FLAGS else self._registers[register]

    def _steer(self, now: float) -> None:
        enabled = self._live and self._leds_enabled() and self._registers[_ENABLE] & _DEVICE_ENABLE
        mode = self._registers[_BRIGHTNESS_CONTROL] >> 5 & 3
        if enabled and mode != _I2C_ONLY:
            control = self._registers[_PWM_CONTROL]
            hysteresis = min(control >> 2 & 7, 6)  # Guess: the undefined setting acts as the largest.
            pwm = self._sample_pwm(
                self._clock(), not control & _PWM_ACTIVE_HIGH, control & 3, hysteresis, now
            )
        else:
            self._stop_sampling()
            pwm = FULL_CODE if enabled else 0
        self._dim(FULL_CODE if mode == _PWM_ONLY else self._brightness, pwm, mode != _RAMP_THEN_MULTIPLY, now)

    def _build_drive(self, now: float) -> Drive:
        amps = self._programmed_now(bool(self._registers[_BRIGHTNESS_CONTROL] & _EXPONENTIAL), now)
        drive = self._backlight_drive(
            programmed=[amps if enabled else 0.0 for enabled in self._enabled_strings()],
            feedback=[True] * self.string_count,
            ovp=self._registers[_BOOST_CONTROL] >> 2 & 3,
            limit=self._registers[_BOOST_CONTROL] & 3,
            active_amps=self._clock().quiescent * self._is_lit(now),
        )
        drive.henries = _INDUCTORS[self._registers[_BOOST_CONTROL] >> 4 & 1]
        return drive

    def _lit_pins(self, sense: Sense) -> list[float]:
        return [volts for volts, enabled in zip(sense.pins, self._enabled_strings(), strict=True) if enabled]

    def _watch(self, sense: Sense, now: float) -> None:
        control, lit = self._registers[_FAULT_CONTROL], self._is_lit(now)
        flags = _OCP if self._ocp_tripped(lit and sense.over_current, now) else 0
        starved = lit and min(self._lit_pins(sense)) <= LOW_HEADROOM
        if sense.ovp_events:  # the comparator has only just tripped, so its time begins again
            self._over_voltage.met(False, now, _OVP_FILTER, self._started_at)
        lasted = self._over_voltage.met(lit and sense.over_voltage, now, _OVP_FILTER, self._started_at)
        if self._third_open_event(starved, sense) or lasted:
            flags |= _OVP | (_OPEN if starved and not self.silicon.open_detect_dead else 0)
            self._open_events = 0
        shorted = (
            lit
            and bool(control & _SHORT_ENABLE)
            and not self.silicon.short_detect_dead
            and sense.vin - max(self._lit_pins(sense)) < _SHORT_VOLTS
        )
        # Guess: armed when the ramp ends, since an output still charged from earlier lifts the pins.
        seconds = min(_SHORT_FILTER * self.silicon.slowness, _LONGEST_SHORT_FILTER)
        if self._short.met(shorted, now, seconds, self._ramp.end):
            flags |= _SHORT
        self._registers[_FLAGS] |= flags
        # Each shutdown-disable bit has its flag's position. Guess: a shutdown clears Device Enable.
        if flags & ~control & (_OVP | _OCP):
            self._shut_down(_ENABLE, _DEVICE_ENABLE, now)
