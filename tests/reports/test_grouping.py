"""--by, the Pareto of causes, control limits and gauge studies, on histories worked out by hand."""

import csv
import io
from datetime import UTC, datetime
from random import Random

import pytest

from db.yields import cause_of
from reports.statistics import chance_of_so_many_failures
from tests.harness import START, made_up, run_one, store_runs


def at(when, serial, outcome="PASS", **fields):
    minutes = (datetime.fromisoformat(when).replace(tzinfo=UTC) - START).total_seconds() / 60
    return made_up(serial, outcome, minutes, **fields)


def boards(ask, words):
    return {each["group"]: each["boards"] for each in ask(f"yield --json {words}").json}


def test_yield_by_two_keys_groups_by_both(ask):
    places = [("L1", "s1"), ("L1", "s1"), ("L1", "s2"), ("L2", "s1")]
    ask.add(made_up(f"A{n}", minute=n, lot=lot, station=name) for n, (lot, name) in enumerate(places))
    assert boards(ask, "--by lot --by station") == {"L1 / s1": 2, "L1 / s2": 1, "L2 / s1": 1}
    assert boards(ask, "--by STATION,lot --by lot") == {"s1 / L1": 2, "s1 / L2": 1, "s2 / L1": 1}
    assert ask("yield --json --by lot --by station").json[0]["by"] == {"lot": "L1", "station": "s1"}
    assert ask("yield --by lot --by station").out.splitlines()[1].split()[:3] == ["Lot", "Station", "Boards"]
    assert [ask(f"{each} --by lots").code for each in ("yield", "pareto", "capability")] == [2, 2, 2]
    assert ask("yield --by cause").code == 2


def test_periods_follow_the_zone_the_iso_calendar_and_the_shifts(ask, monkeypatch):
    times = ["2026-12-31 21:59:59", "2026-12-31 22:00", "2027-01-01 05:59", "2027-01-04 07:10"]
    ask.add(at(when, f"A{n}") for n, when in enumerate(times))
    assert boards(ask, "--by week --tz UTC") == {"2026-W53": 3, "2027-W01": 1}
    assert boards(ask, "--by shift --tz UTC") == {
        "2026-12-31 14:00": 1,
        "2026-12-31 22:00": 2,
        "2027-01-04 06:00": 1,
    }
    assert boards(ask, "--by hour --tz Asia/Kathmandu") == {  # which is 5:45 ahead
        "2027-01-01 03:00": 2,
        "2027-01-01 11:00": 1,
        "2027-01-04 12:00": 1,
    }
    monkeypatch.setenv("STATION_SHIFTS", "19:10,7:10")
    assert boards(ask, "--by shift --tz UTC") == {"2026-12-31 19:10": 3, "2027-01-04 07:10": 1}
    assert "Shifts start at 07:10, 19:10" in ask("pareto --by shift").out
    assert [ask("yield --by shift --shifts", each).code for each in ("25:00", "6;14", "6,", "")] == [2] * 4


def test_a_night_shift_stays_together_when_the_clocks_change(ask):
    # Berlin goes from UTC+2 to UTC+1 at 01:00 UTC, so this shift lasts from 20:00 to 05:00 UTC.
    times = [
        "2026-10-24 20:00",
        "2026-10-25 00:30",
        "2026-10-25 01:30",
        "2026-10-25 04:59",
        "2026-10-25 05:00",
    ]
    ask.add(at(when, f"A{n}") for n, when in enumerate(times))
    assert boards(ask, "--by shift --tz Europe/Berlin") == {"2026-10-24 22:00": 4, "2026-10-25 06:00": 1}
    # 02:15 comes twice, and the second time is after a shift that began at the first 02:30.
    ask.add([at("2026-10-25 01:15", "B")])
    assert boards(ask, "--by shift --tz Europe/Berlin --shifts 2:30")["2026-10-25 02:30"] == 5


