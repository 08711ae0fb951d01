"""Sites in the station file, in the checks of the station, and in what is reported."""

import csv
import io
from dataclasses import replace

import pytest

from instruments import Refused
from station import run_board
from station.errors import UsageError
from station.files.station_file import StationFile
from tests.harness import json_lines, made_up, store_runs
from tests.panels import panel_line, run_panel
from tests.reports.test_outputs import read_stdf

SIM = "--sim --product p.toml --db r.db"


def outcomes(done):
    return [each["outcome"] for each in json_lines(done.out)]


@pytest.mark.parametrize("sites", [2, 5, 8])
def test_init_writes_a_panel_that_fits_the_cards(cli, tmp_path, sites):
    assert cli(f"init --sites {sites}").code == 0
    config = StationFile.load(tmp_path / "station.toml")
    assert config.panel.relays == list(range(301, 301 + sites))
    assert config.pins["sites_released"] == 6


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[301, 302", "[301, 301", "already site 1's"),
        ("[301, 302", "[217, 302", "already relays.bleeder"),
        ("[[1, 2], [3, 4]]", "[[1, 2], [3, 3]]", "each site from 1 to 4 once"),
        ("sites_released = 6", "", "sites_released"),
    ],
)
def test_a_panel_that_is_wired_unsoundly_is_refused(cli, tmp_path, old, new, message):
    cli("init --sites 4")
    path = tmp_path / "station.toml"
    path.write_text(path.read_text("utf-8").replace(old, new), "utf-8")
    with pytest.raises(UsageError, match=message):
        StationFile.load(path)


def test_a_panel_needs_enough_sites_and_relays_that_carry_its_supply(cli, product):
    cli("init --sites 2")
    few = cli("run --config station.toml --product p.toml --serial P")
    assert few.code == 3 and "panels of 3, and this station has 2 sites" in few.err
    with panel_line("lm3630a", 2) as runner:
        config = runner.station.config
        runner.station.config = config.model_copy(
            update={"panel": config.panel.model_copy(update={"amps": 0.5})}
        )
        assert all("rated 0.5 A" in each.reason and not each.steps for each in run_panel(runner).values())
        with pytest.raises(Refused, match=r"rated 0\.5 A"):
            runner.station.attach(runner.product)  # as the lab and doctor do, with no plan to check


def test_a_step_cannot_raise_the_supplys_limit_past_a_sites_rating():
    with panel_line("lm3630a", 2) as runner, runner.station.loaded({1: "A", 2: "B"}):
        station = runner.station
        station.connect()
        station.go_to(1)
        assert station.rack.wiring.site_amps == station.config.panel.amps
        station.rack.wiring = replace(station.rack.wiring, site_amps=0.5)
        bench, _ = station.attach(runner.product)
        bench.set_supply(3.6, 0.5)
        with pytest.raises(Refused, match=r"rated 0\.5 A"):
            bench.set_supply(3.6, 0.6)
        station.make_safe()


def test_doctor_charges_no_site_with_a_retry_from_before_its_own_link_check(cli, product):
    done = cli(f"doctor {SIM} --json --sim-set switch.drop_at=3")
    assert [each["status"] for each in done.json if "I2C link" in each["check"]] == ["OK"] * 3


def test_doctor_names_the_site_at_fault(cli, product):
    done = cli(f"doctor {SIM} --json --sim-set site2.relay.stuck=111 --sim-set relay.stuck=303")
    problems = {each["check"]: each["detail"] for each in done.json if each["status"] == "PROBLEM"}
    assert list(problems) == ["site 2: relay map", "site 3: relay map"] and done.code == 3
    assert "channel 111" in problems["site 2: relay map"]


def test_each_site_has_its_own_fixture_calibration_and_a_refusal_stops_only_that_site(cli, product):
    stored = [each["calibration_id"] for each in json_lines(cli(f"cal fixture {SIM} --json").out)]
    used = [each["fixture_calibration"] for each in json_lines(cli(f"run {SIM} --serial P --json").out)]
    assert used == stored and len(set(used)) == 3
    assert cli(f"cal fixture {SIM} --site 1 --sim-set shunt1.error=0.2").code == 3
    done = cli(f"run {SIM} --serial Q --json")
    assert (
        outcomes(done) == ["ERROR", "PASS", "PASS"] and "at site 1 the last fixture calibration" in done.err
    )


def test_a_golden_panel_checks_each_site_and_a_failure_stops_only_that_site(cli, product):
    product(sites=2, quick=False)
    assert "enrol it" in cli(f"cal golden {SIM} --serial G").err
    assert cli(f"cal golden {SIM} --serial G --enrol").code == 0
    check = cli(f"cal golden {SIM} --serial G --json --sim-set site2.led1.gain=1.04")
    assert outcomes(check) == ["PASS", "FAIL"]
    assert outcomes(cli(f"run {SIM} --serial P --json")) == ["PASS", "ERROR"]
    assert cli(f"cal golden {SIM} --serial G --site 2").code == 0
    assert cli(f"run {SIM} --serial P --retest").code == 0


def test_qualify_reports_on_each_site(cli, product):
    done = cli(f"qualify {SIM} --json --sim-set site2.sda.stuck=1")
    assert [(each["site"], bool(each["problems"])) for each in json_lines(done.out)] == [
        (1, False),
        (2, True),
        (3, False),
    ]
    assert done.code == 3


