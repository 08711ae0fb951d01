"""What a chip model and the circuit around it say to each other.

A model is the chip's logic: registers, modes, ramps, timers and flags. It tells the circuit what it
tries to do (`Drive`) and is told what came of it (`Sense`). Times are seconds on the bench's clock
and never run backwards.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from random import Random
from typing import ClassVar


@dataclass
class Silicon:
    """How one chip departs from the ideal. A value given here replaces the random draw."""

    spread: float = 1.0  # scales every random error; at 1 they stay within 70 % of the datasheet's limits
    led_gain: dict[int, float] = field(default_factory=dict)  # by string, from 1: true / programmed
    led_headroom: dict[int, float] = field(default_factory=dict)  # V for 95 % of the datasheet's test current
    ovp_shift: float | None = None  # V added to every typical backlight OVP threshold
    standby_leak: float = 0.0  # A added while HWEN is high
    stuck_low: int | None = None  # a brightness bit stuck in the DAC; the register still reads true
    stuck_high: int | None = None
    open_detect_dead: bool = False
    short_detect_dead: bool = False
    bias_detect_dead: bool = False
    rail_gain: dict[str, float] = field(default_factory=dict)  # by "vpos" or "vneg"
    rail_limit: dict[str, float] = field(default_factory=dict)  # A
    rail_ohms: dict[str, float] = field(default_factory=dict)  # output resistance in regulation
    rail_dropout: dict[str, float] = field(default_factory=dict)  # V below LCM_OUT at 80 mA
    rail_discharge: dict[str, float] = field(default_factory=dict)  # ohms


@dataclass(frozen=True)
class Pins:
    """The chip's logic inputs."""

    powered: bool = False  # VIN is above the power-on reset
    hwen: bool = False
    lcm_en1: bool = False
    lcm_en2: bool = False
    pwm_duty: float = 0.0  # fraction of the time high; 0 and 1 are steady levels
    pwm_hz: float = 0.0


@dataclass
class Sink:
    """One current sink. Below `knee` volts its current falls in proportion to the pin's voltage."""

    amps: float = 0.0
    knee: float = 0.05
    feedback: bool = True  # the boost rises until this pin has its headroom


@dataclass
class Rail:
    """One bias output, in magnitudes: VNEG at -5.4 V is 5.4."""

    volts: float | None = None  # its no-load voltage at this instant, ramp included; None when off
    ohms: float = 0.1
    dropout_ohms: float = 1.0  # it cannot exceed LCM_OUT less this times its current
    limit: float = 0.18
    discharge_ohms: float | None = None  # to ground while off


@dataclass
class Drive:
    """What the chip is trying to do at one instant, its own errors included."""

    sinks: list[Sink]
    quiescent: float  # A from VIN, apart from what the converters deliver
    ovp: float  # the circuit stops the boost here and restarts it `ovp_hysteresis` lower
    ovp_hysteresis: float
    boost: bool = False
    headroom: float = 0.3
    switch_limit: float = 1.0  # peak A
    lcm_out: float | None = None  # None when the bias boost is off
    vpos: Rail = field(default_factory=Rail)
    vneg: Rail = field(default_factory=Rail)
    interrupt: bool = False  # INTN is pulled low


@dataclass
class Sense:
    """The analogue state at the chip's pins. Rails are magnitudes."""

    vin: float
    bl_out: float
    pins: list[float]
    over_voltage: (
        bool  # the OVP comparator: BL_OUT is forced past the threshold, or the boost keeps hitting it
    )
    over_current: bool  # the boost is running into its switch limit
    lcm_out: float
    vpos: float
    vneg: float
    vpos_limited: bool  # VPOS is at its current limit


class ChipModel(ABC):
    """One chip. The circuit calls `drive`, solves a time step, and calls `sense` at its end."""

    string_count: ClassVar[int]
    addresses: ClassVar[tuple[int, ...]]  # strap pin low, then high
    has_rails: ClassVar[bool] = False
    has_short_detector: ClassVar[bool] = False  # for LED strings
    auto_increment: ClassVar[bool] = False  # the datasheet documents burst access
    brightness_bits: ClassVar[int]
    # Volts, by "vin", "logic", "bl_out", "led" and, with rails, "lcm_out", "vpos" and "vneg" (signed).
    absolute_maximum: ClassVar[dict[str, tuple[float, float]]]

    def __init__(self, rng: Random, silicon: Silicon, report: Callable[[str], None]) -> None:
        """Draw this chip's errors from `rng`. `report` tells the referee of a forbidden write."""
        self.silicon = silicon
        self.report = report
        # While a ramp or timer runs, the time at which it ends: the circuit keeps stepping until then.
        self.busy_until = 0.0

    @abstractmethod
    def set_pins(self, pins: Pins, now: float) -> None:
        """A logic input, or the presence of VIN, has changed."""

    @abstractmethod
    def acknowledges(self, now: float) -> bool:
        """Whether the chip would ACK its address."""

    @abstractmethod
    def write(self, register: int, value: int, now: float) -> None: ...

    @abstractmethod
    def read(self, register: int, now: float) -> int: ...

    @abstractmethod
    def drive(self, now: float) -> Drive: ...

    @abstractmethod
    def sense(self, sense: Sense, now: float) -> None: ...

    # The truth about this chip, for checking the station's measurements. `drive` uses the same values.

    @abstractmethod
    def true_current(self, string: int, exponential: bool, code: int, full_scale_code: int = 0) -> float:
        """Settled amperes in a string (from 1) under I²C control alone."""

    @abstractmethod
    def true_ovp(self, setting: int) -> float:
        """The threshold for OVP field value 0 to 3."""

    @abstractmethod
    def true_idle_current(self, hwen: bool) -> float:
        """VIN current in shutdown (HWEN low) or in the lowest-power state with HWEN high."""

    def true_rail(self, rail: str, code: int) -> float:
        """No-load magnitude of "vpos" or "vneg"."""
        raise NotImplementedError(f"{type(self).__name__} has no bias rails")
