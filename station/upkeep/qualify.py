"""A new bench and a known good board, measured against the ranges that the steps were proven for."""

import statistics
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from db.records import Measurement, RunRecord, Verdict
from instruments import Reading
from instruments.drivers.dmm import WORST_HUM
from instruments.reading import AGREEMENT, COVERAGE_FACTOR
from reports.units import show
from sequences.engine.variation import USUAL, VARIATIONS
from sequences.measure.ramps import LEAST_FARADS, MOST_FARADS
from sequences.plan import SURVEY, Plan
from sequences.product import Targets
from sequences.product.design import HIGHEST_LED, LOWEST_LED

from ..running.runner import Runner
from .kelvin import cost_of_single_probes, unmeasured_contacts

METHODS = (USUAL, USUAL, *VARIATIONS)  # the method of each run, in order
REPEATS = len(METHODS)
_SLOWEST_FAST_READING = 0.06  # seconds: a reading on the slowest link of the random conditions
_ALLOWANCE = 1.25  # hum and capacitance are measured only to within 25 %
_SLOW = 0.5  # a wait that takes more than this share of its deadline is a problem


def qualifying_plan(plan: Plan) -> Plan:
    """Return a plan of the built-in tests and the survey.

    Nothing is calibrated, so the board keeps its constants.
    """
    plan = plan.built_in()
    product = plan.product.model_copy(update={"calibration": Targets()})
    steps = [step for step in plan.steps if not step.only_good_boards]
    declared = {**plan.declared, SURVEY.name: {each.name: each for each in SURVEY.limits(product)}}
    if all(need in declared for need in SURVEY.needs):
        steps.append(SURVEY)
    return replace(
        plan, product=product, steps=steps, declared={each.name: declared[each.name] for each in steps}
    )


