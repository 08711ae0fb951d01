"""A program written against an earlier release keeps working. test_stored.py says how to add a release."""

import inspect
import json
import pkgutil
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path
from xml.etree import ElementTree

import pytest

from tests.harness import STATION
from tests.releases.pin import flags_in, key_paths, read_view


def test_a_command_keeps_its_flags(cli, release, command):
    result = cli(command, "--help")
    assert result.code == 0, result.err
    assert set(release.surface["flags"][command].split()) - set(flags_in(result.out)) == set()


def test_a_call_keeps_its_exit_code_and_json_keys(cli, release, call):
    old = release.surface["calls"][call]
    result = cli("", *shlex.split(call))
    assert result.code == old["exit"], result.out + result.err
    if old["keys"]:
        assert set(old["keys"]) - key_paths(result.json) == set()


@pytest.mark.creates_database
def test_a_new_run_keeps_its_keys_and_steps_and_a_new_database_its_views(cli, release):
    old = release.surface["full_run"]
    record = cli(old["command"]).json
    assert record["outcome"] == "PASS", record["reason"]
    assert set(old["keys"]) - key_paths(record) == set()
    assert set(old["steps"]) - {each["name"] for each in record["steps"]} == set()
    assert_views_begin_with_the_old_columns(release, "new.db")


def test_the_old_database_keeps_its_views(cli, release):
    assert cli("results --db results.db").code == 0
    assert_views_begin_with_the_old_columns(release, "results.db")


def assert_views_begin_with_the_old_columns(release, database):
    for view, old in release.surface["views"].items():
        columns, _ = read_view(database, view)
        assert columns[: len(old)] == old


def test_every_sim_set_key_is_taken(cli, release, sim_product):
    scan = f"lab scan --sim --product {sim_product}"
    result = cli(scan, *(f"--sim-set={each}" for each in release.names["sim_set"][sim_product].split()))
    assert result.code == 0, result.err
    assert cli(scan, "--sim-set=no.such_key=1").code == 2


def test_a_python_name_takes_its_old_arguments(release, python_name):
    signature = inspect.signature(pkgutil.resolve_name(python_name))
    parameters = release.names["python"][python_name]
    by_position = parameters.partition("*")[0].replace("=", "").split()
    assert list(signature.bind_partial(*by_position).arguments) == by_position
    names = parameters.replace("*", "").split()
    signature.bind(**{name.rstrip("="): None for name in names})
    signature.bind(**{name: None for name in names if not name.endswith("=")})


def python(folder, *words):
    return subprocess.run(
        [sys.executable, *words], cwd=folder, capture_output=True, text=True, timeout=300, check=False
    )


def test_a_users_script_runs_with_their_product_and_step(release, tmp_path):
    done = python(tmp_path, "script.py")
    assert done.returncode == 0, done.stderr


def test_pytest_keeps_its_options(release, tmp_path):
    """The user's pytest file, below, uses every marker and fixture."""
    listed = flags_in(python(tmp_path, "-m", "pytest", "--help").stdout)
    assert set(release.names["pytest_options"]) - set(listed) == set()


def test_a_users_pytest_file_gives_its_old_results(cli, release, tmp_path):
    options = (
        "--station-sim --station-product lm36274 --station-sim-bench keithley --station-sim-seed 3 "
        "--station-sim-set spread=0 --station-db lab.db --station-serial B7 "
        "--strict-markers --junitxml out.xml"
    )
    done = python(tmp_path, "-m", "pytest", "lab_suite.py", *options.split())
    assert done.returncode == 1, done.stdout + done.stderr
    report = ElementTree.parse(tmp_path / "out.xml")
    endings = {
        case.get("name"): [each.tag for each in case if each.tag in ("failure", "error", "skipped")]
        for case in report.iter("testcase")
    }
    by_name = {"fails": ["failure"], "skips": ["skipped"]}  # a test named test_fails_… is meant to fail
    assert endings == {name: by_name.get(name.split("_")[1], []) for name in endings}, done.stdout
    assert "station.led1.current.lin_max" in {each.get("name") for each in report.iter("property")}
    stored = cli("show B7 --db lab.db --json").json
    assert {(run["kind"], run["outcome"]) for run in stored} >= {("lab", "PASS"), ("lab", "FAIL")}


def test_a_users_drivers_open_the_served_instruments(cli, release):
    bench = release.names.get("served_bench", "keysight")
    serve = [*STATION, *f"sim serve --product lm36274 --sim-clock virtual --sim-bench {bench}".split()]
    with subprocess.Popen(serve, stdout=subprocess.PIPE, text=True) as server:
        try:
            served = json.loads(server.stdout.readline())
            text = Path("own_drivers.toml").read_text("utf-8")
            instruments = tomllib.loads(text)["instruments"]
            for role, each in instruments.items():
                text = text.replace(each["address"], served[role])
            Path("served.toml").write_text(text, "utf-8")
            findings = cli("doctor --config served.toml --json").json
        finally:
            server.terminate()
    statuses = {each["check"]: each["status"] for each in findings}
    assert {role: statuses[role] for role in instruments} == dict.fromkeys(instruments, "OK"), findings
