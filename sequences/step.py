"""A step declares its measurements, then takes them on a `Trial`."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from db.records import Measurement
from instruments import Reading
from instruments.bench import BenchDriver
from instruments.chips import ChipDriver

from .limits import Limit, Rule, judge
from .product import Product
from .uses import Uses
from .validation import suggest

Value = Reading | float | bool | None
Declare = Callable[[Product], Iterable[Limit]]


class Trial:
    """One board under test, as the built-in steps and the runner see it. Users get a `BoardTest`."""

    def __init__(
        self, bench: BenchDriver, chip: ChipDriver, product: Product, serial: str, ask: Callable[[str], bool]
    ) -> None:
        self.bench = bench
        self.chip = chip
        self.product = product
        self.serial = serial
        self.ask = ask
        self.readings: dict[str, Reading] = {}  # of every step so far
        self.constants: dict[str, Any] | None = None
        self.begin("", {})

    def begin(self, step: str, declared: Mapping[str, Limit]) -> None:
        self._step = step
        self._declared = declared
        self.taken: dict[str, Measurement] = {}

    def record(self, name: str, value: Value, note: str = "") -> bool:
        """Judge and keep a declared measurement. Returns False if it failed; `note` then says why."""
        if name not in self._declared:
            raise ValueError(f"{self._step} did not declare {name}{suggest(name, self._declared)}")
        if name in self.taken:
            raise ValueError(f"{name} was recorded twice")
        self.taken[name] = measure(self._declared[name], self._step, value, self.product.decision_rule, note)
        if isinstance(value, Reading):
            self.readings[name] = value
        return self.taken[name].verdict != "FAIL"


def measure(limit: Limit, step: str, value: Value, rule: Rule, note: str = "") -> Measurement:
    """None stands for a board that gave nothing to measure."""
    uncertainty, instrument, range_ = None, "", None
    if isinstance(value, Reading):
        if value.unit != limit.unit:
            raise ValueError(
                f"{limit.name} is in {limit.unit or 'no unit'}, but the reading is in {value.unit}"
            )
        uncertainty, instrument, range_ = value.uncertainty, value.instrument, value.range
        value = value.value
    number = None if value is None else float(value)
    if number is not None and not abs(number) + (uncertainty or 0.0) < 1e30:  # an overload, or NaN
        raise ValueError(f"{limit.name} was given {number}, which is not a measurement")
    verdict, marginal = judge(limit, number, uncertainty, rule)
    if verdict == "FAIL":
        note = note or limit.hint
    elif verdict == "PASS":
        note = ""
    return Measurement(
        name=limit.name,
        step=step,
        value=number,
        unit=limit.unit,
        nominal=limit.nominal,
        low=limit.low,
        high=limit.high,
        uncertainty=uncertainty,
        verdict=verdict,
        marginal=marginal,
        source=limit.source,
        instrument=instrument,
        range=range_,
        note=note,
    )


@dataclass(frozen=True)
class Step:
    name: str
    run: Callable[[Trial], None]
    declares: Declare  # a step that declares nothing for a product is left out of its plan
    needs: Sequence["Step"] = ()  # it is unsafe or senseless unless these passed
    only_good_boards: bool = False
    uses: Callable[[Product], Uses] = lambda _: Uses()
    optional: bool = False  # a bench that lacks what it uses runs the plan without it, and records that


def step(
    declares: Declare,
    needs: Sequence[Step] = (),
    *,
    uses: Callable[[Product], Uses] = lambda _: Uses(),
    only_good_boards: bool = False,
    optional: bool = False,
) -> Callable[[Callable[[Trial], None]], Step]:
    return lambda run: Step(run.__name__, run, declares, needs, only_good_boards, uses, optional)


def percent(fraction: Reading) -> Reading:
    return (fraction * 100).in_unit("%")


def near(value: float, target: float, distance: float) -> bool:
    return math.isclose(value, target, rel_tol=0, abs_tol=distance)
