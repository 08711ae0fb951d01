"""A station fault never decides a verdict, and the bench always ends safe."""

import json
import sqlite3
import tempfile
from pathlib import Path

import pytest

from db.connect import DatabaseTrouble
from instruments import StationFault
from instruments.errors import Unsafe
from sequences.engine.limits import Limit
from sequences.engine.step import Step
from sequences.plan import Plan
from sequences.steps.power_up import power_up
from tests.guards import SMALL
from tests.harness import FAULTS, STRINGS, assert_unharmed, every_position, line, plan_of, run_one, shipped


@pytest.mark.slow
@pytest.mark.parametrize("key", FAULTS)
def test_a_fault_at_every_fifth_position_gives_error_or_a_true_pass(key):
    outcomes = every_position(SMALL, key, stride=5)
    assert outcomes.total() >= 8
    assert set(outcomes) <= ({"PASS"} if key == "i2c.nack_at" else {"PASS", "ERROR"})


@pytest.mark.parametrize("key", FAULTS)
def test_each_kind_of_fault_early_in_a_run_gives_error_or_a_true_pass(key):
    assert every_position(SMALL.only(["bridges"]), key, stride=7).total() >= 1


@pytest.mark.slow
@pytest.mark.parametrize("chip", ["lm36274", "lm3630a"])
def test_no_stuck_relay_is_blamed_on_the_board(chip):
    outcomes = {}
    for relay in [*range(101, 114), *range(201, 218)]:
        record = run_one(chip, {"relay.stuck": relay})
        outcomes[relay] = (record.outcome, record.reason)
        assert record.sim["safe"]
    assert {relay: each for relay, each in outcomes.items() if each[0] == "FAIL"} == {}
    assert all(outcomes[100 + n][0] == outcomes[200 + n][0] == "ERROR" for n in STRINGS[chip])


@pytest.mark.parametrize("key", ["usb.unplug_at", "supply.restart_at"])
def test_the_next_board_is_tested_after_a_fault(key):
    with line("lm36274", {key: 20}) as runner:
        spoilt, after = runner.run("A"), runner.run("B")
    assert (spoilt.outcome, after.outcome) == ("ERROR", "PASS")
    assert "supply  >" in spoilt.transcript
    assert after.transcript == ""


def test_a_retry_is_in_the_record():
    record = run_one("lm36274", {"dmm.garble_at": 5})
    assert record.outcome == "PASS"
    assert [each.partition(":")[0] for each in record.retries] == ["dmm"]
    assert "! retry" in record.transcript


def test_a_supply_that_cannot_be_confirmed_off_stops_everything():
    with line("lm36274", {"supply.dead_at": 30}, timeout=0.25) as runner:
        record = runner.run("A")
        assert (record.outcome, record.safe) == ("ERROR", False)
        assert "MAY STILL BE POWERED" in record.reason
        assert runner.station.virtual.circuit.fixture.gpio == 0  # the other instruments were still attempted
        with pytest.raises(Unsafe):
            runner.preflight()
        assert runner.run("B").steps == []


def test_an_empty_fixture_is_an_error_and_is_never_powered():
    record = run_one("lm36274", {"board.absent": 1})
    assert record.outcome == "ERROR"
    assert record.reason.startswith("no board found")
    assert ":OUTP1 ON" not in record.transcript


@pytest.mark.parametrize(
    ("plan", "bench", "settings", "remedy"),
    [
        (shipped("lm3630a"), "keysight", {"interlock.open": 1}, "max_bl_out"),
        (shipped("lm3630a"), "keithley", {"interlock.open": 1}, "max_bl_out"),
        (shipped("lm36274", "full"), "keysight", {"pwm.absent": 1}, "[instruments.pwm]"),
        (shipped("lm36274"), "keithley", {"supply.tsp": 1}, "*LANG SCPI"),
        (plan_of("lm36274", supply_limit=1.5), "keithley", {}, "supply_limit"),
    ],
)
def test_a_plan_that_the_bench_cannot_serve_is_refused_before_power(plan, bench, settings, remedy):
    record = run_one(plan, settings, bench=bench)
    assert (record.outcome, record.steps) == ("ERROR", [])
    assert remedy in record.reason
    assert record.sim == {"violations": [], "safe": True}


def test_the_interlock_remedy_works():
    assert run_one(plan_of("lm3630a", max_bl_out=42.0), {"interlock.open": 1}).outcome == "PASS"


