import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sequences.engine.limits import Limit, judge
from tests.harness import CHIPS, shipped

ends = st.none() | st.floats(-100, 100)
doubts = st.floats(0, 10)


@given(ends, ends, st.none() | st.floats(), doubts, st.sampled_from(["guarded", "simple"]))
def test_nothing_outside_its_limits_or_not_finite_ever_passes(low, high, value, doubt, rule):
    verdict, marginal = judge(Limit("a", "V", low, high), value, doubt, rule)
    if low is None and high is None:
        assert verdict == "INFO"
    elif verdict == "PASS" or marginal:
        assert math.isfinite(value)
        assert (low is None or value >= low) and (high is None or value <= high)


@given(st.floats(-2, 2), doubts)
def test_guarded_acceptance_differs_from_simple_only_by_marginal_failures(value, doubt):
    limit = Limit("a", "V", -1.0, 1.0)
    simple, guarded = judge(limit, value, doubt, "simple"), judge(limit, value, doubt, "guarded")
    assert simple == ("PASS" if abs(value) <= 1 else "FAIL", False)
    assert guarded == (("FAIL", True) if 1 - doubt < abs(value) <= 1 else simple)


def test_values_are_compared_unrounded():
    limit = Limit("a", "V", high=5.481)
    assert judge(limit, 5.481, None, "simple")[0] == "PASS"
    assert judge(limit, math.nextafter(5.481, 6), None, "simple")[0] == "FAIL"


@pytest.mark.parametrize(
    ("chip", "name", "low", "high"),
    [
        ("lm36274", "supply.shutdown_current", None, 2.8e-6),
        ("lm36274", "led4.current.lin_min", 58.2e-6, 61.8e-6),
        ("lm36274", "vneg.voltage.5v4", -5.481, -5.319),
        ("lm36273", "led.match.lin_max", -2, 2),
        ("lm36273", "ovp.threshold.17v", 16.3, 17.7),
        ("lm36923h", "ovp.threshold.17v", 16, 17.5),
        ("lm36923h", "led.match.lin_mid", -1, 1),
        ("lm3630a", "led2.current.lin_max", 0.019, 0.021),
        ("lm3630a", "ovp.threshold.40v", 39, 44),
    ],
)
def test_limits_are_the_datasheets(chip, name, low, high):
    limit = shipped(chip).limits[name]
    assert (limit.low, limit.high) == (low, high)


def test_a_limit_used_away_from_its_condition_says_so():
    limits = shipped("lm36274").limits
    assert limits["vpos.voltage.4v0"].source.startswith("derived")
    assert not limits["vpos.voltage.5v4"].source.startswith("derived")


@pytest.mark.parametrize("chip", CHIPS)
def test_every_datasheet_row_is_checked_or_has_its_reason(cli, chip):
    rows = cli(f"coverage --product {chip} --json").json
    assert len(rows) > 20
    assert [row["parameter"] for row in rows if bool(row["measurements"]) == bool(row["reason"])] == []
    assert "counter" in cli(f"coverage --product {chip}").out
