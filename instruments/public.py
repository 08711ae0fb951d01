"""What users' own steps and tests are handed. Every name here is public: docs/lab.md describes them."""

from contextlib import AbstractContextManager

from .bench import BenchDriver
from .chips import ChipDriver
from .force import Force
from .reading import Reading


class Bench:
    """The instruments, by net: `vin`, `bl_out`, `lcm_out`, `vpos`, `vneg` and the pins `led1` to `led4`.

    A set-point past the chip's absolute maximum or an instrument's envelope raises `Refused`.
    """

    def __init__(self, driver: BenchDriver) -> None:
        self._driver = driver

    def wait(self, seconds: float) -> None:
        """Wait on the bench's clock."""
        self._driver.wait(seconds)

    def voltage(self, net: str, *, expect: float | None = None, within: float | None = None) -> Reading:
        """Measure a net. `expect` picks the range and `within` the aperture; both only save time."""
        return self._driver.voltage(net, expect=expect, within=within)

    def led_current(
        self, string: int, *, expect: float | None = None, within: float | None = None
    ) -> Reading:
        """Measure the current in a string, numbered from 1."""
        return self._driver.led_current(string, expect=expect, within=within)

    def supply_current(self, *, quick: bool = False) -> Reading:
        """Measure the current into VIN, on the range that the supply's limit calls for."""
        return self._driver.supply_current(quick=quick)

    def set_supply(self, volts: float, limit: float) -> None:
        """Put `volts` on VIN, limited to `limit` amperes."""
        self._driver.set_supply(volts, limit)

    def set_pin(self, name: str, high: bool) -> None:
        """Drive `hwen`, `lcm_en1` or `lcm_en2`."""
        self._driver.set_pin(name, high)

    def read_pin(self, name: str) -> bool:
        """Return the level of a pin, such as `intn`."""
        return self._driver.read_pin(name)

    def set_pwm(self, duty: float, hertz: float | None = None) -> None:
        """Drive the PWM pin high for this fraction of the time. 0 and 1 need no generator."""
        self._driver.set_pwm(duty, hertz)

    def force(self, net: str, limit: float, ceiling: float) -> AbstractContextManager[Force]:
        """Connect the force SMU to a net at its present voltage. It may then go as far as `ceiling`."""
        return self._driver.force(net, limit, ceiling)

    def load(self, rail: str, amps: float) -> AbstractContextManager[Force]:
        """Draw `amps` from `vpos` or `vneg`."""
        return self._driver.load(rail, amps)

    def open_string(self, string: int) -> AbstractContextManager[None]:
        """Open a string for the length of the block."""
        return self._driver.open_string(string)

    def short_string(self, string: int) -> AbstractContextManager[None]:
        """Join BL_OUT to an LED pin for the length of the block. Switch the boost off first."""
        return self._driver.short_string(string)


class Chip:
    """The board's chip, by its registers. Writes are not vetted: they do what the firmware's would."""

    def __init__(self, driver: ChipDriver) -> None:
        self._driver = driver

    def read_register(self, address: int) -> int:
        return self._driver.read_register(address)

    def write_register(self, address: int, value: int) -> None:
        """Send exactly this byte, once, and nothing else."""
        self._driver.write_register(address, value)

    def read_field(self, name: str) -> int:
        return self._driver.read_field(name)

    def write_field(self, name: str, value: int) -> None:
        """Read the field's register, change the field, and write it back."""
        self._driver.write_field(name, value)

    def reset(self) -> None:
        """Reset by HWEN, or by software where the board ties it high."""
        self._driver.reset()