def with_step(run):
    step = Step("mine", run, lambda _: [Limit("a", "V", high=1.0), Limit("b", "V", high=1.0)])
    return Plan.of(shipped("lm36274").product, "test", [power_up, step])


@pytest.mark.parametrize(
    ("run", "words"),
    [
        (lambda test: test.record("a", 0.5), "never measured b"),
        (lambda test: test.record("c", 0.5), "did not declare c"),
        (lambda test: test.record("a", -9.9e37), "not a measurement"),
        (lambda test: test.record("a", float("nan")), "not a measurement"),
        (lambda test: test.record("a", test.bench.supply_current()), "is in V"),
        (lambda test: test.bench.set_supply(7.0, 0.1), "absolute maximum"),
        (lambda test: 1 / 0, "ZeroDivisionError"),
        (lambda test: exit(0), "SystemExit"),
    ],
)
def test_a_faulty_step_is_an_error(run, words):
    record = run_one(with_step(run))
    assert record.outcome == "ERROR"
    assert words in record.reason
    assert_unharmed(record)


def test_a_full_disk_is_an_error_and_the_measurements_are_rescued(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with line("lm36274", db=tmp_path / "results.db") as runner:
        # SQLite answers "database or disk is full" past this size, as it does on a full disk.
        sqlite = runner.store._connection.connection.driver_connection
        runner.observer.starting = lambda *_: sqlite.execute("PRAGMA max_page_count = 1").fetchall()
        record = runner.run("A")
    assert record.outcome == "ERROR"
    assert "disk is full" in record.reason
    assert_unharmed(record)
    rescued = json.loads(Path(record.reason.rpartition(" in ")[2]).read_text())
    assert len(rescued["measurements"]) == len(record.measurements) > 0
    with sqlite3.connect(tmp_path / "results.db") as connection:
        assert connection.execute("SELECT count(*) FROM board_runs WHERE outcome = 'PASS'").fetchone() == (0,)


def test_a_read_only_disk_powers_nothing():
    with line("lm36274") as runner:
        runner.store._connection.connection.driver_connection.execute("PRAGMA query_only = ON")
        record = runner.run("A")
        assert ":OUTP1 ON" not in runner.station.timeline.transcript.text()
    assert (record.outcome, record.steps) == ("ERROR", [])


def test_a_good_board_whose_verdict_cannot_be_stored_does_not_pass(tmp_path, monkeypatch):
    def fail(record):
        raise DatabaseTrouble("disk I/O error")

    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with line("lm3630a") as runner:
        runner.store.finish = fail
        record = runner.run("A")
    assert (record.outcome, record.calibration) == ("ERROR", None)
    assert all(step.outcome == "PASS" for step in record.steps)


def test_the_run_is_on_disk_before_power_and_each_step_when_it_ends(tmp_path):
    seen = []

    def look(test):
        with sqlite3.connect(tmp_path / "results.db") as connection:
            seen.extend(connection.execute("SELECT outcome FROM board_runs"))
            seen.extend(connection.execute("SELECT name FROM board_measurements"))

    run_one(with_step(look), db=tmp_path / "results.db")
    assert seen == [("RUNNING",), ("supply.power_up_current",)]


def test_a_start_first_makes_the_bench_safe():
    with line("lm36274") as runner:
        station = runner.station
        station.connect()
        station.insert("left behind")
        bench, driver = station.attach(runner.plan.product)
        bench.set_supply(3.6, 0.1)
        driver.enable()
        station.rack.close()  # as a killed process would leave it
        assert station.virtual.circuit.fixture.supply.on
        station.connect()
        assert station.virtual.safe


def test_one_process_owns_a_bench(tmp_path):
    with line("lm36274", name=str(tmp_path)[-60:]) as first:
        with pytest.raises(StationFault, match="another process"), line("lm36274", name=first.station.name):
            pass
        assert first.run("A").outcome == "PASS"


@pytest.mark.slow
def test_a_flag_that_a_repeated_read_lost_is_not_blamed_on_the_chip():
    plan = plan_of("lm36274", strings=[2], rails=[]).only(["open_short"])
    with line(plan, timeout=0.25) as runner:
        runner.run("clean")
        transfers = sum(" i2c " in each for each in runner.station.timeline.transcript.text().splitlines())
        for position in range(transfers - 45, transfers):
            runner.station.next_board = {"usb.late_at": position}
            assert runner.run(f"SN{position}").outcome == "PASS", position
