import json
import os
from pathlib import Path

import pytest

from reports import capability, gauge_rr, individuals_chart


def reference(name):
    if not os.environ.get("REFERENCE_DATA"):
        pytest.skip("no published data sets: set REFERENCE_DATA to their folder")
    return json.loads(Path(os.environ["REFERENCE_DATA"], f"{name}.json").read_text())


def assert_as_printed(found, published):
    places = {name: len(published[name].partition(".")[2]) for name in found}
    assert {name: f"{found[name]:.{places[name]}f}" for name in found} == {
        name: published[name] for name in found
    }


def test_capability_of_montgomerys_piston_rings():
    known = reference("capability_pistonrings")
    both = capability(known["data"], known["lsl"], known["usl"])
    lower, upper = (
        capability(known["data"], known["lsl"], None),
        capability(known["data"], None, known["usl"]),
    )
    found = {"mean": both.mean, "sd_within": both.sigma_within, "cp": both.cp, "cpk": both.cpk}
    assert_as_printed({**found, "cpl": lower.cpk, "cpu": upper.cpk}, known["published"])
    assert lower.cp is upper.pp is None


def test_individuals_chart_of_montgomerys_viscosities():
    known = reference("imr_qcc_viscosity")
    chart = individuals_chart(known["data"])
    assert_as_printed({name: getattr(chart, name) for name in known["published"]}, known["published"])


def test_gauge_study_of_the_aiag_manual():
    known = reference("grr_aiag_msa4")
    study = gauge_rr(known["data"], known["tolerance"])
    variances = {
        "repeatability": "repeatability",
        "operator": "reproducibility",
        "part": "part",
        "grr": "gauge",
    }
    found = {"pct_study_var_grr": study.percent_study, "pct_tolerance_grr": study.percent_tolerance}
    found |= {"ndc": study.ndc, "p_interaction": study.p_interaction}
    found |= {f"ss_{name}": each for name, each in study.sums_of_squares.items()}
    found |= {f"var_{name}": study.variances[ours] for name, ours in variances.items()}
    assert_as_printed(found, known["published"])


def test_capability_by_hand():
    # Moving ranges of 1 and 1; a standard deviation of 1.
    found = capability([1, 2, 3], -1, 8)
    assert (found.cp, found.cpk, found.pp, found.ppk) == pytest.approx((1.5 * 1.128, 1.128, 1.5, 1))
    assert capability([0.1] * 7, 0, 1).cpk is capability([0.1] * 7, 0, 1).ppk is None
    assert capability(iter([4, 5, 6]), None, 2).ppk == pytest.approx(-1)


def test_a_significant_interaction_is_not_pooled():
    # Cell means 0, 10 / 10, 0, each ±1: mean squares of 200 for the interaction and 2 for the error.
    study = gauge_rr([[[-1, 1], [9, 11]], [[9, 11], [-1, 1]]])
    assert (study.variances["repeatability"], study.variances["reproducibility"]) == pytest.approx((2, 99))
    assert (study.percent_study, study.percent_tolerance) == (100, None)


@pytest.mark.parametrize(
    ("rule", "tail"), [(1, [7]), (2, [4.5, 0, 4.5]), (3, [2.5, 2.5, 0, 2.5, 2.5]), (4, [0.5] * 8)]
)
@pytest.mark.parametrize("sign", [1, -1])
def test_each_western_electric_rule(rule, tail, sign):
    values = [sign * each for each in [1, -1] * 200 + tail]  # sigma is 2 / 1.128 = 1.77
    assert individuals_chart(values).signals == [(len(values) - 1, rule)]


@pytest.mark.parametrize(
    "call",
    [
        lambda: capability([], 0, 1),
        lambda: capability([1], 0, 2),
        lambda: capability([1, float("nan")], 0, 2),
        lambda: capability([1, 2], 2, 0),
        lambda: individuals_chart([1]),
        lambda: gauge_rr([[[1, 2]], [[1]]]),
        lambda: gauge_rr([[[1], [2]], [[1], [2]]]),
    ],
)
def test_what_cannot_be_computed_is_refused(call):
    with pytest.raises(ValueError, match=r"\w"):
        call()
