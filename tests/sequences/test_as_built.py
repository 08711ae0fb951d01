"""Boards as they are really built: other loads, pull-ups, their own LEDs, stated parts and the full load."""

from dataclasses import replace

import pytest

from sequences.product.boost import full_load
from tests.harness import BENCHES, CHIPS, assert_unharmed, plan_of, run_one, shipped, values
from tests.worlds import AS_BUILT

OWN = {"leds": "board", "leds_per_string": 6, "strings": [1, 2, 3]}
IDLE = ["shutdown_current", "standby_current"]
PARTS = {
    "chip": {"ref": "U3"},
    "inductor": {"ref": "L1"},
    **{net: {"ref": f"C{n}", "farads": 10e-6} for n, net in enumerate(("vin", "lcm_out", "vpos", "fly"), 4)},
    "bl_out": {"ref": "C2", "farads": 2.2e-6},
}


def verdict(plan, settings=None, **options):
    record = run_one(plan, settings, **options)
    assert_unharmed(record)
    return record.outcome, record.failures[0].name if record.failures else "", record.reason


@pytest.mark.parametrize("bench", BENCHES)
@pytest.mark.parametrize("chip", CHIPS)
def test_a_fifth_of_the_inductance_fails_and_names_the_inductor(chip, bench):
    plan = plan_of(chip, parts={"inductor": {"ref": "L1"}}).only(["boost_inductor"])
    outcome, name, reason = verdict(plan, {"inductor.error": -0.79}, bench=bench)
    assert (outcome, name) == ("FAIL", "boost.inductance")
    assert "too low" in reason and "inductor L1" in reason


@pytest.mark.parametrize(("henries", "error", "outcome"), [(4.7e-6, -0.2, "PASS"), (4.7e-6, 3.7, "FAIL")])
def test_a_stated_inductance_has_limits_on_both_sides(henries, error, outcome):
    plan = plan_of("lm36274", inductance=henries).only(["boost_inductor"])
    record = run_one(plan, {"inductor.error": error, "boost.frequency": -1, "boost.limit": -1})
    assert record.outcome == outcome
    assert values(record)["boost.inductance"] == pytest.approx(henries * (1 + error), rel=0.2)


@pytest.mark.parametrize(("position", "outcome"), [(-1, "PASS"), (1, "PASS"), (-2, "FAIL"), (2, "FAIL")])
def test_the_full_plan_measures_each_switch_limit_that_the_supply_reaches(position, outcome):
    plan = plan_of("lm36274", "full", supply_limit=2.0).only(["boost_switch_limits"])
    record = run_one(plan, {"boost.limit": position})
    assert record.outcome == outcome, record.reason
    typicals = (0.9, 1.2, 1.5, 1.8) if outcome == "PASS" else (0.9,)  # LM36274 6.5, which gives each ±12 %
    for setting, typical in enumerate(typicals):
        measured = values(record)[f"boost.switch_limit.{setting}"]
        assert measured == pytest.approx(typical * (1 + 0.12 * position), rel=0.03)


def test_a_boost_that_cannot_carry_the_stated_full_load_fails():
    dim = {
        "led_points": [{"name": "dim", "mapping": "linear", "code": 100}],
        "calibration": {"led_current": 0},
    }
    plan = plan_of("lm36274", board={"full_load": 0.03}, skip={"boost_inductor": "not here"}, **dim)
    plan = plan.only(["boost_full_load"])
    good = run_one(plan, {"spread": 0})
    assert values(good)["led4.full_load_current"] == pytest.approx(0.03, rel=0.002)
    outcome, name, reason = verdict(plan, {"inductor.error": -0.9})
    assert (outcome, name) == ("FAIL", "boost.carries_full_load")
    assert "every string at 30 mA" in reason and "inductor" in reason


