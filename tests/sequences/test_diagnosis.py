"""A diagnoser runs only after a failure, and decides whether the board or the station is at fault."""

from dataclasses import replace
from fnmatch import filter as matching

import pytest

from sequences import diagnose
from sequences.engine.limits import Limit
from sequences.own.step import own_step
from sequences.plan import Plan
from station.running import sequencer
from tests.harness import CHIPS, run_one, shipped

CONTINUITY = shipped("lm36923h").only(["continuity"])


def test_only_a_failed_measurement_is_diagnosed(monkeypatch):
    asked = []
    monkeypatch.setattr(sequencer, "diagnose", lambda _, failure: asked.append(failure.measurement.name))
    assert (run_one(CONTINUITY).outcome, asked) == ("PASS", [])
    assert (run_one(CONTINUITY, {"led2.open": 1}).outcome, asked) == ("FAIL", ["led2.continuity"])


def test_a_failure_that_is_traced_to_the_fixture_is_not_held_against_the_board():
    record = run_one(CONTINUITY, {"relay.stuck": 102})
    assert (record.outcome, record.failures) == ("ERROR", [])
    assert "multiplexer channel of shunt2" in record.reason


def test_a_working_string_that_fails_a_tightened_limit_is_not_blamed_on_the_fixture():
    tighter = replace(CONTINUITY.limits["led1.continuity"], low=0.002)
    record = run_one(CONTINUITY.with_limits({tighter.name: tighter}))
    assert (record.outcome, [each.name for each in record.failures]) == ("FAIL", ["led1.continuity"])


@pytest.mark.parametrize("name", ["vbat.voltage.idle", "sensor.capacitance"])
def test_a_users_measurement_gets_no_built_in_diagnosis(name):
    mine = own_step("mine", lambda test: test.record(name, 2.0), [Limit(name, "", high=1.0)], None)
    record = run_one(Plan.build(CONTINUITY.product, "production", [mine]).only(["mine"]))
    assert [(each.name, each.note) for each in record.failures] == [(name, "")]


def test_every_built_in_limit_has_a_hint_or_a_diagnoser_and_every_diagnoser_has_a_limit():
    plans = [shipped(chip, "full") for chip in CHIPS]
    board = plans[0].product.model_dump(exclude_none=True) | {"leds": "board", "eeprom": {"model": "24C02"}}
    plans.append(Plan.build(plans[0].product.from_table("own", board), "full"))
    limits = {name: limit for plan in plans for name, limit in plan.limits.items() if limit.is_judged}
    diagnosed = {pattern: matching(limits, pattern) for pattern in diagnose._DIAGNOSERS}
    assert [pattern for pattern, names in diagnosed.items() if not names] == []
    assert {each.supports or name for name, each in limits.items() if not each.hint} <= set().union(
        *diagnosed.values()
    )
