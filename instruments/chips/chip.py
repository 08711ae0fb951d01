"""The base of every chip driver: raw register access for engineers, and operations for the steps."""

import difflib
from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import ClassVar, Literal

from ..reading import Reading
from ..wiring import OUTPUT_PINS
from .bias import BiasControl, BiasRatings
from .port import ChipPort
from .registers import Register, decode

Mapping = Literal["linear", "exponential"]
Detect = Literal["open", "short", "shutdown", "over_current"]
Polarity = Literal["high", "low"]

SLOW_HERTZ, FAST_HERTZ = 500e3, 1e6  # the switching frequencies that every one of these boosts has

_WAKE = 0.0012  # seconds from HWEN or a reset to the first transfer: the LM3630A's t_WAIT is 1 ms
_WAKE_DEADLINE = 0.05  # seconds to wait for an ACK, since the other chips' datasheets give no wake time


@dataclass(frozen=True)
class Level:
    """A brightness setting. `full_scale` is a register code, on chips that have one."""

    mapping: Mapping
    code: int
    full_scale: int | None = None


@dataclass(frozen=True)
class Lighting:
    """Everything that decides what the backlight does."""

    strings: Collection[int]
    level: Level
    ovp: int  # the setting's nominal volts
    pwm: Polarity | None = None  # multiply by the PWM pin, active at this level
    detect: Detect | None = None
    feedback: bool = True
    switch_setting: int | None = None  # of the switch current limit, from 0; None is the reset value
    switch_hertz: float | None = None  # SLOW_HERTZ or FAST_HERTZ; None is the reset value