def test_one_board_can_be_worked_on_at_any_site(cli, product):
    scan = "lab scan --sim --product p.toml --sim-set site1.board.absent=1"
    assert cli(scan).code == 3
    assert "0x36" in cli(f"{scan} --site 2").out


@pytest.fixture
def stored(tmp_path):
    """Site 2 reads 20 mV high, and its board of the second panel failed. One board had a single fixture."""
    runs = [
        made_up(f"{panel}-{site}", "FAIL" if (panel, site) == ("Pb", 2) else "PASS", 10 * index + site,
                5.4 + 0.02 * (site == 2), site=site, panel=panel)
        for index, panel in enumerate(("Pa", "Pb"))
        for site in (1, 2, 7)
    ]  # fmt: skip
    return [*runs, made_up("alone", minute=30)]


@pytest.mark.parametrize("kind", ["sqlite", "postgres"])
def test_yield_by_site_and_the_filters(cli, stored, request, kind):
    where = "r.db" if kind == "sqlite" else request.getfixturevalue("postgres").new_database()
    store_runs(where, stored)
    groups = cli("yield --by site --json --db", where).json
    assert {each["group"]: each["first_pass_yield"] for each in groups} == {
        "": 100,
        "1": 100,
        "2": 50,
        "7": 100,
    }
    assert [each["serial"] for each in cli("results --panel pB --json --db", where).json] == [
        "Pb-7",
        "Pb-2",
        "Pb-1",
    ]
    assert [each["serial"] for each in cli("results --site 7 --json --db", where).json] == ["Pb-7", "Pa-7"]


@pytest.mark.parametrize("kind", ["sqlite", "postgres"])
@pytest.mark.parametrize(("tested", "typed"), [("PÄ1", "pä1"), ("пл7", "ПЛ7"), ("P1", "\uff30\uff11")])
def test_a_panel_is_found_by_any_spelling_as_a_board_is(cli, stored, request, kind, tested, typed):
    where = "r.db" if kind == "sqlite" else request.getfixturevalue("postgres").new_database()
    stored[0].panel = tested
    store_runs(where, stored)
    [found] = cli("results --json --db", where, "--panel", typed).json
    assert (found["serial"], found["panel"]) == (stored[0].serial, tested)


def test_the_exports_and_the_report_give_each_boards_site(cli, stored, tmp_path):
    store_runs("r.db", stored)
    cli("export --format stdf --out r.stdf --db r.db")
    records, sites = read_stdf(tmp_path / "r.stdf"), [1, 2, 7, 1, 2, 7, 1]
    assert [each["PART_ID"] for each in records("PRR")] == [run.serial for run in stored]
    for kind in ("PIR", "PTR", "PRR"):
        assert [(each["HEAD_NUM"], each["SITE_NUM"]) for each in records(kind)] == [(1, n) for n in sites]
    assert records("SDR")[0]["SITE_NUM"] == [1, 2, 7]
    for form in ("", "--wide"):
        rows = list(
            csv.DictReader(io.StringIO(cli(f"export --format csv --raw {form} --out - --db r.db").out))
        )
        assert [(row["panel"], row["site"]) for row in rows[-2:]] == [("Pb", "7"), ("", "")]
    cli("report --out r.html --db r.db")
    section = (tmp_path / "r.html").read_text("utf-8").partition("Site against site")[2].partition("<h2>")[0]
    assert "Site 7" in section and "12.3 %" in section  # 20 mV of 162


def test_gauge_rr_by_site_finds_a_sites_offset(cli):
    runs = [
        made_up(board, minute=trial, volts=volts + 0.02 * (site == 2) + 1e-5 * trial, site=site)
        for board, volts in (("A", 5.38), ("B", 5.42))
        for site in (None, 1, 2)
        for trial in (0, 1)
    ]
    store_runs("r.db", runs)
    (row,) = cli("grr --by site --json --db r.db").json
    assert row["appraisers"] == 2
    assert row["variances"]["reproducibility"] == pytest.approx(0.02**2 / 2, rel=1e-3)


def test_a_simulated_lot_fills_the_sites_in_turn(cli, product):
    assert cli("sim fill --product p.toml --db r.db --boards 4").code == 0
    places = {each["serial"]: (each["panel"], each["site"]) for each in cli("results --json --db r.db").json}
    assert (places["SIM-0003"], places["SIM-0004"]) == (("SIM-0001", 3), ("SIM-0004", 1))


def test_python_and_pytest_take_a_site(product, pytester, tmp_path):
    empty = {"site1.board.absent": 1}
    record = run_board(tmp_path / "p.toml", "A", sim=True, sim_set=empty, db=tmp_path / "r.db", site=2)
    assert (record.outcome, record.site) == ("PASS", 2)
    pytester.makepyfile("def test_it(bench):\n    assert bench.voltage('vin').value > 3.5")
    options = (
        "--station-sim",
        "--station-product",
        tmp_path / "p.toml",
        "--station-sim-set",
        "site1.board.absent=1",
    )
    pytester.runpytest_subprocess(*options).assert_outcomes(errors=1)
    pytester.runpytest_subprocess(*options, "--station-site", "2").assert_outcomes(passed=1)
