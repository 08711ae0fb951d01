"""The sampled PWM input: from the duty cycle at the pin to a code."""

from dataclasses import dataclass

from .base import Pins

FULL_CODE = 2047
_SHORTEST_PULSE = 4.4  # samples: t_MIN_ON and t_MIN_OFF come to this at every sample rate
_GLITCH_FILTERS = (0.0, 100e-9, 150e-9, 200e-9)


def active_duty(pins: Pins, active_low: bool) -> float:
    high = pins.pwm_duty if pins.pwm_hz > 0 else float(pins.pwm_duty >= 0.5)
    return 1 - high if active_low else high


@dataclass(frozen=True)
class SampleClock:
    """One sample-rate setting of the 11-bit chips."""

    hz: float
    timeout: float
    quiescent: float  # A from VIN with the backlight on

    def measure(self, pins: Pins, active_low: bool, glitch_filter: int) -> int:
        duty = active_duty(pins, active_low)
        if duty in (0.0, 1.0):
            return round(duty * FULL_CODE)
        period = 1 / pins.pwm_hz
        if period > self.timeout:
            return 0  # Guess: the real chip would flicker, which a DC model cannot show.
        shortest = max(_SHORTEST_PULSE / self.hz, _GLITCH_FILTERS[glitch_filter])
        if min(duty, 1 - duty) * period < shortest:
            return FULL_CODE if duty > 0.5 else 0
        samples = self.hz * period
        return min(round(round(duty * samples) / samples * FULL_CODE), FULL_CODE)


class Sampler:
    """The sampler's output, which follows the measured code with hysteresis."""

    def __init__(self, full_code: int) -> None:
        self.measured = 0
        self.code = 0
        self._full_code = full_code
        self._rising = True

    def settle(self, onward: int, reverse: int) -> None:
        """Take the measured code if it has moved far enough.

        That is `onward` codes in the direction of the last change, or `reverse` codes against it.
        """
        change = self.measured - self.code
        needed = onward if (change > 0) == self._rising else reverse
        # Guess: hysteresis never keeps the output from reaching either end.
        if change and (abs(change) >= needed or self.measured in (0, self._full_code)):
            self.code = self.measured
            self._rising = change > 0
