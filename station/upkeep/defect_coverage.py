"""Which assembly defects a product's plans catch, found by testing a virtual twin with each in turn."""

import contextlib
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path

from db.records import Outcome, RunRecord, is_near_a_limit, is_yes_or_no
from instruments import StationFault
from sequences.engine.limits import within_protection
from sequences.plan import Plan
from sequences.product import Product

from ..bench.virtual_station import Defect, VirtualStation
from ..running.runner import Runner
from ..running.session import opened
from ..signals import Aborted

_NOMINAL = {"spread": 0}  # a chip in the middle of every limit, so that only the defect can fail it


@dataclass(frozen=True)
class DefectResult:
    defect: str
    caught_by: str | None
    plan: str | None
    reason: str  # the diagnosis, or why nothing catches it
    changes_circuit: bool = True


def untested_pins(product: Product) -> str:
    """Return a note of the pins that go untested because the product file has no `pins`, or else ""."""
    pins = product.driver.optional_inputs()
    if product.pins is not None or not pins:
        return ""
    return (
        f"the product file has no `pins`, so the production plan tests no joint of "
        f"{', '.join(pins).upper()}: list the pins that the board brings out under `pins`"
    )


class Twin:
    """A product's boards on a virtual bench. The user's own steps are left out."""

    def __init__(self, station: VirtualStation, runners: Mapping[str, Runner]) -> None:
        self._station, self._runners, self._serials = station, runners, count(1)
        self.defects = station.defects()

    def _test(self, runner: Runner, settings: Mapping[str, object]) -> RunRecord:
        self._station.next_board = settings
        record = runner.run(f"twin-{next(self._serials)}")
        if record.outcome == Outcome.ABORTED:
            raise Aborted(record.reason)
        return record

    def _test_defect(self, runner: Runner, settings: Mapping[str, object]) -> RunRecord:
        """Test a defective board. If it only just fails, see whether a later step would fail it surely."""
        record, plan = self._test(runner, settings), runner.plan
        if record.outcome != Outcome.FAIL or _fails_surely(record, plan):
            return record
        limits = [plan.limits[each.name] for each in record.failures if not is_yes_or_no(each)]
        widened = {each.name: within_protection(replace(each, low=None, high=None)) for each in limits}
        further = self._test(replace(runner, plan=plan.with_limits(widened)), settings)
        return further if _fails_surely(further, plan) else record

    def check_good_board_passes(self) -> None:
        for plan, runner in self._runners.items():
            if (record := self._test(runner, {})).outcome != Outcome.PASS:
                raise StationFault(
                    f"a virtual board with no defect does not pass the {plan} plan: {record.reason}"
                )

    def try_defect(self, defect: Defect) -> DefectResult:
        """Return which plan catches the defect, or why neither does.

        It counts as caught only if the board is further than the uncertainty from passing, at every
        extreme of the conditions that decide its symptom.
        """
        if defect.harmless:
            return DefectResult(str(defect), None, None, defect.harmless, changes_circuit=False)
        product = self._runners["production"].plan.product
        cases, missed = defect.cases(product.chip), []
        for plan, runner in self._runners.items():
            records = [self._test_defect(runner, {**defect.settings, **case}) for case in cases]
            missed = [record for record in records if not _fails_surely(record, runner.plan)]
            if not missed:
                first = records[0]
                return DefectResult(str(defect), first.failures[0].name, plan, first.reason)
        return DefectResult(
            str(defect), None, None, _why_missed(product, defect, missed[0], always=len(missed) == len(cases))
        )


def _fails_surely(record: RunRecord, plan: Plan) -> bool:
    """Return whether a board fails, and some value of it is further than its uncertainty from passing."""
    checks = {plan.limits[each.name].supports for each in record.failures}  # these only repeat their numbers
    failures = [each for each in record.failures if each.name not in checks]
    if record.decision_rule == "guarded":  # a value outside its limits has the guard band still to cross
        by_chance = [each.marginal for each in failures]
    else:
        by_chance = [is_near_a_limit(each) for each in failures]
    return record.outcome == Outcome.FAIL and not all(by_chance)


def _why_missed(product: Product, defect: Defect, record: RunRecord, *, always: bool) -> str:
    if record.outcome == Outcome.ERROR:
        return f"it cannot be told from a station fault, so the board ends as ERROR: {record.reason}"
    if not always and record.outcome == Outcome.PASS:
        return f"it is caught only sometimes: {defect.hidden_by}"
    net, _, quantity = defect.key.partition(".")
    if quantity == "farads" and net == "fly":
        return "no probe reaches the flying capacitor, and VNEG still carries its load with this value"
    skipped = ", ".join(each["step"] for each in record.skipped)
    reason = "every measurement of both plans stays within its limits"
    if record.failures:
        name = record.failures[0].name
        reason = f"it is caught only sometimes: {name} is within its uncertainty of its limit"
    if quantity == "farads" and net not in product.parts.farads:
        reason += ", since [parts] does not give this capacitor's value"
    return reason + (f"; the plan leaves out {skipped}" if skipped else "")


@contextlib.contextmanager
def twin_of(plans: Mapping[str, Plan], bench: str = "keysight") -> Iterator[Twin]:
    """Yield the twin on this bench, with the full plan too if the bench is equipped for it."""
    station = VirtualStation(plans["production"].product, _NOMINAL, bench=bench)
    with (
        tempfile.TemporaryDirectory() as folder,
        opened(station, Path(folder, "twin.db")) as (store, interrupts),
    ):
        runners = {
            name: Runner(station, store, plans[name].built_in(), interrupts)
            for name in ("production", "full")
        }
        runners["production"].preflight()
        if runners["full"].plan.lacking(station.rack):
            del runners["full"]
        twin = Twin(station, runners)
        twin.check_good_board_passes()
        yield twin
