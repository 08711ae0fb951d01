"""What a chip model and the circuit around it say to each other.

A model is the chip's logic: registers, modes, ramps, timers and flags. It tells the circuit what it
tries to do (`Drive`) and is told what came of it (`Sense`). Times are seconds on the bench's clock
and never run backwards.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from random import Random
from typing import ClassVar


@dataclass
class Silicon:
    """How one chip departs from the ideal. A value given here replaces the random one."""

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
    ovp_dead: int | None = None  # the setting, in volts, that never trips

    # The rest are what the datasheets leave open. conditions.py has their ranges.
    slowness: float = 1.0  # multiplies each delay that is a guess, or has only a typical value
    wake_seconds: float = 0.0  # it ignores I²C for this long after a reset, if the datasheet gives no time
    revision: int | None = None
    switch_limit: float | None = None  # its place in the datasheet's range, from -1 (minimum) to 1 (maximum)
    switch_frequency: float = 0.0  # its place in the datasheet's range, from -1 to 1
    ovp_hysteresis: float | None = None
    ovp_clocked: bool = False  # the LM3627x's three OVP events are samples, and not crossings
    sample_period: float = 0.5e-3  # of the LM3630A's PWM input
    bank_reset: bool = False  # enabling a bank of the LM3630A clears its brightness
    exp_table: bool = False  # the LM3630A's exponential curve follows its table, and not its equation
    read_clears: bool = False  # reading clears the LM3630A's open and short bits
    other_reset_bits: bool = False  # the LM36923H takes the other reset values, where sources disagree
    headroom_scale: float = 1.0  # multiplies the typical voltage that the boost keeps on a sink
    quiescent_scale: float = 1.0  # multiplies the typical current of a chip that is running
    wake_ohms: float = 5.0  # from VIN to a rail in wake 1
    rail_errors: dict[str, list[float]] = field(default_factory=dict)  # V, by rail and code
    sink_offsets: dict[int, float] = field(default_factory=dict)  # A, by string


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
    switch_hz: float = 1e6
    henries: tuple[float, float] = (0.0, math.inf)  # the range of inductors that its loop is set for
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
        bool  # the OVP comparator: BL_OUT has reached the threshold, and not yet left its hysteresis
    )
    over_current: bool  # the boost is running into its switch limit
    ovp_events: int = 0  # how often the comparator has tripped since the chip was last told
    lcm_out: float = 0.0
    vpos: float = 0.0
    vneg: float = 0.0
    vpos_limited: bool = False  # VPOS is at its current limit


def ball_grid(*rows: str) -> dict[str, str]:
    """Return the net of each ball, given a package's rows: row A first, and column 1 first in each."""
    return {
        f"{chr(ord('A') + row)}{column}": net
        for row, nets in enumerate(rows)
        for column, net in enumerate(nets.split(), 1)
    }


class ChipModel(ABC):
    """One chip. The circuit calls `drive`, solves a time step, and calls `sense` at its end."""

    string_count: ClassVar[int]
    addresses: ClassVar[tuple[int, ...]]  # strap pin low, then high
    balls: ClassVar[dict[str, str]]
    labels: ClassVar[dict[str, str]]  # the datasheet's name for a net, where it differs
    ovp_settings: ClassVar[tuple[int, ...]]  # nominal volts
    revision: ClassVar[int]
    revisions: ClassVar[Sequence[int]] = range(256)  # every value that a good chip may read
    has_pull_downs: ClassVar[bool] = False  # on its logic inputs
    has_rails: ClassVar[bool] = False
    has_short_detector: ClassVar[bool] = False  # for LED strings
    auto_increment: ClassVar[bool] = False  # the datasheet documents burst access
    # The keys in conditions.py that stand for what this chip's datasheet leaves open.
    unknowns: ClassVar[tuple[str, ...]] = ("chip.wake",)
    brightness_bits: ClassVar[int]
    least_henries: ClassVar[float] = 4.7e-6  # the smallest backlight inductor that the datasheet allows
    # Volts, by "vin", "logic", "sw", "bl_out", "led" and, with rails, "lcm_out", "vpos", "vneg" and "c-".
    absolute_maximum: ClassVar[dict[str, tuple[float, float]]]

    def __init__(self, rng: Random, silicon: Silicon, report: Callable[[str], None]) -> None:
        """Pick this chip's errors from `rng`. `report` tells the overstress monitor of a forbidden write."""
        self.silicon = silicon
        self.report = report
        # While a ramp or timer runs, the time at which it ends: the circuit keeps stepping until then.
        self.busy_until = 0.0

    @classmethod
    def neighbours(cls) -> list[tuple[str, str]]:
        """Return each pair of balls that are side by side in a row or a column."""
        return [
            (ball, other)
            for ball in cls.balls
            for other in (f"{ball[0]}{int(ball[1]) + 1}", f"{chr(ord(ball[0]) + 1)}{ball[1]}")
            if other in cls.balls
        ]

    @abstractmethod
    def set_pins(self, pins: Pins, now: float) -> None:
        """Take the new state of the pins, after a logic input or the presence of VIN has changed."""

    @abstractmethod
    def acknowledges(self, now: float) -> bool:
        """Return whether the chip would ACK its address."""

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
        """Return the settled amperes in a string, numbered from 1, under I²C control alone."""

    @abstractmethod
    def true_headroom(self, string: int) -> float:
        """Return the pin voltage at which a sink gives 95 % of the datasheet's test current."""

    @abstractmethod
    def true_ovp(self, setting: int) -> float:
        """Return the threshold, in volts, for an OVP field value of 0 to 3."""

    @abstractmethod
    def true_switch_limit(self, setting: int) -> float:
        """Return the backlight boost's peak current limit, in amperes, for a field value of 0 to 3."""

    @abstractmethod
    def true_idle_current(self, hwen: bool) -> float:
        """Return the VIN current in shutdown (HWEN low), or in the lowest-power state with HWEN high."""

    def true_rail(self, rail: str, code: int) -> float:
        """Return the no-load magnitude of "vpos" or "vneg"."""
        raise NotImplementedError(f"{type(self).__name__} has no bias rails")

    def true_rail_part(self, rail: str, name: str) -> float:
        raise NotImplementedError(f"{type(self).__name__} has no bias rails")
