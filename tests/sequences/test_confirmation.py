"""The engine confirms every failure of a built-in step, without the step's help."""

import pytest

from instruments import Reading, StationFault
from sequences.engine.limits import Limit, check
from sequences.engine.step import step
from sequences.plan import Plan
from sequences.steps.power_up import power_up
from station.running import sequencer
from tests.harness import line, run_one, shipped

PRODUCT = shipped("lm36274").product
FAST, SLOW = True, False


def volts(value, is_fast):
    return Reading(value, "V", exposure=0.05 * is_fast).with_sigma("noise", 0.005)


def run_with(results, limit=None, **options):
    """Run a step that records the next of these each time. Return the record, and each attempt's speed."""
    limit, left, slow = limit or Limit("x", "V", high=1.0), list(results), []

    @step(limits=lambda _: [limit], **options)
    def made_up(test):
        slow.append(test.bench.is_slow)
        if isinstance(result := left.pop(0), BaseException):
            raise result
        test.record("x", result)

    return run_one(Plan.of(PRODUCT, "production", [power_up, made_up])), slow


@pytest.mark.parametrize(
    ("readings", "outcome", "stored"),
    [
        ([(0.5, FAST)], "PASS", 0.5),
        ([(0.995, SLOW), (0.985, SLOW)], "FAIL", 0.995),  # the better of two is not taken
        ([(0.97, FAST), (0.98, SLOW)], "PASS", 0.98),  # too near the limit for a fast reading
        ([(0.97, FAST), (1.02, SLOW)], "FAIL", 1.02),
        ([(1.02, FAST), (0.97, SLOW)], "PASS", 0.97),
        ([(1.5, FAST), (1.52, SLOW)], "FAIL", 1.52),
        ([(2.5, FAST), (0.5, SLOW), (0.5, SLOW)], "PASS", 0.5),  # a spike
        ([(2.5, FAST), (0.5, SLOW), (0.8, SLOW)], "ERROR", 2.5),
        ([(1.5, SLOW), (0.5, SLOW)], "ERROR", 1.5),  # an intermittent joint
        ([(1.1, SLOW), (1.9, SLOW), (1.3, SLOW)], "ERROR", 1.1),  # a bad contact
        ([(5.0, SLOW), (6.0, SLOW)], "FAIL", 6.0),  # they wander, but far from the limit
    ],
)
def test_the_verdict_on_each_series_of_readings(readings, outcome, stored):
    record, slow = run_with([volts(*each) for each in readings])
    assert (record.outcome, record.measurements[-1].value) == (outcome, stored)
    assert slow == [False] + [True] * (len(readings) - 1)
    assert ("does not repeat" in record.reason) == (outcome == "ERROR")


@pytest.mark.parametrize(("second", "outcome"), [(False, "FAIL"), (True, "ERROR")])
def test_a_check_that_fails_once_never_passes(second, outcome):
    assert run_with([False, second], check("x"))[0].outcome == outcome


def test_a_failure_that_slow_readings_cleared_keeps_its_transcript():
    record, _ = run_with([volts(1.02, FAST), volts(0.97, SLOW)])
    assert record.retries == ["made_up: slow readings cleared x"] and record.transcript


@pytest.mark.parametrize("stop", [KeyboardInterrupt(), StationFault("the meter is gone")])
def test_a_failure_is_kept_if_its_confirmation_is_cut_short(stop):
    record, _ = run_with([volts(1.5, SLOW), stop])
    assert record.outcome in ("ABORTED", "ERROR") and [each.name for each in record.failures] == ["x"]


def test_a_step_that_could_harm_the_board_is_not_repeated():
    record, slow = run_with([volts(1.5, SLOW)], hazard=lambda test: "it could burn" * test.has_failed)
    assert (record.outcome, slow) == ("FAIL", [False])


@pytest.mark.parametrize(
    ("defect", "name", "attempts"),
    [
        ({}, "bias_overload", 1),
        ({"vpos.ohms": 1.0}, "bias_overload", 2),
        ({"bias_detect.dead": 1}, "bias_overload", 1),  # the rail's protection is in doubt
        ({"fly.short": 1}, "bias_accuracy", 1),  # the rail would be started into a short
    ],
)
def test_which_stresses_are_repeated(monkeypatch, defect, name, attempts):
    ran, run_once = [], sequencer._run_once
    monkeypatch.setattr(
        sequencer, "_run_once", lambda test, each: ran.append(each.name) or run_once(test, each)
    )
    record = run_one(shipped("lm36274").only([name]), defect)
    assert (record.outcome, ran.count(name)) == ("FAIL" if defect else "PASS", attempts)
    assert ran.count("power_up") == 1


def test_mains_pickup_on_a_floating_pin_fails_no_board_and_hides_no_bridge():
    with line(shipped("lm36274").only(["bridges"]), {"pickup": 2.0}) as runner:
        for world in range(6):
            runner.station.next_board = {"world": world}
            record = runner.run(f"SN{world}")
            assert record.outcome == "PASS" and "slow readings" not in str(record.retries)
        runner.station.next_board = {"ball.bridge": "B1-C1"}
        assert [each.name for each in runner.run("bridged").failures] == [
            "led4.unbridged",
            "led4.dark_voltage",
        ]
