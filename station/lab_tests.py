"""What stands behind the pytest fixtures: one bench for the session, and one lab run for each test."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import pytest

from db.connect import DatabaseTrouble
from db.records import Measurement, StepRecord
from db.store import Store
from instruments import Bench, Chip, Reading, StationFault
from instruments.chips import CHIPS
from reports.wording import failure_text, plain, result_text, verdict_text
from sequences.limits import UNITS, Limit
from sequences.plan import Plan
from sequences.step import BoardTest, Value, measure
from sequences.validation import suggest

from . import lab, runner, sequencer
from .config import StationConfig
from .errors import ShortedBoard, UsageError
from .fitness import Fitness
from .labels import label
from .places import default_database
from .products import load_plan
from .rig import Rig
from .signals import Interrupts
from .simulation import SimulatedRig, parse_settings

_TEST = pytest.StashKey["LabTest"]()
_NEEDS = (*CHIPS, "led1", "led2", "led3", "led4", "vpos", "vneg", "pwm", "eeprom", "sim")


class Check:
    """The `check` fixture."""

    def __init__(self, test: "LabTest") -> None:
        self._test = test

    def __call__(
        self,
        value: Value,
        name: str | None = None,
        *,
        low: float | None = None,
        high: float | None = None,
        unit: str | None = None,
    ) -> Measurement:
        """Judge by the product's limit of this name, or by `low` and `high` in SI units."""
        __tracebackhide__ = True
        test, known = self._test, self._test.plan.limits
        if low is None and high is None:
            if name not in known:
                raise ValueError(
                    f"give low or high, or one of the product's limits{suggest(name or '', known)}"
                )
            limit = known[name]
        else:
            unit = unit or (value.unit if isinstance(value, Reading) else "")
            if unit not in UNITS:
                raise ValueError(f"values and limits are in SI units, so {unit!r} is none of {UNITS}")
            if any(end != end for end in (low, high)) or (
                low is not None and high is not None and low > high
            ):
                raise ValueError(f"low ({low}) must be a number no greater than high ({high})")
            limit = Limit(plain(name or test.item.name), unit, low, high, source="the test")
        measurement = measure(limit, test.own.name, value, test.plan.product.decision_rule)
        test.own.measurements.append(measurement)
        if measurement.verdict == "FAIL":
            test.bench._check_health()
            _fail([measurement])
        return measurement

    def step(self, name: str) -> list[Measurement]:
        """Run a step of the product's plans, after the steps that it needs."""
        __tracebackhide__ = True
        test, product = self._test, self._test.plan.product
        if name not in test.plan.declared:
            raise ValueError(f"{product.name} has no step {name}{suggest(name, test.plan.declared)}")
        plan = test.plan.only([name])
        test.rig.check(plan)
        test.chip.shut_down()
        board = BoardTest(test.bench, test.chip, product, test.record.serial, runner.Observer().ask)
        for step in plan.steps:
            result = sequencer.run_step(board, step, plan, Interrupts())
            test.record.steps.append(result)
            if result.outcome == "ABORTED":
                raise KeyboardInterrupt(result.note)
            if result.outcome == "ERROR":
                raise StationFault(result.note)
            if result.outcome == "FAIL":
                _fail([each for each in result.measurements if each.verdict == "FAIL"])
        test.bench.set_supply(product.vin, product.supply_limit)
        test.chip.reset()
        return result.measurements


def _fail(failures: list[Measurement]) -> None:
    __tracebackhide__ = True
    raise AssertionError("\n".join(f"{failure_text(each)}. {each.note}".strip() for each in failures))


class LabTest:
    bench: Bench
    chip: Chip

    def __init__(self, session: "LabSession", item: pytest.Item) -> None:
        self.rig, self.plan, self.item = session.rig, session.plan, item
        self.record = runner.new_record(self.rig, self.plan, session.serial, "lab")
        self.record.plan = plain(item.nodeid)
        self.own = StepRecord(plain(item.name), "ABORTED", note="the test did not finish")
        self.check = Check(self)


