"""A type of board: what is fitted, where it is tested, and what that asks of its chip."""

import math
import tomllib
from functools import cached_property
from importlib.resources import files
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from instruments.chips import CHIPS, eeprom
from instruments.chips.chip import ChipDriver, Level, Mapping

from .datasheet import Row, datasheet
from .limits import Rule
from .validation import Invalid, Label, Name, Strict, check_pattern, printable, suggest

_UNSPECIFIED_OVP = 1.5  # volts to either side of a setting that has no limits
_SHUNT_OHMS = 100.0


class LedPoint(Strict):
    name: Name
    mapping: Mapping
    code: int
    full_scale: int | None = None

    @property
    def level(self) -> Level:
        return Level(self.mapping, self.code, self.full_scale)


class Targets(Strict):
    """Zero for no calibration."""

    led_current: float = 0.0
    rail_volts: float = 0.0


class BoardEeprom(Strict):
    model: str
    address: int = Field(0x50, ge=0x50, le=0x57)
    offset: int = Field(0, ge=0)


class Bounds(Strict):
    low: float | None = None
    high: float | None = None
    unit: str | None = None
    reason: str = ""


class OwnBounds(Bounds):
    """Of a number, or else of a text."""

    equals: str | None = None
    pattern: str | None = None

    @property
    def judges_text(self) -> bool:
        return self.equals is not None or self.pattern is not None


class CustomStep(Strict):
    call: str = Field(pattern=r"^\w+(\.\w+)*:\w+$")
    limits: dict[Name, OwnBounds] = {}
    checks: list[Name] = []
    texts: list[Name] = []
    timeout: float | None = Field(None, gt=0, le=1e6)


