"""The pytest plugin, the bring-up commands, extensions and the documented examples."""

import csv
import shutil
import sqlite3
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

from station import UsageError, run_board
from tests.harness import ROOT, json_lines

SIM = ("--station-sim", "--station-product", "lm36274")
EXAMPLES = ROOT / "docs" / "examples"
LIT = """
import pytest, signal

@pytest.fixture
def lit(bench, dut):
    dut.write_register(0x08, 0x1F)
    bench.wait(0.01)
    return bench
"""


def suite(pytester, tests, *options):
    pytester.chdir()
    pytester.makepyfile(LIT + tests)
    return pytester.runpytest_subprocess(*options, timeout=100)


def lab_runs(cli, pytester):
    return cli("show lab --json --db", pytester.path / "lab.db").json


def test_the_bring_up_example_passes_and_reports_its_measurements(pytester):
    shutil.copy(EXAMPLES / "bringup" / "test_bringup.py", pytester.path)
    result = pytester.runpytest_subprocess(*SIM, "--junitxml=out.xml")
    result.assert_outcomes(passed=5)
    result.stdout.fnmatch_lines(
        ["*measurements (SIMULATED)*", "*led1.current.lin_max * mA (29.093 to 30.893 mA) PASS"]
    )
    result.stdout.no_fnmatch_line("*referee*")
    properties = ElementTree.parse(pytester.path / "out.xml").iter("property")
    assert "station.vpos.voltage.5v4" in {each.get("name") for each in properties}
    pytester.runpytest_subprocess("--station-sim", "--station-product", "lm3630a").assert_outcomes(skipped=5)


def test_without_a_bench_its_tests_skip_and_nothing_is_imported(pytester):
    tests = """
def test_needs_one(lit): pass
def test_unrelated():
    import sys
    assert not {"pyvisa", "sqlalchemy", "numpy", "pydantic", "instruments"} & set(sys.modules)
"""
    result = suite(pytester, tests, "-rs")
    result.assert_outcomes(passed=1, skipped=1)
    result.stdout.fnmatch_lines(["*needs a bench*--station-sim*"])


def test_failures_faults_and_the_state_between_tests(pytester, cli):
    tests = """
@pytest.mark.station_fault("spread=0", "led1.gain=1.1")
def test_bad_board(lit, check): check(lit.led_current(1), "led1.current.lin_max")

def test_fresh(bench, dut, check):
    assert dut.read_register(0x08) == 0
    check(bench.led_current(1), high=1e-6)

@pytest.mark.xfail
@pytest.mark.station_fault("usb.unplug_at=2")
def test_station_fault(lit, dut): dut.read_register(1)

@pytest.mark.station_fault("vpos.gain=1.03")
def test_step(check): check.step("bias_overload")

@pytest.mark.station_needs("eeprom")
def test_skipped(bench): pass

def test_measuring_changes_nothing(lit, dut):
    before = [dut.read_register(each) for each in range(1, 15)]
    assert lit.led_current(2).value > 0.02 > abs(lit.voltage("vpos").value)
    assert [dut.read_register(each) for each in range(1, 15)] == before
"""
    result = suite(pytester, tests, *SIM, "--station-db", "lab.db", "--junitxml=out.xml")
    result.assert_outcomes(passed=2, failed=2, errors=1, skipped=1)
    result.stdout.fnmatch_lines(
        ["*led1.current.lin_max = 32.99* mA, 2.1 mA over (limits 29.093 to 30.893 mA)*"]
    )
    assert ElementTree.parse(pytester.path / "out.xml").find("testsuite").get("errors") == "1"
    runs = lab_runs(cli, pytester)
    assert [each["outcome"] for each in runs] == ["FAIL", "PASS", "ERROR", "FAIL", "PASS"]
    assert all(each["kind"] == "lab" and each["sim"] == {"violations": [], "safe": True} for each in runs)
    assert cli("yield --json --db", pytester.path / "lab.db").json[0]["boards"] == 0


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_an_interrupt_leaves_the_bench_safe(pytester, cli, name):
    tests = f"def test_a(lit): signal.raise_signal(signal.{name})\ndef test_b(lit): pass"
    assert suite(pytester, tests, *SIM, "--station-db", "lab.db").ret == pytest.ExitCode.INTERRUPTED
    (run,) = lab_runs(cli, pytester)
    assert (run["outcome"], run["sim"]["safe"]) == ("ABORTED", True)