@pytest.mark.parametrize("command", ["yield", "pareto", "capability"])
def test_each_group_has_the_figures_of_its_filter(ask, command):
    rng = Random(1)
    ask.add(
        made_up(
            f"A{rng.randrange(150)}",
            rng.choice(["PASS", "PASS", "FAIL"]),
            37 * n,
            rng.gauss(5.4, 0.02),
            name=rng.choice(["a", "b"]),
            station=rng.choice(["s1", "s2"]),
            site=rng.choice([1, 2]),
        )
        for n in range(110)
    )
    grouped = ask(f"{command} --json --tz UTC --by station --by site --by day").json
    for by in {tuple(each["by"].values()) for each in grouped}:
        flags = "--station {} --site {} --since {} --until {}".format(*by, by[2])
        its = [each | {"group": "all", "by": {}} for each in grouped if tuple(each["by"].values()) == by]
        assert its == ask(f"{command} --json --tz UTC {flags}").json


def test_open_strings_count_together_and_apart_from_shorted_ones(cli):
    for serial, defect in enumerate(["led1.open", "led2.open", "led2.short"]):
        run_one("lm3630a", {defect: 1}, f"A{serial}", db="r.db")
    causes = [(each["name"], each["boards"]) for each in cli("pareto --by cause --json --db r.db").json]
    assert causes == [("LEDn open", 2), ("LEDn shorted to BL_OUT", 1)]
    assert [each["boards"] for each in cli("pareto --json --db r.db").json] == [1, 1, 1]


@pytest.mark.parametrize(
    ("name", "note", "cause"),
    [
        ("led3.luminance", "", "ledn.luminance"),
        ("a", "LED2 is held at 1.8 V with the LEDs off: check it", "LEDn is held at … V with the LEDs off"),
        ("a", "LED1 (ball F1) is bridged to LED2 (ball E1)", "LEDn is bridged to LEDn"),
        ("a", "check the probe first, as it is not Kelvin; then: VPOS sags: check C5", "VPOS sags"),
        ("a", "too dim (the value is too low)", "too dim"),
    ],
)
def test_a_cause_is_the_diagnosis_without_its_details(name, note, cause):
    assert cause_of(name, note) == cause


def steady(count, start=0, center=5.4, **fields):
    """Boards that are in turn 1 mV above and below the center, so that every moving range is 2 mV."""
    return [
        made_up(f"A{n}", minute=n, volts=center + 0.001 * (-1) ** n, **fields)
        for n in range(start, start + count)
    ]


SIGMA = 0.002 / 1.128


@pytest.mark.parametrize(("outcome", "count"), [("FAIL", 1), ("PASS", 1), ("FAIL", 50)])
def test_boards_at_0_volts_signal_and_do_not_move_the_limits(ask, outcome, count):
    bad = [made_up(f"OPEN{n}", outcome, 60.1 + n / 100, volts=0.0) for n in range(count)]
    ask.add([*steady(116), *bad])
    chart = ask("spc vpos --json").json
    assert {each["serial"] for each in chart["signals"]} == {each.serial for each in bad}
    assert (chart["center"], chart["ucl"]) == pytest.approx((5.4, 5.4 + 3 * SIGMA))
    assert (chart["limits_from"], len(chart["points"])) == (116, 116 + count)
    assert "mean 5.4 V" in ask("spc vpos").out


@pytest.mark.parametrize("steps", [0, 3])
def test_a_value_that_comes_in_steps_signals_only_when_it_is_far_off(ask, steps):
    usual = [
        made_up(f"A{n}", minute=n, volts=5.45 if n % 10 == 0 and n < 10 * steps else 5.4) for n in range(60)
    ]
    ask.add([*usual, made_up("OPEN", "FAIL", 30.5, volts=0.0)])
    assert [each["serial"] for each in ask("spc vpos --json").json["signals"]] == ["OPEN"]


def test_limits_say_so_if_they_had_to_come_from_failed_boards(ask):
    ask.add(made_up(f"A{n}", "FAIL", n, volts=6 + n) for n in range(3))
    assert "3 boards, failed ones among them" in ask("spc vpos").out


@pytest.mark.parametrize("baseline", ["--baseline-lot L1", "--baseline-until 2026-03-02T08:30Z"])
def test_frozen_limits_show_a_shift_that_a_lots_own_limits_hide(ask, baseline):
    ask.add([*steady(30), *steady(30, 30, 5.41, lot="L2")])
    assert ask("spc vpos --json --lot L2").json["signals"] == []
    chart = ask(f"spc vpos --json --lot L2 {baseline}").json
    assert (chart["ucl"], chart["frozen"]) == (pytest.approx(5.4 + 3 * SIGMA), True)
    assert len([each for each in chart["signals"] if each["rule"] == 1]) == 30
    assert "frozen from 30 boards" in ask(f"report --out - --lot L2 {baseline}").out
    for words in ("spc vpos", "report --out -"):
        refused = ask(f"{words} --baseline-lot nowhere")
        assert refused.code == 2 and "lot nowhere" in refused.err