class ChipDriver(ABC):
    """A chip as the built-in steps talk to it. Users get `instruments.Chip`, a small wrapper around this."""

    name: ClassVar[str]
    addresses: ClassVar[tuple[int, ...]]
    registers: ClassVar[tuple[Register, ...]]
    revision: ClassVar[int]  # the address of the revision register
    scratch: ClassVar[dict[int, int]]  # harmless registers, and the bits of each that hold a value
    burst: ClassVar[bool] = False
    grid: ClassVar[tuple[str, ...]]  # the net at each ball, in rows from A and columns from 1
    pin_names: ClassVar[dict[str, str]] = {}  # the datasheet's name for each net that it calls otherwise
    absolute_maximum: ClassVar[dict[str, tuple[float, float]]]
    vin_range: ClassVar[tuple[float, float]]  # volts over which the datasheet's current limits hold
    string_count: ClassVar[int]
    codes: ClassVar[range]  # the brightness codes that may be judged
    full_scales: ClassVar[Sequence[int | None]] = (None,)
    ovp_settings: ClassVar[tuple[int, ...]]
    switch_limit: ClassVar[float]  # the least switch current limit of the default setting, in amperes
    switch_setting: ClassVar[int]  # that setting, counted from the lowest
    switch_hertz: ClassVar[float] = FAST_HERTZ  # after a reset
    least_henries: ClassVar[float]  # the smallest inductor that the datasheet allows
    least_output_farads: ClassVar[float] = 0.0  # effective, where the datasheet gives a figure
    pull_down_ohms: ClassVar[float | None] = None  # inside the chip, on HWEN
    sink_offset_amps: ClassVar[float] = 0.0  # an allowance, where no accuracy is given at low currents
    headroom_amps: ClassVar[float]  # the current at which the datasheet specifies minimum headroom
    matching_amps: ClassVar[float | None] = None  # set where matching is specified at one current only
    detect_amps: ClassVar[float] = 0.01  # the string current for open and short detection
    # The time to raise an open or short flag; most chips' filters take 1 ms.
    detect_seconds: ClassVar[float] = 0.004
    pwm_hertz: ClassVar[float]
    pwm_resolution: ClassVar[float]  # as a fraction of duty, hysteresis included
    shares_brightness: ClassVar[bool] = True  # one code serves every string
    has_pwm_readback: ClassVar[bool] = True
    lights_from_reset: ClassVar = False  # whether a high level on PWM alone lights it after a reset
    has_short_flag: ClassVar[bool] = True
    has_interrupt_pin: ClassVar[bool] = False
    rails: ClassVar[tuple[str, ...]] = ()
    bias_ratings: ClassVar[BiasRatings | None] = None  # a chip with rails has these, and overrides `bias`
    address_pin: ClassVar[str | None] = None  # the net that chooses between its addresses
    optional_pins: ClassVar[tuple[str, ...]] = ("pwm",)

    def __init__(
        self, port: ChipPort, address: int, extra_settling: float = 0.0, inductance: float | None = None
    ) -> None:
        # The inductance is in henries. If it is unknown, the inductor setting keeps its reset value.
        self._inductance = inductance or 0.0
        self.address = address
        self._set_hwen = port.set_hwen
        self._bus = port.bus
        self._timeline = port.timeline
        self.extra_settling = extra_settling
        self._by_address = {each.address: each for each in self.registers}
        self._by_field = {field: each for each in self.registers for field in each.fields}
        self._written: dict[int, int] = {}
        self._bus.decoders[address] = partial(decode, self._by_address)

    def read_register(self, address: int) -> int:
        _check_byte("a register address", address)
        known = self._by_address.get(address)
        self._timeline.settle()
        repeatable = known is not None and not known.clears_on_read
        return self._bus.read(self.address, bytes([address]), 1, repeatable=repeatable)[0]

    def write_register(self, address: int, value: int) -> None:
        """Send exactly this byte, once, and nothing else."""
        _check_byte("a register address", address)
        _check_byte("a register value", value)
        self._written.clear()
        self._bus.write(self.address, bytes([address, value]), repeatable=False)

    def read_field(self, name: str) -> int:
        register = self._register_of(name)
        return register.get(self.read_register(register.address), name.lower())

    def write_field(self, name: str, value: int) -> None:
        """Read the field's register, change the field, and write it back."""
        register = self._register_of(name)
        if not register.writable:
            raise ValueError(f"{name} is read-only")
        old = self.read_register(register.address)
        self.write_register(register.address, register.put(old, **{name.lower(): value}))

    def reset(self) -> None:
        """Reset by HWEN, or by software where the board ties HWEN high."""
        if not self._set_hwen:
            self.answers()
            self.software_reset()
            return
        self.shut_down()
        self._timeline.wait(0.001)  # a pulse far longer than a logic input needs
        self.enable()
        self.answers()

    def _register_of(self, field: str) -> Register:
        if field.lower() not in self._by_field:
            close = difflib.get_close_matches(field.lower(), self._by_field, n=1)
            raise ValueError(
                f"the {self.name} has no field {field!r}" + (f"; try {close[0]!r}" if close else "")
            )
        return self._by_field[field.lower()]

    def bus_levels(self) -> tuple[bool, bool]:
        """Return the idle levels of (SCL, SDA), after clocking out any target that is stuck inside a byte."""
        levels = self._bus.idle_levels()
        return levels if all(levels) else self._bus.clear_bus()

    def answers(self) -> bool:
        """Return whether the chip acknowledges its address, waiting for it if it is still waking."""
        if self._bus.probe(self.address):
            return True
        self._timeline.retry("i2c", f"no acknowledge from {self.address:#04x}")
        return self._timeline.until(lambda: self._bus.probe(self.address), _WAKE_DEADLINE, "wake")

    def shut_down(self) -> None:
        """Put the chip in the lowest-power state that this board allows: HWEN low, or else standby."""
        if self._set_hwen:
            self._set_hwen(False)
        else:
            self.standby()

    def enable(self) -> None:
        """Raise HWEN and wait for the chip to wake.

        Call this after power-up, or after `shut_down` by HWEN.
        """
        if self._set_hwen:
            self._set_hwen(True)
        self._was_reset()

    def software_reset(self) -> None:
        register = self._by_field["software_reset"]
        self._bus.write(self.address, bytes([register.address, register.put(0, software_reset=1)]))
        self._was_reset()
        self.answers()

    def _was_reset(self) -> None:
        self._written = {each.address: each.reset for each in self.registers if each.is_fixed_at_reset}
        self._timeline.wait(_WAKE)

    def read_all(self) -> dict[int, int]:
        addresses = list(self._by_address)
        if not self.burst:
            return self.fetch(addresses)
        data = self._bus.read(self.address, bytes(addresses[:1]), len(addresses))
        return dict(zip(addresses, data, strict=True))

    def fetch(self, addresses: Collection[int]) -> dict[int, int]:
        """Read these registers, repeating a transfer that fails.

        A repeat may lose a flag that clears on reading, but the flag sets again while its cause lasts.
        """
        self._timeline.settle()
        replies = self._bus.read_many(self.address, [bytes([each]) for each in addresses])
        return {address: reply[0] for address, reply in zip(addresses, replies, strict=True)}

    def store(self, values: dict[int, int]) -> None:
        """Write these registers in order. Each write must be safe without the others."""
        for address in values:
            self._written.pop(address, None)
        self._bus.write_many(self.address, [bytes(each) for each in values.items()])
        self._written |= values

    def _value(self, address: int, **fields: int) -> int:
        """Return a register's reset value with these fields changed."""
        register = self._by_address[address]
        return register.put(register.reset, **fields)

    def _differs(self, values: dict[int, int]) -> bool:
        return any(self._written.get(address) != value for address, value in values.items())

    def _put(self, values: dict[int, int]) -> bool:
        """Write the registers that are not known to hold their value already, and return whether any was."""
        changed = {address: value for address, value in values.items() if self._written.get(address) != value}
        if changed:
            self.store(changed)
        return bool(changed)

    def _change(self, values: dict[int, int]) -> None:
        """Write values that move an output, and make the next measurement wait for it to settle."""
        if self._put(values):
            self._timeline.hold(self.extra_settling)

    def _switching(self, lighting: Lighting) -> tuple[int, bool]:
        """Return the switch limit's setting for this lighting, and whether it has the fast frequency."""
        setting = self.switch_setting if lighting.switch_setting is None else lighting.switch_setting
        return setting, (lighting.switch_hertz or self.switch_hertz) == FAST_HERTZ

    def _flags(self, address: int) -> set[str]:
        register, value = self._by_address[address], self.fetch([address])[address]
        return {field for field in register.fields if register.get(value, field)}

    @classmethod
    def optional_inputs(cls) -> list[str]:
        """Return the optional pins that the bench can drive."""
        return [pin for pin in cls.optional_pins if pin in OUTPUT_PINS]

    @classmethod
    @cache
    def nets(cls) -> dict[str, str]:
        """Return the net at each ball."""
        rows = zip("ABCDEF", cls.grid, strict=False)
        return {f"{row}{column}": net for row, nets in rows for column, net in enumerate(nets.split(), 1)}

    @classmethod
    @abstractmethod
    def nominal(cls, level: Level, duty: float = 1.0) -> float:
        """Return the amperes per string that the datasheet's equation gives."""

    @classmethod
    def also_nominal(cls, level: Level) -> float:
        """Return the nominal current by the other interpretation of the datasheet, where it allows two."""
        return cls.nominal(level)

    @classmethod
    def amps_per_code(cls, full_scale: int | None = None) -> float:
        """Return the current that one more code adds in the linear mapping."""
        low, high = (cls.nominal(Level("linear", code, full_scale)) for code in (4, 5))
        return high - low

    @classmethod
    def level_near(cls, amps: float, full_scale: int | None = None) -> Level:
        """Return the linear setting whose nominal current is closest to `amps`."""
        low, high = cls.codes[0], cls.codes[-1]
        while high - low > 1:
            middle = (low + high) // 2
            if cls.nominal(Level("linear", middle, full_scale)) < amps:
                low = middle
            else:
                high = middle
        levels = [Level("linear", code, full_scale) for code in (low, high)]
        return min(levels, key=lambda level: abs(cls.nominal(level) - amps))

    @staticmethod
    @abstractmethod
    def mismatch(currents: list[Reading]) -> Reading:
        """Return the worst mismatch as a fraction, by this chip's own definition."""

    @abstractmethod
    def light(self, lighting: Lighting) -> None:
        """Bring the backlight to this state. Switch the LEDs off first only if the datasheet asks for it."""

    @abstractmethod
    def leds_off(self) -> None: ...

    def standby(self) -> None:
        """Enter the lowest-power state with HWEN high. The chip must be fresh from reset."""
        self.leds_off()

    @abstractmethod
    def over_voltage(self) -> bool:
        """Return whether the OVP flag has set since the last call."""

    @abstractmethod
    def over_current(self) -> bool:
        """Return whether the switch limit's flag has set since the last call. `light` must have armed it."""

    @abstractmethod
    def detected(self, fault: Literal["open", "short"], string: int) -> bool:
        """Return whether the chip reports this fault. `light` must have armed the detector."""

    @abstractmethod
    def clear_faults(self) -> None:
        """Clear every flag and any shutdown that one caused. `light` must follow."""

    @property
    def bias(self) -> BiasControl:
        """The controls of the LCD bias supplies."""
        raise NotImplementedError(f"the {self.name} has no bias supplies")

    def pwm_duty(self) -> float:
        """Return the duty cycle that the chip has measured."""
        raise NotImplementedError(f"the {self.name} has no PWM read-back")


def _check_byte(what: str, value: int) -> None:
    if not 0 <= value <= 0xFF:
        raise ValueError(f"{what} is 0 to 255, not {value}")


class ElevenBitDriver(ChipDriver):
    """The brightness control that the LM3627x and the LM36923H share."""

    codes = range(1, 2048)
    least_henries = 4.7e-6
    least_output_farads = 0.4e-6  # LM36274 8.2.2.1.2, LM36923H 8.2.2.1.2
    linear: ClassVar[tuple[float, float]]  # amperes at code 0, and per code
    exponential_base: ClassVar[float]
    brightness: ClassVar[tuple[int, int]]  # the LSB and MSB registers

    @classmethod
    def nominal(cls, level: Level, duty: float = 1.0) -> float:
        if level.code * duty == 0:
            return 0.0
        if level.mapping == "linear":
            return cls.linear[0] + cls.linear[1] * level.code * duty
        return float(cls.exponential_base * 1.003040572 ** (level.code * duty))

    def _set_code(self, code: int) -> None:
        lsb, msb = self.brightness
        if self._differs({lsb: code & 7}):
            self._written.pop(msb, None)  # only a write to the MSBs latches the code
        self._change({lsb: code & 7, msb: code >> 3})