def test_workers_get_a_virtual_bench_each_and_never_a_real_one(pytester):
    tests = "def test_a(lit, check): check(lit.voltage('vin'), low=3.5, high=3.7)\ndef test_b(lit): pass"
    result = suite(pytester, tests, *SIM, "-n2")
    result.assert_outcomes(passed=2)
    result.stdout.fnmatch_lines(["*(3.5 to 3.7 V) PASS"])
    result = suite(pytester, tests, "--station-config", "s.toml", "--station-product", "lm36274", "-n2")
    assert result.ret == pytest.ExitCode.USAGE_ERROR


def test_scan_dump_and_poke(cli):
    assert [each["address"] for each in cli("lab scan --sim --product lm3630a --json").json] == [0x36]
    stuck = cli("lab scan --sim --product lm3630a --sim-set sda.stuck=1")
    assert (stuck.code, stuck.out) == (1, "")
    rows = cli("lab dump --sim --product lm36274 --json 0x02=0x68").json
    assert {row["address"]: row["changed"] for row in rows if row["changed"]} == {2: ["bl_ovp"]}
    assert "bl_ovp=3*" in cli("lab dump --sim --product lm36274 0x02=0x68").out
    poke = (
        "lab poke --sim --product lm36274 --sim-set spread=0 --json led1.current 0x08=0x11 led1.current bl_en"
    )
    assert [row["value"] for row in cli(poke).json] == pytest.approx([0, 0.03, 1], abs=3e-5)
    for fault in ("vin.short", "sda.stuck"):
        assert cli(f"lab poke --sim --product lm36274 0x08 --sim-set {fault}=1").code == 1


@pytest.mark.parametrize("action", ["0x100=1", "0x08=256", "bl_en=2", "vendor=1", "led9.current", "wait=nan"])
def test_a_bad_action_is_refused(cli, action):
    assert cli("lab poke --sim --product lm36274", action).code == 2


@pytest.mark.parametrize(
    ("words", "column", "xs", "ys"),
    [
        ("led --product lm3630a", "code", [4, 255] * 2, [0.02 * 4 / 255, 0.02] * 2),
        ("vneg --product lm36274", "code", [0, 50], [-4, -6.5]),
        ("vpos --product lm36274 --against load", "load", [0.04, 0.08], [5.4, 5.4]),
    ],
)
def test_sweeps(cli, words, column, xs, ys):
    result = cli(f"lab sweep {words} --sim --sim-set spread=0 --points 2 --out s.csv --plot s.png")
    assert (result.code, result.err) == (0, "SIMULATED\n")
    rows = list(csv.DictReader(Path("s.csv").read_text().splitlines()))
    assert [float(row[column]) for row in rows] == pytest.approx(xs, rel=0.01)
    assert [float(row["value"]) for row in rows] == pytest.approx(ys, rel=0.005)
    assert Path("s.png").read_bytes().startswith(b"\x89PNG")


def test_the_custom_product_example_asks_the_operator(cli):
    product, scans = EXAMPLES / "custom_product" / "panel.toml", "PN000001\ny\nPN000002\nno\n"
    result = cli("run --sim --json --db r.db --product", product, stdin=scans)
    good, bad = json_lines(result.out)
    assert (good["outcome"], bad["outcome"], bad["reason"]) == ("PASS", "FAIL", "check the light guide")
    assert {"night.current", "cal.eeprom"} <= {each["name"] for each in good["measurements"]}
    assert good["sim"] == {"violations": [], "safe": True}


def test_the_query_example(tmp_path):
    output = subprocess.check_output([sys.executable, EXAMPLES / "query.py", tmp_path / "r.db"], text=True)
    assert output.count("PASS") == 5
    assert "VPOS of 5 boards: Ppk" in output


def test_run_board_returns_the_record_that_it_stored(tmp_path):
    record = run_board("lm3630a", "A", sim=True, sim_set={"led1.open": 1}, db=tmp_path / "r.db")
    stored = sqlite3.connect(tmp_path / "r.db").execute("SELECT run_id, outcome FROM board_runs").fetchall()
    assert stored == [(record.run_id, "FAIL")]
    with pytest.raises(UsageError):
        run_board("lm3630a", "A")
