"""`[tuning.STEP]`, and `station plan`, which shows it."""

import re
from collections import defaultdict
from dataclasses import replace

import pytest

from sequences.engine.tuning import Tuning
from sequences.plan import BUILT_IN
from tests.bad_boards import faults
from tests.harness import BENCHES, CHIPS, assert_unharmed, line, plan_of, run_one, shipped


def everything_at(end):
    return {name: {each.name: getattr(each, end) for each in step.tuning} for name, step in BUILT_IN.items()}


@pytest.mark.parametrize(
    ("table", "line_number", "words"),
    [
        ("[tuning.bridgse]\nsettle = 0.1", 2, ["did you mean bridges?", "power_up, identity"]),
        (
            "[tuning.bridges]\nsetle = 0.1",
            3,
            ["did you mean settle?", "settle (0 to 0.5 s), cycles (0 to 10"],
        ),
        ("[tuning.bridges]\ncycles = 1\nsearch_step = 0.01", 4, ["no such setting", "cycles (0 to 10"]),
        ("[tuning.bridges]\nsettle = 20", 3, ["from 0 to 0.5 s, not 20"]),
        ("[tuning.bridges]\nsettle = -0.01", 3, ["from 0 to 0.5 s"]),
        ("[tuning.bridges]\nsettle = nan", 3, ["from 0 to 0.5 s"]),
        ("[tuning.bridges]\nsettle = '20 ms'", 3, ["from 0 to 0.5 s"]),
        ("[tuning.bridges]\ncycles = true", 3, ["a whole number from 0 to 10"]),
        ("[tuning.bridges]\ncycles = 1.5", 3, ["a whole number from 0 to 10"]),
        ("[tuning.identity]\nsettle = 0\n[tuning.bridges]\nsettle = 9", 5, ["from 0 to 0.5 s"]),
        (
            "[tuning.bridges]\nsettle = 0\n[tuning.bias_overload]\noverload_timeout = 1",
            5,
            ["0.01 to 0.05 s", "carries"],
        ),
        ("[tuning]\nbridges.settle = 9", 3, ["from 0 to 0.5 s"]),
        ("[tuning]\nsettle = 0.02", 3, ["[tuning.STEP]"]),
    ],
)
def test_a_bad_setting_is_refused_with_its_line_and_what_is_allowed(cli, tmp_path, table, line_number, words):
    (tmp_path / "p.toml").write_text(f'chip = "lm36274"\n{table}')
    result = cli("run --sim --product p.toml --serial A --db r.db")
    assert result.code == 2
    assert [each for each in (f"p.toml, line {line_number}:", *words) if each not in result.err] == []
    assert not (tmp_path / "r.db").exists()


def bridges_with(**tuning):
    with line(plan_of("lm36274", tuning={"bridges": tuning}).only(["bridges"])) as runner:
        runner.trace = True
        record = runner.run("A")
    assert record.outcome == "PASS"
    return record


def test_settle_waits_after_each_relay_and_cycles_sets_the_aperture_of_that_step_alone():
    usual, settled, slow = bridges_with(), bridges_with(settle=0.1), bridges_with(cycles=10)
    # The meter goes to four pins and BL_OUT.
    assert settled.steps[-1].duration_s - usual.steps[-1].duration_s == pytest.approx(0.5, abs=0.05)
    assert settled.steps[0].duration_s == pytest.approx(usual.steps[0].duration_s)
    before, _, during = slow.transcript.partition("== bridges ==")
    assert (re.findall(r"DC:NPLC ([\d.]+)", during), "DC:NPLC 10" in before) == (["10"], False)
    assert len({usual.recipe, settled.recipe, slow.recipe}) == 3
    assert usual.recipe_content["tuning"]["bridges"] == {"settle": 0, "cycles": 0}


def test_a_longer_timeout_passes_a_board_that_is_slower_than_any_that_was_foreseen():
    def outcome(**tuning):
        plan = plan_of("lm36274", pins=["lcm_en1"], tuning={"lcm_en1_pin": tuning}).only(["lcm_en1_pin"])
        # With 10 kΩ and 80 µF, VPOS takes about a second to fall to 30 %.
        slow = plan.with_limits(
            {"vpos.discharge_current": replace(plan.limits["vpos.discharge_current"], low=0.0)}
        )
        return run_one(slow, {"vpos.discharge": 10e3, "vpos.farads": 80e-6}).outcome

    assert (outcome(), outcome(timeout=3)) == ("FAIL", "PASS")


def test_a_finer_search_step_gives_a_finer_threshold():
    def uncertainty(step):
        plan = plan_of("lm36923h", strings=[1], tuning={"ovp_thresholds": {"search_step": step}})
        return run_one(plan.only(["ovp_thresholds"])).steps[-1].measurements[0].uncertainty

    assert uncertainty(0.01) < 0.5 * uncertainty(0.1)


