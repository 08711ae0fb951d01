"""Every analogue decision is a stored number with a named limit, and some of those protect the board."""

import re
from dataclasses import replace
from fnmatch import fnmatchcase

import pytest

from sequences.descriptions import describe
from tests.harness import CHIPS, assert_unharmed, line, plan_of, run_one, shipped, values

# These come from a register, a logic level, or measurements that are recorded in their own right.
NOT_ANALOGUE = (
    *("i2c.*_idle", "chip.acknowledge", "chip.reset_values", "chip.register_patterns", "chip.*_reset"),
    *("pin.intn", "ovp.interrupt", "ovp.trips", "boost.carries_full_load", "cal.eeprom"),
)
PLANS = {
    "lm36274": plan_of("lm36274", "full", strings=[1, 2], pins=["pwm", "lcm_en1", "lcm_en2"]),
    "own LEDs": plan_of("lm36274", "full", strings=[1, 2], leds="board", eeprom={"model": "24C02"}),
    "no bleeder": plan_of("lm36923h", "full", strings=[1], supply_limit=0.3),
    "no SMU on BL_OUT": plan_of("lm3630a", skip={"output_capacitor": "no relay"}),
}
TWO_LEDS = 'chip = "lm36274"\nleds_per_string = 2\nvin = 5.0\nstrings = [1]\n'


def test_every_check_follows_from_numbers_unless_nothing_analogue_decides_it():
    for plan in (*PLANS.values(), *(shipped(chip, "full") for chip in CHIPS)):
        limits = plan.limits.values()
        bare = {each.name for each in limits if each.is_check} - {each.supports for each in limits}
        if len(plan.product.strings) == 1:
            bare.remove("led1.isolation")  # there is no other string to be bridged to
        assert [name for name in bare if not any(fnmatchcase(name, each) for each in NOT_ANALOGUE)] == []
        assert [each.name for each in limits if not describe(each.name)] == []


def one_number_of_each_kind():
    found = {}
    for product, plan in PLANS.items():
        for name, limit in plan.limits.items():
            if limit.supports:
                found.setdefault(re.sub(r"led\d|v(pos|neg)|en\d|wake\d", "", name), (product, name))
    return found.values()


@pytest.mark.parametrize(("product", "name"), one_number_of_each_kind())
def test_a_check_fails_when_its_number_misses_the_limit_in_force(product, name):
    plan = PLANS[product].only([PLANS[product].step_of(name)])
    limit = plan.limits[name]
    # No board gives a value between these.
    impossible = replace(limit, low=1e5, high=2e5) if limit.low is not None else replace(limit, high=-1e3)
    record = run_one(plan.with_limits({name: impossible}), {"spread": 0})
    assert_unharmed(record)
    assert record.outcome == "FAIL", record.reason
    assert [each.name for each in record.failures[:2]] == [limit.supports, name]
    assert values(record)[name] is not None


def run(cli, tmp_path, product, *more):
    (tmp_path / "p.toml").write_text(product)
    return cli("run --sim --product p.toml --serial A --db r.db --json", *more)


def test_a_good_board_whose_pins_float_high_passes_once_that_limit_is_changed(cli, tmp_path):
    failed = [
        each
        for each in run(cli, tmp_path, TWO_LEDS, "--sim-set=led.vf=2.7").json["measurements"]
        if each["verdict"] == "FAIL"
    ]
    assert [each["name"] for each in failed] == ["led1.unbridged", "led1.dark_voltage"]
    assert 1.0 < failed[1]["value"] < 1.4
    (tmp_path / "l.csv").write_text("name,low,high,unit\nled1.dark_voltage,,1.5,V")
    assert [each["now"] for each in cli("rejudge --db r.db --limits l.csv --json").json["changed"]] == [
        "RETEST"
    ]
    changed = TWO_LEDS + '[limits]\n"led*.dark_voltage" = { high = 1.5, reason = "two LEDs from 5 V" }'
    assert run(cli, tmp_path, changed, "--sim-set=led.vf=2.7").json["outcome"] == "PASS"
    assert "passed only a looser limit" in cli("status A --db r.db").out
    assert cli("disposition A waive --by Ana --db r.db --reason", "The limit was wrong.").code == 0
    assert cli("status A --db r.db").code == 0