def test_the_default_full_load_is_what_the_worst_good_chip_and_inductor_carry():
    """By Equation 5, 1.056 A with 3.76 µH at 900 kHz leaves 0.6 A, or 1.68 W: four times 20 mA at 20 V."""
    product = shipped("lm36274").product
    assert product.driver.nominal(full_load(product).level) == pytest.approx(0.020, abs=0.001)
    worst = {"boost.limit": -1, "boost.frequency": -1, "boost.efficiency": 0.78, "led.vf": 3.6}
    plan = plan_of("lm36274", inductance=4.7e-6).only(["boost_full_load"])
    assert verdict(plan, worst | {"inductor.error": -0.2})[0] == "PASS"


@pytest.mark.parametrize(
    ("parts", "settings", "name", "words"),
    [
        ({}, {"bl_out.farads": 0.22e-6}, "bl_out.capacitance", "too low"),
        (PARTS, {"vpos.farads": 1e-6}, "vpos.capacitance", "too low, at 1"),
        (PARTS, {"vpos.farads": 47e-6}, "vpos.capacitance", "too high"),
        (PARTS, {"ball.bridge": "C4-D4", "vin.farads": 15e-6}, "vin.capacitance", "between LCM_SW"),
        (PARTS, {"vin.farads": 0}, "vin.capacitance", "input capacitor C4 is missing"),
        (PARTS, {"bl_out.short": 1}, "supply.power_up_current", "BL_OUT's capacitor C2"),
        (PARTS, {"lcm_out.short": 1}, "lcm_out.dark_current", "LCM_OUT's capacitor C5"),
        (PARTS, {"fly.short": 1}, "vneg.voltage.4v0", "flying capacitor C7"),
        (PARTS, {"led2.open": 1}, "led2.continuity", "U3 ball E1"),
        (PARTS, {"vpos.gain": 0.97}, "vpos.voltage.4v0", "replace the chip U3 (the value is too low)"),
    ],
)
def test_a_wrong_or_shorted_part_fails_and_is_named_by_its_designator(parts, settings, name, words):
    outcome, failed, reason = verdict(plan_of("lm36274", parts=parts), settings)
    assert (outcome, failed) == ("FAIL", name)
    assert words in reason


@pytest.mark.parametrize("settings", [{"led2.vf": 2.58}, {"led2.leds_shorted": 1, "led.vf": 3.6}])
def test_one_shorted_led_among_a_boards_own_fails(settings):
    outcome, name, reason = verdict(plan_of("lm36274", **OWN).only(["continuity"]), settings)
    assert (outcome, name) == ("FAIL", "led2.below_other_strings")
    assert "shorted" in reason


@pytest.mark.parametrize(
    ("other", "settings", "outcome", "words"),
    [
        ([2e-6, 2e-6], {}, "PASS", ""),
        ([38e-6, 42e-6], {}, "PASS", ""),
        ([38e-6, 42e-6], {"vin.leak": 10e-6}, "FAIL", "VIN leaks"),
        ([30e-6, 55e-6], {"other.absent": 1}, "FAIL", "too little"),
        ([0.02, 0.03], {}, "PASS", ""),
    ],
)
def test_the_idle_limits_follow_the_stated_load(other, settings, outcome, words):
    found = verdict(plan_of("lm36274", board={"other_current": other}).only(IDLE), settings)
    assert found[0] == outcome and words in found[2]


def test_a_leak_that_empties_the_input_capacitor_is_not_blamed_on_the_meter():
    settings = {"spread": 0, "vin.leak": 1e-3}
    record = run_one(plan_of("lm3630a").only([*IDLE, "input_capacitor"]), settings, keep_going=True)
    assert record.outcome == "FAIL" and "VIN leaks" in record.reason
    assert "leak empties" in next(each.note for each in record.steps if each.name == "input_capacitor")


@pytest.mark.parametrize("amps", [0.3e-3, 1e-3])
def test_a_load_that_only_the_limits_allow_for_does_not_fail_the_input_capacitor(amps):
    plan = shipped("lm3630a").only([*IDLE, "input_capacitor"])
    names = [f"supply.{each}" for each in IDLE]
    plan = plan.with_limits({name: replace(plan.limits[name], high=2e-3) for name in names})
    outcome, _, reason = verdict(plan, {"spread": 0, "vin.leak": amps, "vin.farads": 2.2e-6})
    assert outcome == "ERROR" and f"own {1e3 * amps:g} mA" in reason and "[board]" in reason