class Product(Strict):
    name: Label
    chip: str
    address: int
    strings: Annotated[list[int], Field(min_length=1)]
    leds_per_string: int = Field(5, ge=2, le=12)
    rails: list[str] = []
    pins: list[str] | None = None  # the optional pins that it brings out, if its file says
    vin: float = 3.6
    supply_limit: float = Field(1.0, ge=0.1, le=10)
    max_bl_out: float = Field(100.0, gt=0)
    bl_out_capacitance: float = Field(1e-6, gt=0, le=100e-6)
    extra_settling: float = Field(0.0, ge=0, le=1)
    plan: Literal["production", "full"] = "production"
    decision_rule: Rule = "guarded"
    serial_pattern: str = ".+"
    serial_case_matters: bool = False
    max_attempts: int | None = Field(None, ge=1)
    led_points: Annotated[list[LedPoint], Field(min_length=1, max_length=500)]
    rail_points: list[float] = []
    calibration: Targets = Targets()
    eeprom: BoardEeprom | None = None
    limits: dict[str, Bounds] = {}
    steps: list[CustomStep] = []
    skip: dict[str, Annotated[str, AfterValidator(printable)]] = {}  # the reason, by step

    @cached_property
    def driver(self) -> type[ChipDriver]:
        return CHIPS[self.chip]

    @cached_property
    def files(self) -> dict[str, str]:
        """The text of its file and of its own steps, by file name. Whoever loads them fills it in."""
        return {}

    @property
    def sheet(self) -> dict[str, Row]:
        return datasheet(self.chip)

    @property
    def led_pins(self) -> list[str]:
        return [f"led{n}" for n in self.strings]

    @property
    def shunts(self) -> list[str]:
        return [f"shunt{n}" for n in self.strings]

    def ball(self, net: str) -> str:
        return f"ball {self.driver.balls[net]}"

    def string_volts(self, amps: float) -> float:
        """A generous estimate of BL_OUT: white LEDs of 3.2 V at 30 mA, the shunt and the sink's headroom."""
        return self.leds_per_string * (3.2 - 0.1 * math.log(0.03 / amps)) + amps * _SHUNT_OHMS + 0.35

    @property
    def least_string_volts(self) -> float:
        """What the LEDs drop at the very least, when they conduct."""
        return 2.2 * self.leds_per_string

    def ovp_window(self, setting: int) -> tuple[float, float]:
        row = self.sheet.get(f"ovp_{setting}")
        if row is None or row.min is None or row.max is None:
            return setting - _UNSPECIFIED_OVP, setting + _UNSPECIFIED_OVP
        return row.min, row.max

    def ovp_settings(self, amps: float, margin: float = 0.3) -> list[int]:
        """Those above the string's voltage at this current, and that the board can stand."""
        pin_allows = self.driver.absolute_maximum["led"][1] + self.least_string_volts - 0.5
        windows = {setting: self.ovp_window(setting) for setting in self.driver.ovp_settings}
        return [
            setting
            for setting, (low, high) in windows.items()
            if self.string_volts(amps) + margin <= low and high + 0.2 <= min(self.max_bl_out, pin_allows)
        ]

    def groups(self, amps: float, vin: float) -> list[list[int]]:
        """The strings, in as few groups as the supply and the chip's switch can light at once."""
        per_string = amps * self.string_volts(amps) / (0.85 * vin)
        size = int(0.85 * min(self.supply_limit, self.driver.switch_limit) / per_string)
        if not size:
            raise Invalid(f"one string draws {per_string:.2f} A from {vin:g} V: too much", "supply_limit")
        size = math.ceil(len(self.strings) / math.ceil(len(self.strings) / size))
        return [self.strings[start : start + size] for start in range(0, len(self.strings), size)]

    @property
    def most_amps(self) -> float:
        """The highest current per string that any step asks for."""
        driver = self.driver
        levels = [Level("linear", driver.codes[-1]), *(point.level for point in self.led_points)]
        return max(self.calibration.led_current, *(driver.nominal(level) for level in levels))

    @model_validator(mode="after")
    def _suits_its_chip(self) -> Self:
        driver = self.driver
        if self.address not in driver.addresses:
            raise Invalid(
                f"the {driver.name} answers at {' or '.join(map(hex, driver.addresses))}", "address"
            )
        for key, values, allowed in (
            ("strings", self.strings, range(1, driver.string_count + 1)),
            ("rails", self.rails, driver.rails),
            ("pins", self.pins or [], driver.optional_pins),
        ):
            if len(set(values)) < len(values) or not set(values) <= set(allowed):
                has = ", ".join(map(str, allowed)) or "none"
                raise Invalid(f"name each only once, from those the {driver.name} has: {has}", key)
        if not driver.vin_range[0] <= self.vin <= driver.vin_range[1]:
            raise Invalid(
                f"{self.vin:g} V is outside {driver.vin_range[0]:g} to {driver.vin_range[1]:g} V, where the "
                f"limits hold (the absolute maximum is {driver.absolute_maximum['vin'][1]:g} V)",
                "vin",
            )
        try:
            check_pattern(self.serial_pattern)
        except Invalid as error:
            raise Invalid(str(error), "serial_pattern") from None
        self._check_points()
        self._check_calibration()
        if not self.ovp_settings(self.most_amps):
            raise Invalid(
                f"{self.leds_per_string} LEDs need up to {self.string_volts(self.most_amps):.1f} V, and no "
                f"OVP setting of the {driver.name} lies between that and max_bl_out",
                "max_bl_out" if "max_bl_out" in self.model_fields_set else "leds_per_string",
            )
        self.groups(self.most_amps, self.vin)
        return self

    def _check_points(self) -> None:
        driver = self.driver
        for index, point in enumerate(self.led_points):
            if point.code not in driver.codes:
                raise Invalid(f"codes run from {driver.codes[0]} to {driver.codes[-1]}", "led_points", index)
            if point.full_scale not in (None, *driver.full_scales):
                raise Invalid(f"the {driver.name} has no full scale {point.full_scale}", "led_points", index)
            if point.name in (earlier.name for earlier in self.led_points[:index]):
                raise Invalid(f"two points are named {point.name}", "led_points", index)
        for volts in self.rail_points:
            if not 4 <= volts <= 6.5 or abs(volts * 20 - round(volts * 20)) > 1e-6:
                raise Invalid(
                    f"{volts:g} V cannot be set: a rail goes from 4 to 6.5 V in steps of 0.05 V, "
                    "and VNEG's absolute maximum is 7 V",
                    "rail_points",
                )
        if self.rails and not 0 < len(set(self.rail_points)) == len(self.rail_points):
            raise Invalid("give at least one voltage, and each only once", "rail_points")

    def _check_calibration(self) -> None:
        driver, targets = self.driver, self.calibration
        if targets.led_current:
            # Within this span a chip at either end of its tolerance can still reach the target.
            top = driver.nominal(Level("linear", driver.codes[-1], driver.full_scales[-1]))
            most = top * (1 - self.sheet["led_accuracy"].tolerance)
            if not 0.001 <= targets.led_current <= most:
                raise Invalid(f"give 0.001 to {most:.4f} A", "calibration", "led_current")
            if len({driver.nominal(each.level) for each in self.led_points if each.mapping == "linear"}) < 2:
                raise Invalid("calibration fits a line, so it needs two linear points", "led_points")
        if targets.rail_volts and not 4.1 <= targets.rail_volts <= 6.4:
            raise Invalid("give 4.1 to 6.4 V", "calibration", "rail_volts")
        if self.eeprom:
            if self.eeprom.model.lower() not in eeprom.MODELS:
                raise Invalid(f"the models are {', '.join(eeprom.MODELS)}", "eeprom", "model")
            if self.eeprom.offset + 64 > eeprom.MODELS[self.eeprom.model.lower()][0]:
                raise Invalid("the 64-byte block does not fit there", "eeprom", "offset")
            if not targets.led_current and not (self.rails and targets.rail_volts):
                raise Invalid("there is nothing to store without a calibration target", "eeprom")

    @classmethod
    def shipped(cls, chip: str) -> Self:
        return cls.from_table(chip, _shipped_table(chip))

    @classmethod
    def from_table(cls, name: str, table: dict[str, Any]) -> Self:
        """Keys that the table leaves out are as in the shipped product for its chip, except `pins`."""
        chip = str(table.get("chip", "")).lower()
        if chip not in CHIPS:
            raise Invalid(f"give one of {', '.join(CHIPS)}{suggest(chip, CHIPS)}", "chip")
        shipped = _shipped_table(chip)
        del shipped["pins"]  # a pin that a board does not bring out would fail its test
        merged = {"name": name, **shipped, **table, "chip": chip}
        if isinstance(merged["calibration"], dict):
            merged["calibration"] = shipped["calibration"] | merged["calibration"]
        return cls.model_validate(merged)


def _shipped_table(chip: str) -> dict[str, Any]:
    """The product file that ships for a chip."""
    return tomllib.loads(files(__package__).joinpath("products", f"{chip}.toml").read_text("utf-8"))