def test_a_bridge_to_a_logic_pin_still_fails_at_the_loosest_limit():
    plan = shipped("lm36274")
    loosest = replace(plan.limits["led4.dark_voltage"], high=1.5)
    record = run_one(plan.with_limits({loosest.name: loosest}), {"ball.bridge": "C1-C2"})
    assert_unharmed(record)
    assert record.failures[0].name == "led4.unbridged"


@pytest.mark.parametrize(
    ("chip", "limit", "why"),
    [
        ("lm36274", '"led1.dark_voltage" = { high = 1.9, reason = "r" }', "would overstress that net"),
        ("lm36274", '"led1.dark_ohms" = { low = 1, reason = "r" }', "would overdrive a string"),
        (
            "lm36923h",
            '"supply.enabled_current" = { high = 0.5, reason = "r" }',
            "must not be given full power",
        ),
    ],
)
def test_a_limit_that_protects_the_board_cannot_be_loosened(cli, tmp_path, chip, limit, why):
    result = run(cli, tmp_path, f'chip = "{chip}"\n[limits]\n{limit}')
    assert result.code == 2
    assert all(each in result.err for each in ("line 3", "protects the board", why))


def test_a_limit_that_protects_the_board_can_be_tightened_with_no_reason(cli, tmp_path):
    (tmp_path / "l.csv").write_text("name,low,high,unit\nled1.dark_voltage,,300,mV\n")
    found = {each["name"]: each for each in cli("limits --product lm36274 --limits l.csv --json").json}
    assert found["led1.dark_voltage"]["high"] == 0.3


@pytest.mark.parametrize(
    ("name", "unit", "defect"),
    [
        ("supply.power_up_current", "A", "vin.short=1"),
        ("bl_out.dark_current", "A", "led1.ground=1"),
        ("vpos.dark_current", "A", "vpos.short=1"),
        ("bl_out.dark_voltage", "V", "diode.open=1"),
        ("bl_out.capacitance", "F", "bl_out.farads=0"),
        ("led1.string_voltage", "V", "led1.short=1"),
    ],
)
def test_an_earlier_releases_file_that_removes_such_a_limit_loads_and_the_board_is_still_safe(
    cli, tmp_path, name, unit, defect
):
    (tmp_path / "l.csv").write_text(f"name,low,high,unit,reason\n{name},,,{unit},it fails good boards\n")
    result = run(cli, tmp_path, 'chip = "lm36274"', "--limits=l.csv", f"--sim-set={defect}")
    assert f"{name} protects the board" in result.err
    assert next(each["name"] for each in result.json["measurements"] if each["verdict"] == "FAIL") == name
    assert result.json["sim"] == {"violations": [], "safe": True}


def test_the_ohmmeter_finds_a_grounded_pin_through_the_fixtures_tap():
    record = run_one(plan_of("lm36274", skip={"output_capacitor": "no relay"}), {"led1.ground": 1})
    assert 100 < values(record)["led1.dark_ohms"] < 105
    assert (record.outcome, record.sim) == ("FAIL", {"violations": [], "safe": True})


def test_a_failure_that_only_the_ohmmeter_saw_is_cleared_on_a_bench_that_needs_none(tmp_path):
    db = tmp_path / "r.db"
    without = plan_of("lm3630a", skip={"output_capacitor": "no relay"})
    assert "led1.dark_ohms" in [each.name for each in run_one(without, {"led1.ground": 1}, db=db).failures]
    with line("lm3630a", db=db) as runner:
        record = runner.run("SN1")
    assert "led1.dark_ohms" not in values(record)
    assert (record.outcome, record.hold) == ("PASS", "")


def test_the_uncertainty_of_a_floating_pin_covers_the_mains_that_it_picks_up():
    plan = shipped("lm36274").only(["bridges"])
    still = values(run_one(plan, {"spread": 0, "pickup": 0}))
    with line(plan, {"spread": 0, "pickup": 2, "mains.drift": 1e-3}) as runner:
        records = [runner.run(f"SN{n}") for n in range(5)]
    pins = [
        each for one in records for each in one.measurements if fnmatchcase(each.name, "led?.dark_voltage")
    ]
    assert len(pins) == 20
    assert [each for each in pins if abs(each.value - still[each.name]) > each.uncertainty] == []