@pytest.mark.parametrize("pullup_to", ["vin", 3.3, 1.8])
@pytest.mark.parametrize(("leak", "outcome"), [(0, "PASS"), (50e-6, "FAIL")])
def test_a_boards_own_pull_ups_neither_fail_it_nor_hide_a_leak(pullup_to, leak, outcome):
    plan = plan_of("lm36274", board={"pullup_ohms": 4700, "pullup_to": pullup_to}).only(IDLE)
    assert verdict(plan, {"vin.leak": leak})[0] == outcome


@pytest.mark.parametrize(("leak", "outcome"), [(0, "PASS"), (10e-6, "FAIL")])
def test_a_tied_hwen_draws_its_pull_downs_current(leak, outcome):
    record = run_one(plan_of("lm36274", hwen="tied").only(IDLE), {"spread": 0, "vin.leak": leak})
    assert record.outcome == outcome
    assert values(record)["supply.standby_current"] == pytest.approx(1e-6 + 3.6 / 300e3 + leak, rel=0.1)


@pytest.mark.parametrize("chip", ["lm36274", "lm3630a"])
def test_a_board_with_everything_passes(chip):
    assert verdict(plan_of(chip, **AS_BUILT), {"world": 3}) == ("PASS", "", "")


@pytest.mark.slow
@pytest.mark.parametrize("chip", CHIPS)
@pytest.mark.parametrize("leds", ["fixture", "board"])
@pytest.mark.parametrize("rating", [0.005, 0.015])
def test_no_step_gives_the_leds_more_than_their_rating(chip, leds, rating):
    record = run_one(plan_of(chip, "full", leds=leds, board={"led_max_current": rating}))
    assert record.outcome == "PASS", record.reason
    assert_unharmed(record)
    assert max(each for name, each in values(record).items() if ".current." in name) <= rating


@pytest.mark.parametrize("seed", range(4))
def test_an_lm3630a_is_not_failed_for_an_offset_that_its_datasheet_allows(seed):
    record = run_one(shipped("lm3630a").only(["brightness_walk"]), {"sink.offset": 20e-6}, seed=seed)
    assert record.outcome == "PASS", record.reason
    assert abs(values(record)["led1.current.exp_min"] - 60e-6) > 10e-6


@pytest.mark.parametrize(
    ("table", "line", "words"),
    [
        ("[board]\nother_current = [55e-6, 30e-6]", 3, "the least and then the most"),
        ("[board]\nother_current = [30, 55]", 3, "give amperes"),
        ('[board]\npullup_ohms = 4700\npullup_to = "vcc"', 4, 'give "vin", or a number'),
        ("[board]\npullup_to = 3.3", 3, "give pullup_ohms too"),
        ("[board]\nled_max_current = 0.02\nfull_load = 0.025", 4, "above led_max_current"),
        ("[board]\nfull_load = 20", 3, "gives at most"),
        ("supply_limit = 0.5\n[board]\nfull_load = 0.03", 4, "too much for a supply_limit"),
        ("[board]\nfullload = 0.02", 3, "did you mean full_load"),
        ('[parts]\nvpso = { ref = "C5" }', 3, "did you mean vpos"),
        ("[parts]\nvpos = { farads = 10 }", 3, "farads"),
    ],
)
def test_a_bad_table_is_refused_with_its_line(cli, tmp_path, table, line, words):
    (tmp_path / "p.toml").write_text(f'chip = "lm36274"\n{table}\n')
    result = cli("limits --product p.toml")
    assert result.code == 2
    assert f"line {line}" in result.err and words in " ".join(result.err.split()), result.err


def test_the_lab_and_doctor_know_that_a_board_with_its_own_leds_has_no_shunts(cli, tmp_path):
    (tmp_path / "own.toml").write_text('chip = "lm36274"\nleds = "board"\nleds_per_string = 6\n')
    poke = cli("lab poke --sim --product own.toml 0x08=0x17 led1.current")
    assert poke.code == 2 and "its own LEDs" in poke.err
    assert cli("doctor --sim --product own.toml --db r.db").code == 0
