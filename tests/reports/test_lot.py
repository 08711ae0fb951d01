"""What a lot's report says, and in which order."""

import re

from tests.harness import made_up, store_runs
from tests.pages import Page


def report(cli, flags=""):
    return Page(cli(f"report --out - --db r.db --tz UTC {flags}").out)


def test_it_opens_with_what_decides_the_lot(cli):
    good = [made_up(f"A{n}", minute=n, volts=5.4 + 0.001 * (n % 2), name="a.steady") for n in range(40)]
    wide = [made_up(f"B{n}", minute=40 + n, volts=5.4 + 0.04 * (-1) ** n, name="z.wide") for n in range(40)]
    failed, passed = made_up("AGAIN", "FAIL", 80, name="other"), made_up("AGAIN", minute=81, name="other")
    passed.follows = [failed.run_id]
    store_runs("r.db", [*good, *wide, failed, passed, made_up("BAD", "FAIL", 82, name="other")])
    assert cli("disposition A3 hold --by me --reason dropped --db r.db").code == 0
    page = report(cli, "--lot L1")
    opening = [
        "lm36274",
        "2026-03-02 08:00:00 UTC to 2026-03-02 09:22:00 UTC",
        "The lot L1 may NOT ship: 2 of its 82 board(s) may not ship.",
        "Cpk is under 1.33 for 1 measurement(s): z.wide (0.38)",  # 0.081 / (3 × 0.08 / 1.128)
        "Failed and held boards",
        "Least capable",
        "Histograms",
    ]
    assert re.search(".*".join(map(re.escape, opening)), page.text), page.text
    assert [row[:2] for row in page.table("Serial")] == [
        ["A3", "HELD"],
        ["BAD", "HELD"],
        ["AGAIN", "MAY SHIP"],
    ]
    assert [(row[0], row[-1]) for row in page.table("Cpk")[:2]] == [("z.wide", "LOW"), ("a.steady", "")]
    assert page.texts("figcaption")[0] == "z.wide, Cpk 0.38 LOW"
    assert page.links == []


def test_a_filter_cannot_hide_a_board_that_holds_the_lot(cli):
    store_runs("r.db", [made_up("A"), made_up("BAD", "FAIL", 1, station="s2")])
    page = report(cli, "--lot L1 --station s1")
    assert "may NOT ship: 1 of its 2" in page.text and page.table("Serial")[0][0] == "BAD"


def test_simulated_runs_never_let_a_real_lot_ship(cli):
    store_runs(
        "r.db",
        [
            made_up("A", "FAIL"),
            *(made_up(lot, simulated=True, station="sim", lot=lot) for lot in ("L1", "L2")),
        ],
    )
    assert "The lot L1 may NOT ship: 1 of its 1" in report(cli, "--lot L1 --station sim").text
    assert "The lot L2 may NOT ship: no real" in report(cli, "--lot L2").text
    assert "The lot L1 (simulated) may ship" in report(cli, "--lot L1 --sim").text


def test_charts_have_times_and_mark_each_change(cli):
    runs = [made_up(f"A{n}", minute=30 * n, volts=5.4 + n % 3 / 1000, recipe="a" * 64) for n in range(40)]
    for start, key, value in ((10, "lot", "L2"), (20, "station", "s2"), (30, "recipe", "b" * 64)):
        for run in runs[start:]:
            setattr(run, key, value)
    store_runs("r.db", runs)
    page = report(cli)
    assert page.texts("text", "change") == ["lot L2", "station s2", "recipe bbbbbbbb"] * 2  # yield and values
    assert {"10:30", "2026-03-02", "2026-03-03"} <= set(page.texts("text"))


def test_stations_that_take_turns_are_marked_once(cli):
    store_runs(
        "r.db", [made_up(f"A{n}", minute=n / 2, volts=5.4 + n / 1e4, station=f"s{n % 2}") for n in range(60)]
    )
    assert report(cli).texts("text", "change") == ["station s1"]


def test_a_chart_that_is_thinned_keeps_the_worst_board(cli):
    runs = [made_up(f"A{n}", minute=n, volts=5.4 + n % 7 / 1000) for n in range(700)]
    store_runs("r.db", [*runs, made_up("ODD", minute=100.5, volts=5.45)])
    page = report(cli)
    assert "highest and the lowest of every 5 boards" in page.text
    assert any(each.startswith("ODD: 5.45 V") and "beyond 3 sigma" in each for each in page.texts("title"))
