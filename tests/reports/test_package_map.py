"""The map of the package in a board's HTML record."""

import re
from pathlib import Path
from xml.etree import ElementTree

import pytest

from reports.package_map import suspect_balls
from station.queries.board import package_of
from tests.harness import CHIPS, line, made_up, plan_of, run_one, shipped, store_runs

# From the table of pin functions in each datasheet, by rows from A and columns from 1.
LM36274 = (
    "VNEG C- CP_GND C+ / IN LCM_EN2 LCM_EN1 VPOS / LED4 SCL SDA LCM_OUT / LED3 PWM HWEN LCM_SW / "
    "LED2 AGND LCM_GND BL_GND / LED1 BL_OUT BL_SW BL_SW"
)
DATASHEETS = {
    "lm36274": LM36274,
    "lm36273": LM36274.replace("LED4", "NC"),
    "lm36923h": "LED1 ASEL GND / LED2 SDA SW / LED3 SCL OUT / PWM HWEN IN",
    "lm3630a": "SDA SCL SW / HWEN INTN GND / PWM SEL IN / OVP ILED2 ILED1",
}


def page_of(cli, serial="SN1"):
    result = cli(f"report --serial {serial} --db r.db --out -")
    assert result.code == 0, result.err
    return result.out


def drawing_in(page):
    return ElementTree.fromstring(re.search(r'<figure class="package">\s*(<svg.*?</svg>)', page, re.S)[1])


def marked_in(page):
    """Return the balls that are drawn in black."""
    balls = drawing_in(page).findall("g")
    return {each.get("data-ball") for each in balls if each.find("circle[@fill='#000']") is not None}


def failed_with(note, step="continuity", name="led1.continuity", **fields):
    record = made_up("SN1", "FAIL", name=name, **fields)
    record.steps[0].name = record.failures[0].step = step
    record.failures[0].note = note
    return record


@pytest.mark.parametrize("chip", CHIPS)
def test_the_map_has_the_datasheets_balls_as_seen_from_the_top(cli, chip):
    run_one(chip, {"ball.open": "D1" if chip == "lm3630a" else "B1"}, db=Path("r.db"))
    page = page_of(cli)
    drawing, places, pins = drawing_in(page), {}, {}
    for ball in drawing.findall("g"):
        name, *signals = (each.text for each in ball.findall("text"))
        places[name] = tuple(map(int, re.findall(r"\d+", ball.get("transform"))))
        pins[name] = signals[-1].strip("()")
    rows = dict(zip("ABCDEF", map(str.split, DATASHEETS[chip].split("/")), strict=False))
    assert pins == {f"{row}{n}": pin for row, names in rows.items() for n, pin in enumerate(names, 1)}
    xs, ys = (sorted({place[axis] for place in places.values()}) for axis in (0, 1))
    assert all(f"{'ABCDEF'[ys.index(y)]}{xs.index(x) + 1}" == name for name, (x, y) in places.items())
    assert sorted(each.text for each in drawing.findall("text")) == [*"1234"[: len(xs)], *rows]
    corner = re.match(r"M(\d+) (\d+)", drawing.find("path[@class='a1-mark']").get("d"))
    assert int(corner[1]) < xs[0] and int(corner[2]) < ys[0]
    assert f"The {chip.upper()} (DSBGA) seen from the top" in page
    assert ("D1" if chip == "lm3630a" else "B1") in marked_in(page)


def test_a_bridge_marks_both_balls_and_lists_them_in_words(cli):
    run_one("lm3630a", {"ball.bridge": "D2-D3"}, db=Path("r.db"))
    page = page_of(cli)
    assert marked_in(page) == {"D2", "D3"}
    assert "Suspect balls, in black: D2&nbsp;(LED2), D3&nbsp;(LED1)." in page


def test_a_parts_designator_is_not_taken_for_a_ball(cli):
    parts = {"chip": {"ref": "A1"}, "diode": {"ref": "D1"}, "vin": {"ref": "C2"}, "bl_out": {"ref": "C3"}}
    record = run_one(plan_of("lm36274", parts=parts), {"vin.short": 1}, db=Path("r.db"))
    assert all(each["ref"] in record.reason for each in parts.values())
    assert marked_in(page_of(cli)) == {"B1", "F3", "F4", "F2", "D4", "C4"}  # IN, and both boosts


@pytest.mark.parametrize(
    ("note", "balls"),
    [
        ("check ball F3 and F4", ["F3", "F4"]),
        ("check ball B4 and C3", ["B4"]),
        ("check ball G9, ball A12 and the trackball A1", []),
    ],
)
def test_only_the_chips_own_balls_are_read_from_a_note(note, balls):
    assert suspect_balls(package_of("lm36274"), failed_with(note).failures) == balls


def test_an_overload_in_a_users_step_has_the_stations_own_diagnosis():
    record = failed_with("check PWM (ball C1)", step="mine", name="supply.within_limit")
    assert suspect_balls(package_of("lm3630a"), record.failures) == ["C1"]


@pytest.mark.parametrize(
    "record",
    [
        failed_with("check U7 ball A1", step="mine", name="sensor.volts"),
        failed_with("check ball A1", chip="a_later_chip"),
        failed_with("replace the chip"),
    ],
    ids=["a user's step", "an unknown chip", "no ball"],
)
def test_a_diagnosis_without_a_known_ball_has_no_map(cli, record):
    store_runs("r.db", [record])
    page = page_of(cli)
    assert f"<li>{record.failures[0].note}</li>" in page and "Suspect balls" not in page


def test_a_failure_that_was_cleared_marks_no_ball(cli):
    for settings in ({"ball.open": "A1"}, {"sda.stuck": 1}, {}, {"ball.open": "B1"}):
        run_one("lm36923h", settings, db=Path("r.db"))
    assert marked_in(page_of(cli)) == {"B1"}


@pytest.mark.slow
@pytest.mark.parametrize("chip", CHIPS)
def test_every_open_ball_and_an_end_of_every_bridge_is_marked(chip):
    package, missed, passed = package_of(chip), [], []
    with line(shipped(chip), {"spread": 0}) as runner:
        defects = [
            each for each in runner.station.defects() if each.key.startswith("ball.") and not each.harmless
        ]
        for defect in defects:
            for case in defect.cases(chip):
                runner.station.next_board = {**defect.settings, **case}
                record = runner.run("SN1")
                if record.outcome == "PASS":
                    passed.append(defect)
                elif not set(defect.value.split("-")) & set(suspect_balls(package, record.failures)):
                    missed.append((str(defect), case, record.reason))
    assert defects and missed == []
    assert [str(each) for each in passed if not each.hidden_by] == []
