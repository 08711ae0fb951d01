from pathlib import Path

import pytest

from station.files.product_file import load_plans
from station.upkeep.defect_coverage import twin_of

NO_PINS = (
    'chip = "lm3630a"\nstrings = [1]\n[calibration]\nled_current = 0\n[skip]\nboost_inductor = "no need"\n'
)


@pytest.mark.slow
def test_it_is_computed_for_the_product_as_its_file_has_it(cli):
    Path("p.toml").write_text(NO_PINS)
    result = cli("coverage --product p.toml --defects --json")
    rows = {each["defect"]: each for each in result.json}
    assert result.code == 0
    assert "no `pins`" in result.err and "PWM" in result.err
    missing = rows["bl_out.farads=0"]
    assert (missing["caught_by"], missing["plan"]) == ("bl_out.capacitance", "production")
    assert rows["ball.open=C1"]["plan"] == "full"  # PWM
    assert "boost.efficiency=0.68" not in rows
    unstated = rows["vin.farads=2.2e-05"]  # only [parts] could say that this is the wrong capacitor
    assert unstated["caught_by"] is None and "leaves out boost_inductor" in unstated["reason"]
    assert "led2.ground=1" not in rows
    assert all(each["reason"] for each in rows.values())


def test_a_value_on_its_limit_does_not_count_as_caught():
    with twin_of(load_plans("lm3630a", None)) as twin:
        results = {str(each): twin.try_defect(each) for each in twin.defects if each.key == "bl_out.farads"}
    assert results["bl_out.farads=0"].caught_by == "bl_out.capacitance"
    on_the_limit = results["bl_out.farads=1e-07"]
    assert on_the_limit.caught_by is None
    assert "only sometimes: bl_out.capacitance is within its uncertainty of its limit" in on_the_limit.reason
    assert "[parts]" in on_the_limit.reason


@pytest.mark.parametrize(("rule", "caught_by"), [("guarded", "boost.inductance"), ("simple", None)])
def test_a_value_just_outside_its_limit_counts_only_with_a_guard_band(rule, caught_by, tmp_path):
    (path := tmp_path / "p.toml").write_text(f'chip = "lm36923h"\ndecision_rule = "{rule}"\n')
    with twin_of(load_plans(str(path), None)) as twin:
        (wrong_inductor,) = (each for each in twin.defects if each.key == "inductor.error")
        assert twin.try_defect(wrong_inductor).caught_by == caught_by


def test_a_defect_that_only_just_fails_one_step_counts_if_a_later_step_finds_it(tmp_path):
    # This bridge joins LCM_OUT's 10 µF to VIN's, which comes to VIN's upper limit.
    (path := tmp_path / "p.toml").write_text('chip = "lm36274"\n[parts]\nvin = { farads = 10e-6 }\n')
    with twin_of(load_plans(str(path), None)) as twin:
        (bridge,) = (each for each in twin.defects if each.value == "C4-D4")
        assert twin.try_defect(bridge).caught_by == "lcm_out.dark_current"


def test_doctor_says_what_a_file_without_pins_leaves_out(cli):
    Path("p.toml").write_text(NO_PINS)
    for product, statuses in (("p.toml", ["WARNING"]), ("lm3630a", [])):
        findings = cli("doctor --sim --json --product", product).json
        assert [each["status"] for each in findings if each["check"] == "pins"] == statuses