@dataclass
class Qualification:
    """Runs the plan repeatedly on one board, and sums up what the runs show about the bench.

    Repeating a method cannot show an error that it always makes, so the later runs each vary the method.
    """

    runner: Runner
    records: list[RunRecord] = field(default_factory=list)
    _taken: defaultdict[str, list[Measurement]] = field(default_factory=lambda: defaultdict(list))
    _fast: defaultdict[str, list[tuple[Reading, Measurement]]] = field(
        default_factory=lambda: defaultdict(list)
    )
    _waits: dict[str, tuple[float, float]] = field(default_factory=dict)

    def repeat(self, serial: str) -> RunRecord:
        self.runner.variation = variation = METHODS[len(self.records)]
        self.records.append(record := self.runner.run(serial))
        for each in record.measurements:
            if each.value is not None and each.unit:
                self._taken[each.name].append(each)
                if fast := self.runner.found.fast.get(each.name):
                    self._fast[each.name].append((fast, each))
        for event, wait in self.runner.station.timeline.longest.items():
            if event and not variation.is_slow:
                self._waits[event] = max(wait, self._waits.get(event, wait))
        return record

    def _values(self, name: str) -> list[float]:
        return [each.value for each in self._taken.get(name, ()) if each.value is not None]

    def _mean(self, name: str) -> float | None:
        return statistics.fmean(values) if (values := self._values(name)) else None

    def _by_net(self, quantity: str) -> dict[str, float]:
        names = [name for name in self._taken if name.endswith(f".{quantity}")]
        return {name.split(".")[0]: statistics.fmean(self._values(name)) for name in names}

    def summary(self) -> dict[str, Any]:
        rows = [self._row(name) for name, taken in self._taken.items() if _is_judged(taken[0])]
        return {
            "hum": self._mean("bench.hum"),
            "look_seconds": self._mean("bench.look"),
            "string_volts": self._by_net("working_voltage"),
            "farads": self._by_net("capacitance"),
            "contact_ohms": {
                name.rpartition(".")[2]: self._mean(name) for name in self._taken if ".contact." in name
            },
            "waits": {event: waited for event, (waited, _) in self._waits.items()},
            "measurements": rows,
            "problems": [
                *self._bench_problems(),
                *self._disagreements(),
                *(each for row in rows for each in self._problems_of(row)),
            ],
            "runs": [record.run_id for record in self.records],
        }

    def _row(self, name: str) -> dict[str, Any]:
        taken, values = self._taken[name], self._values(name)
        mean, limit = statistics.fmean(values), taken[0]
        uncertainty = max(each.uncertainty or 0.0 for each in taken)
        errors = [abs(fast.value - (careful.value or 0.0)) for fast, careful in self._fast[name]]
        return {
            "name": name,
            "unit": limit.unit,
            "mean": mean,
            "uncertainty": uncertainty,
            "repeatability": statistics.stdev(values) if len(values) > 1 else None,
            "quick_error": max(errors, default=None),
            "margin": _room(limit, mean) - uncertainty,
        }

    def _bench_problems(self) -> Iterator[str]:
        product = self.runner.plan.product
        for reason in dict.fromkeys(f"{each.outcome}: {each.reason}" for each in self.records if each.reason):
            yield f"The board did not pass. {reason}"
        rack = self.runner.station.rack
        yield from filter(None, [cost_of_single_probes(rack), unmeasured_contacts(rack)])
        yield from dict.fromkeys(warning for record in self.records for warning in record.warnings)
        if (hum := self._mean("bench.hum") or 0.0) > _ALLOWANCE * WORST_HUM:
            yield (
                f"The meter sees {show(hum, 'V', 2)} of hum, and the steps are proven up to "
                f"{show(WORST_HUM, 'V', 1)}. Twist and shield its leads, and ground the fixture at one point."
            )
        if (seconds := self._mean("bench.look") or 0.0) > _SLOWEST_FAST_READING:
            yield (
                f"The meter's fastest reading takes {show(seconds, 's', 2)}, and the steps are proven up to "
                f"{show(_SLOWEST_FAST_READING, 's', 1)}. Give it a faster link, or a network of its own."
            )
        for net, volts in self._by_net("working_voltage").items():
            each = product.led_volts(volts, product.driver.nominal(product.brightest))
            if not LOWEST_LED - 0.05 <= each <= HIGHEST_LED + 0.05:
                yield (
                    f"The LEDs on {net.upper()} drop {each:.2f} V each at 30 mA, and the steps are proven "
                    f"from {LOWEST_LED} to {HIGHEST_LED} V. Check the LEDs, and leds_per_string."
                )
        for net, farads in self._by_net("capacitance").items():
            least, most = LEAST_FARADS[net], MOST_FARADS[net]
            if not least / _ALLOWANCE <= farads <= most * _ALLOWANCE:
                yield (
                    f"{net.upper()} has {show(farads, 'F', 2)}, and the steps are proven from "
                    f"{1e6 * least:g} to {1e6 * most:g} µF. Check the part, and that the fixture adds none."
                )
        for event, (waited, deadline) in self._waits.items():
            if waited > _SLOW * deadline:
                yield (
                    f"The wait for {event} took {show(waited, 's', 2)} of the {deadline:g} s allowed, so a "
                    "slower board could be failed. Try another board, and check that net's wiring."
                )

    def _is_rough(self, name: str) -> bool:
        """Return whether a number is read only well enough for a yes/no check, and so need not repeat."""
        return bool(self.runner.plan.known_limits[name].supports)

    def _is_compared(self, measurement: Measurement) -> bool:
        is_of_interest = _is_judged(measurement) or ".current." in measurement.name
        return bool(measurement.uncertainty) and is_of_interest and not self._is_rough(measurement.name)

    def _disagreements(self) -> Iterator[str]:
        """Yield a problem for each variation of the method that moved a result beyond its uncertainty."""
        usual = {each.name: each for each in self.records[0].measurements if self._is_compared(each)}
        for variation, record in zip(METHODS, self.records, strict=False):
            pairs = [(usual[each.name], each) for each in record.measurements if each.name in usual]
            moved = [pair for pair in pairs if variation != USUAL and _disagreement(*pair) > 1]
            if moved:
                first, worst = max(moved, key=lambda pair: _disagreement(*pair))
                shift = show((worst.value or 0.0) - (first.value or 0.0), worst.unit, 2)
                others = f", and {len(moved) - 1} other measurement(s) moved too" if moved[1:] else ""
                yield (
                    f"With {variation.words}, {worst.name} moved by {shift}, which is more than its "
                    f"uncertainty{others}. The bench has an error that repeating cannot show: look for "
                    "resistance in a shared lead, a source that overshoots, or a net that settles slowly."
                )

    def _problems_of(self, row: dict[str, Any]) -> Iterator[str]:
        name, unit, scatter = row["name"], row["unit"], row["repeatability"] or 0.0
        first, *later = self._taken[name]
        if self._is_compared(first) and any(
            _disagreement(first, each) > 1 for each in later[METHODS.count(USUAL) - 1 :]
        ):
            return  # it moved with the method, which is reported already
        if scatter > row["uncertainty"] > 0 and not self._is_rough(name):
            yield (
                f"{name} scatters by {show(scatter, unit, 2)}, more than its stated uncertainty. "
                "Look for a poor contact, noise, or a board that is warming up."
            )
        margin, uncertainty = row["margin"], row["uncertainty"]
        if self._is_rough(name):  # a rough reading that came near the limit would be taken again with care
            best = min(self._taken[name], key=lambda each: each.uncertainty or 0.0)
            uncertainty = best.uncertainty or 0.0
            margin, scatter = _room(best, best.value or 0.0) - uncertainty, uncertainty / COVERAGE_FACTOR
        if margin < 3 * scatter and all(each.verdict == Verdict.PASS for each in self._taken[name]):
            yield (
                f"{name} is so near its limit that this board could fail by chance. It has "
                f"{show(margin, unit, 2)} to spare after an uncertainty of {show(uncertainty, unit, 2)}. "
                "Qualify with another board, to see whether this one is typical."
            )
        if any(_misleads(fast, careful) for fast, careful in self._fast[name]):
            yield (
                f"A fast reading of {name} was off by {show(row['quick_error'], unit, 2)}, more than is "
                "allowed for, so a bad board could pass. Look for hum and ripple with an oscilloscope."
            )


def _room(limits: Measurement, value: float) -> float:
    """Return the distance from a value to the nearer limit, which is negative if the value is outside."""
    room = [] if limits.low is None else [value - limits.low]
    return min(room + ([] if limits.high is None else [limits.high - value]))


def _is_judged(measurement: Measurement) -> bool:
    return measurement.low is not None or measurement.high is not None


def _disagreement(first: Measurement, other: Measurement) -> float:
    """Return their difference, as a share of the most by which two such readings may differ."""
    allowed = AGREEMENT * ((first.uncertainty or 0.0) + (other.uncertainty or 0.0))
    return 0.0 if other.value is None else abs(other.value - (first.value or 0.0)) / allowed


def _misleads(fast: Reading, careful: Measurement) -> bool:
    allowed = fast.uncertainty + fast.exposure + (careful.uncertainty or 0.0)
    return abs(fast.value - (careful.value or 0.0)) > allowed