def test_last_takes_the_newest_boards(ask):
    ask.add([*steady(30), *steady(10, 30, 5.41)])
    (row,) = ask("capability --json --last 10").json
    assert (row["n"], row["mean"]) == (10, pytest.approx(5.41))


def repeated(serial, outcomes, stations, start):
    return [
        made_up(serial, outcome, start + n, volts=5.4 + start / 1e4 + n / 1e5, station=station)
        for n, (station, outcome) in enumerate((each, one) for each in stations for one in outcomes)
    ]


@pytest.mark.parametrize(
    ("production", "count", "outcomes", "stations", "is_study"),
    [
        (100, 3, ["FAIL", "PASS"], ["s1"], False),  # retests
        (100, 12, ["FAIL", "FAIL"], ["s1"], False),
        (0, 3, ["FAIL", "FAIL"], ["s1"], False),
        (100, 2, ["FAIL", "FAIL"], ["s1", "s2"], False),  # tried again at another station
        (100, 3, ["PASS", "PASS"], ["s1"], False),  # scanned twice by mistake
        (100, 0, [], [], False),
        (100, 10, ["PASS"] * 3, ["s1", "s2"], True),
        (0, 10, ["FAIL"] * 3, ["s1", "s2"], True),
        (0, 2, ["PASS", "PASS"], ["s1"], True),
    ],
)
def test_retests_are_not_a_gauge_study(cli, production, count, outcomes, stations, is_study):
    again = [run for n in range(count) for run in repeated(f"R{n}", outcomes, stations, 200 + 10 * n)]
    store_runs("r.db", [*steady(production), *again])
    result = cli("grr --by station --db r.db")
    assert (result.code, "not a gauge study" in result.err) == ((0, False) if is_study else (2, True))


def test_fishers_test_of_the_lady_tasting_tea():
    assert chance_of_so_many_failures(4, 4, 0, 4) == pytest.approx(1 / 70)
    assert chance_of_so_many_failures(3, 4, 1, 4) == pytest.approx(17 / 70)


def test_capability_and_sql_as_csv(ask):
    ask.add(steady(4, lot="=1+1"))

    def rows(words, *more):
        return list(csv.DictReader(io.StringIO(ask(words, *more).out.removeprefix("\ufeff"))))

    (row,) = rows("capability --csv --by lot")
    assert (row["lot"], row["unit"], float(row["cp"])) == ("'=1+1", "V", pytest.approx(0.162 / 6 / SIGMA))
    query = "SELECT lot, value, site, started_at FROM board_measurements_flat WHERE serial = 'A0'"
    (row,) = rows("sql --csv --raw", query)
    assert datetime.fromisoformat(row.pop("started_at")) == START
    assert row == {"lot": "=1+1", "value": repr(5.4 + 0.001), "site": ""}
    assert [ask(f"capability {flags}").code for flags in ("--csv --json", "--raw")] == [2, 2]


def test_the_flat_view_has_each_values_run_and_its_boards_status(ask):
    failed, passed = made_up("A", "FAIL", volts=6), made_up("A", minute=1, station="s2")
    passed.follows = [failed.run_id]
    ask.add([failed, passed, made_up("B", minute=2, lot="L2"), made_up("C", minute=3)])
    for words in ("B hold", "C scrap"):
        assert ask(f"disposition {words} --by me --reason why").code == 0
    query = "SELECT board, lot, station, step, first_attempt, ship_status FROM board_measurements_flat"
    assert [tuple(each.values()) for each in ask("sql --json", f"{query} ORDER BY sequence").json] == [
        ("A", "L1", "s1", "bias", True, "MAY SHIP"),
        ("A", "L1", "s2", "bias", False, "MAY SHIP"),
        ("B", "L2", "s1", "bias", True, "HELD"),
        ("C", "L1", "s1", "bias", True, "SCRAPPED"),
    ]
    assert len(ask("sql --json --lot L2", query).json) == 1
