from pathlib import Path

import pytest

from tests.worlds import qualified

QUALIFY = "qualify --sim --product lm3630a --db r.db"


def test_it_measures_the_bench_is_stored_and_stays_out_of_yield(cli):
    result = cli(QUALIFY, "--json", "--sim-set", "hum=0.001", "--sim-set", "vin.farads=47e-6")
    found = result.json
    assert (result.code, found["problems"]) == (0, [])
    assert found["hum"] == pytest.approx(0.001, rel=0.25)
    assert found["farads"] == pytest.approx({"vin": 47e-6, "bl_out": 1e-6}, rel=0.25)
    assert found["string_volts"] == pytest.approx({"led1": 5 * 3.1, "led2": 5 * 3.1}, rel=0.03)
    row = next(each for each in found["measurements"] if each["name"] == "ovp.threshold.24v")
    assert 0 < row["repeatability"] < 0.04 and 0 < row["quick_error"] < 0.05 and 0 < row["margin"] < 1
    (group,) = cli("yield --json --db r.db").json
    assert (group["boards"], group["qualify"]) == (0, 5)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"hum": 0.004}, "of hum"),
        ({"bl_out.farads": 20e-6}, "BL_OUT has"),
        ({"led2.vf": 2.5}, "The LEDs on LED2"),
        ({"bench.slowness": 70}, "fastest reading"),
    ],
)
def test_it_says_what_lies_outside_the_proven_ranges(settings, words):
    (problem,) = qualified("lm3630a", settings, repeats=1)[0]["problems"]
    assert words in problem


def test_a_rough_number_is_near_its_limit_only_if_its_best_reading_is():
    # The usual reading of `diverted_current` scatters on this bench. One near the limit would be taken again.
    assert qualified("lm36923h", {"world": 2})[0]["problems"] == []


def test_a_bad_board_is_a_problem_and_exit_3(cli):
    result = cli(QUALIFY, "--sim-set", "led1.open=1")
    assert result.code == 3
    assert "PROBLEM: The board did not pass. FAIL: LED1 open" in result.out


def test_it_leaves_the_boards_constants_and_own_steps_alone(cli):
    Path("own.py").write_text("def boom(test):\n    raise RuntimeError\n")
    Path("p.toml").write_text(
        'chip = "lm3630a"\nstrings = [1]\n[eeprom]\nmodel = "24C02"\n'
        '[[steps]]\ncall = "own:boom"\nchecks = ["x"]\n'
    )
    assert cli("qualify --sim --product p.toml --db r.db").code == 0
    steps = {step["name"] for run in cli("show QUALIFY --json --db r.db").json for step in run["steps"]}
    assert "survey" in steps and not steps & {"boom", "calibration", "store_constants"}