@dataclass
class LabSession:
    rig: Rig
    plan: Plan
    store: Store | None
    serial: str

    def _lacks(self, item: pytest.Item) -> str:
        product, rig = self.plan.product, self.rig
        has = {product.chip, *product.rails, *(f"led{n}" for n in product.strings)}
        has |= {
            name
            for name, there in {"pwm": rig.rack.pwm, "eeprom": product.eeprom, "sim": rig.simulated}.items()
            if there
        }
        for marker in item.iter_markers("station_needs"):
            wanted = {str(each).lower() for each in marker.args}
            if unknown := wanted.difference(_NEEDS):
                raise ValueError(f"station_needs takes {', '.join(_NEEDS)}, not {', '.join(unknown)}")
            chips = wanted & set(CHIPS)  # any one of them will do
            if missing := (wanted - chips - has) | (set() if chips & has else chips):
                return f"needs {', '.join(sorted(missing))}, which {product.name} on this bench lacks"
        return ""

    def _prepare(self, item: pytest.Item) -> None:
        faults = [each for marker in item.iter_markers("station_fault") for each in marker.args]
        if lack := self._lacks(item) or (
            "injects a virtual fault" if faults and not self.rig.simulated else ""
        ):
            pytest.skip(lack)
        self.rig.connect()
        self.rig.rack.check_capacitive_drive()
        if isinstance(self.rig, SimulatedRig):
            self.rig.next_board = parse_settings(faults)
        self.rig.insert(self.serial)
        self.rig.timeline.restart()

    @contextlib.contextmanager
    def test(self, item: pytest.Item) -> Iterator[LabTest]:
        rig, product = self.rig, self.plan.product
        with Interrupts() as interrupts:
            self._prepare(item)
            test = item.stash[_TEST] = LabTest(self, item)
            test.record.instruments, start = rig.instruments(), rig.timeline.now()
            if self.store:
                self.store.start(test.record)
            try:
                with interrupts.allowed():
                    test.bench, test.chip = rig.attach(product)
                    lab.power_up(test.bench, test.chip, product)
                    yield test
            except (StationFault, ShortedBoard) as error:
                test.own = replace(test.own, outcome=_outcome_of(error), note=str(error))
                raise
            finally:
                self._conclude(test, start)
                if interrupts.received:
                    item.session.shouldstop = f"stopped by {interrupts.received.name}"

    def _conclude(self, test: LabTest, start: float) -> None:
        record = test.record
        record.steps.append(test.own)
        record.outcome, record.reason = test.own.outcome, test.own.note
        runner.power_down(self.rig, record)
        record.duration_s, record.sim = self.rig.timeline.now() - start, self.rig.remove()
        for each in record.measurements:
            text = f"{result_text(each)} {verdict_text(each)}"
            test.item.user_properties.append((f"station.{each.name}", text))
        for violation in record.sim["violations"] if record.sim else ():
            test.item.user_properties.append(("station.referee", violation))
        if self.store:
            runner.finish(self.rig, self.store, record)
        if not record.safe:
            test.item.session.shouldstop = "the bench could not be confirmed safe"
        if record.reason != test.own.note:
            raise StationFault(record.reason)


def _outcome_of(error: BaseException) -> str:
    if isinstance(error, pytest.skip.Exception):
        return "ABORTED"
    return "FAIL" if isinstance(error, AssertionError | ShortedBoard | pytest.fail.Exception) else "ERROR"


def note_outcome(item: pytest.Item, call: pytest.CallInfo[None], report: pytest.TestReport) -> None:
    error = call.excinfo.value if call.excinfo else None
    if _TEST in item.stash and (error or call.when == "call"):
        own = item.stash[_TEST].own
        own.outcome, own.note = (_outcome_of(error), str(error)) if error else ("PASS", "")
        if own.outcome == "PASS" and any(each.verdict == "FAIL" for each in own.measurements):
            own.outcome = "FAIL"  # the test expected it, but the record is of the board
    if isinstance(error, StationFault):
        # pytest calls it an error only outside the call phase, and no xfail may excuse it.
        report.when, report.outcome = "setup", "failed"
        vars(report).pop("wasxfail", None)


@contextlib.contextmanager
def lab_session(config: pytest.Config) -> Iterator[LabSession]:
    option = config.option
    with contextlib.ExitStack() as stack:
        try:
            plan, serial = load_plan(option.station_product, "full"), label("serial", option.station_serial)
            if option.station_config:
                rig = Rig(StationConfig.load(Path(option.station_config)))
            else:
                settings, bench = parse_settings(option.station_sim_set), option.station_sim_bench
                rig = SimulatedRig(plan.product, settings, bench=bench, seed=option.station_sim_seed)
            stack.enter_context(rig).connect()
            store = (
                stack.enter_context(contextlib.closing(Store(option.station_db)))
                if option.station_db
                else None
            )
            _use_fixture_calibration(rig, store)
        except (UsageError, StationFault, DatabaseTrouble) as error:
            raise pytest.fail.Exception(str(error), pytrace=False) from None
        yield LabSession(rig, plan, store, serial)


def _use_fixture_calibration(rig: Rig, store: Store | None) -> None:
    """A real bench's factors are in the station's own database, wherever the lab runs go."""
    own = Path(rig.config.database_path or default_database(rig.simulated))
    if not rig.simulated and own.is_file():
        with contextlib.closing(Store(own)) as production:
            Fitness.load(rig, production)
    if store and not rig.calibration_id:
        Fitness.load(rig, store)