@pytest.mark.slow
def test_a_step_declares_exactly_the_settings_that_it_reads(monkeypatch):
    read, look_up = defaultdict(set), Tuning.__getitem__
    boards = [
        (shipped("lm36274", "full"), {"ovp.shift": 0.3}),
        (shipped("lm3630a", "full"), {}),
        (
            plan_of("lm36274", "full", strings=[1], leds_per_string=8, eeprom={"model": "24C02"}),
            {"led.vf": 2.8},
        ),
        (plan_of("lm36274", "full", strings=[1, 2], leds="board"), {}),
        *(
            (shipped("lm36274", "full").only([step]), {"open_detect.dead": 1})
            for step in ("open_short", "ovp_shutdown")
        ),
    ]
    for plan, settings in boards:
        with line(plan, settings) as runner:

            def spy(tuning, setting, person=runner.station.rack.person):
                read[person.step].add(setting.name)
                return look_up(tuning, setting)

            monkeypatch.setattr(Tuning, "__getitem__", spy)
            runner.run("A")
    assert dict(read) == {name: {each.name for each in step.tuning} for name, step in BUILT_IN.items()}


@pytest.mark.slow
@pytest.mark.parametrize("bench", BENCHES)
@pytest.mark.parametrize("chip", CHIPS)
@pytest.mark.parametrize("end", ["least", "most"])
def test_a_good_board_passes_with_every_setting_at_either_end_of_its_range(chip, bench, end):
    record = run_one(
        plan_of(chip, "full", pins=shipped(chip).product.pins, tuning=everything_at(end)), bench=bench
    )
    assert record.outcome == "PASS", record.reason
    assert_unharmed(record)


@pytest.mark.slow
@pytest.mark.parametrize("chip", ["lm36274", "lm36923h"])
@pytest.mark.parametrize("end", ["least", "most"])
def test_no_tuning_passes_or_harms_a_bad_board(chip, end):
    with line(plan_of(chip, pins=shipped(chip).product.pins, tuning=everything_at(end))) as runner:
        for settings, _, _ in faults(chip):
            runner.station.next_board = {"spread": 0, **settings}
            record = runner.run("A")
            assert (record.outcome, record.sim["violations"]) == ("FAIL", []), (settings, record.reason)


def test_the_plan_lists_what_a_run_does(cli, tmp_path):
    (tmp_path / "p.toml").write_text('chip = "lm3630a"\n[tuning.bridges]\nsettle = 0.02\ncycles = 2')
    steps = cli("plan --product p.toml --json").json
    record = cli("run --sim --product p.toml --serial A --db r.db --json").json
    assert [each["step"] for each in steps] == [each["name"] for each in record["steps"]]
    assert {(each["step"], name) for each in steps for name in each["measurements"]} == {
        (each["step"], each["name"]) for each in record["measurements"]
    }
    (bridges,) = (each for each in steps if each["step"] == "bridges")
    assert (bridges["needs"], bridges["tuning"]) == (["identity"], {"settle": 0.02, "cycles": 2})
    assert all({"settle", "cycles"} <= each["tuning"].keys() for each in steps)
    assert "settle = 0.02, cycles = 2" in cli("recipe --db r.db", record["recipe"]).out
    shown = cli("plan bridges --product p.toml").out
    assert all(each in shown for each in ("led1.dark_voltage", "<= 1 V", "[tuning.bridges]", "0 to 0.5 s"))
    assert "continuity" not in shown
    assert cli("plan bridge --product p.toml").code == 2


@pytest.mark.parametrize(
    ("step", "untested"),
    [
        ("bridges", ["the backlight"]),
        ("led_current", ["the backlight"]),
        ("bias_accuracy", ["the rail VPOS", "the rail VNEG"]),
        ("registers", ["the backlight", "the rail VPOS", "the rail VNEG"]),
        ("ovp_thresholds", []),
    ],
)
def test_a_skip_says_what_it_leaves_untested_before_the_first_board(cli, tmp_path, step, untested):
    (tmp_path / "p.toml").write_text(f'chip = "lm36274"\n[skip]\n{step} = "it fails"')
    for result in (cli("run --sim --product p.toml --db r.db", stdin=""), cli("plan --product p.toml")):
        assert re.findall(r"(the [\w ]+?) untested", result.err.partition("leaves")[2]) == untested


def test_the_record_of_such_a_board_says_so_too():
    record = run_one(plan_of("lm3630a", skip={"bridges": "it fails"}))
    assert record.outcome == "PASS"
    assert ["leaves the backlight untested" in each for each in record.warnings] == [True]
