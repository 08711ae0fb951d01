"""How long everything takes on the virtual bench, in seconds, and the clock that counts it.

No figure here was measured on hardware.
"""

import time
from collections.abc import Callable

LINE_HZ = 50.0

# fmt: off
LAN_MESSAGE = 0.5e-3      # guess: a round trip on a switched network
GPIB_MESSAGE = 2e-3       # guess: the 2400 and 34970A have no LAN port of their own
COMMAND = 0.25e-3         # guess: parsing and acting on one command
RESET = 0.1               # guess
RELAY = 1 / 120           # 34901A and 34903A, 120 operations a second (from memory); assumed for DAQM cards
SITE_RELAY = 8e-3         # a TX2 moves within 4 ms; as long again for its bounce is a guess
DMM_READING = 0.5e-3      # guess: on top of the aperture, which autozero doubles
DMM_RANGE = 5e-3          # guess: each change of range, by command or by autorange
SMU_READING = 0.5e-3      # guess: on top of the aperture, which a Keithley's autozero triples
SMU_RANGE = 2e-3          # guess
SMU_OUTPUT = 10e-3        # guess: the output relay
GENERATOR_OUTPUT = 10e-3  # guess: the output relay
USB_TRANSFER = 125e-6     # one high-speed microframe; users report 0.12 to 0.5 ms between I²C bytes
EEPROM_WRITE = 5e-3       # the usual 24Cxx maximum

# Settling of measured current in high-capacitance mode, by range: B2900A data sheet, assumed for the 2450.
HIGH_CAPACITANCE_SETTLING = {1e-6: 0.23, 1e-5: 0.023, 1e-4: 0.023}
SETTLING = 0.23e-3

# Settling of the output voltage. The first two are for high-capacitance mode: B2900 User's Guide 2-24,
# assumed for the 2450.
VOLTAGE_SETTLING_TO_20_V = 1.5e-3
VOLTAGE_SETTLING_ON_200_V = 20e-3
VOLTAGE_SETTLING = 0.25e-3  # guess: in the normal mode
LONGEST_OVERSHOOT = 20e-3   # guess: for how long an SMU at its limit goes on charging a net past its level

BOOST_SLEW = 40e3         # guess: volts a second, if the switch and the supply allow it
# fmt: on

_SPARE = 0.5e-3  # about what it takes to solve the circuit


class BenchClock:
    """The virtual bench's clock.

    It only counts time, unless `real` is set. It then also follows the wall clock, and sleeps for the time
    that it counts.
    """

    def __init__(self, real: bool) -> None:
        self.time = 0.0
        self.slowness = 1.0
        self.meanwhile: Callable[[], None] = lambda: None  # work that a real wait can hide
        self._origin = time.perf_counter() if real else None

    def now(self) -> float:
        if self._origin is not None:
            self.time = max(self.time, time.perf_counter() - self._origin)
        return self.time

    def spend(self, seconds: float) -> None:
        self.time += seconds

    def spend_about(self, seconds: float) -> None:
        """Spend a time that is only a guess, scaled by `slowness` because it may be longer."""
        self.time += seconds * self.slowness

    def pace(self) -> None:
        """Hold the caller until the wall clock has caught up with what was spent."""
        if self._origin is not None:
            if self._origin + self.time - time.perf_counter() > _SPARE:
                self.meanwhile()
            while (ahead := self._origin + self.time - time.perf_counter()) > 0:
                if ahead > 2e-4:  # a sleep overshoots by about a USB transfer, so spin for the last of it
                    time.sleep(ahead - 1.5e-4)

    def sleep(self, seconds: float) -> None:
        self.time = self.now() + seconds
        self.pace()
