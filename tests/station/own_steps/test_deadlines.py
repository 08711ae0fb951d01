"""A step that is stuck ends at its deadline, and the shift goes on."""

import subprocess
import threading

import pytest

from station import run_board
from station.files.product_file import load_plan
from station.files.station_file import REFERENCE, StationFile
from tests.harness import STATION, assert_unharmed, command, json_lines, run_one

STUCK = {
    "loops": "while True: pass",
    "sleeps": "time.sleep(3600)",
    "waits": "test.bench.wait(3600)",
    "measures": "while True: test.bench.led_current(1)",
    "swallows": "while True:\n try: time.sleep(0.01); test.bench.set_supply(3.6, 1)\n except: pass",
    "holds": "with test.bench.open_string(1): time.sleep(3600)",
    "delegates": "import concurrent.futures as f\nf.ThreadPoolExecutor().submit(time.sleep, 3600).result()",
    "reads": "while True:\n try: input()\n except: time.sleep(0.01)",
    "asks": "test.ask_text('Which?')",
}
BODY = "import time\ntest.record('early', '007')\n{}test.record('ok', True)"
DECLARES = 'timeout = 0.5\nchecks = ["ok"]\ntexts = ["early"]'


def stuck_by_serial():
    ways = (f"if test.serial == {name!r}:\n " + code.replace("\n", "\n ") for name, code in STUCK.items())
    return BODY.format("".join(f"{way}\n" for way in ways))


@pytest.mark.slow
def test_each_way_of_being_stuck_is_an_error_and_the_next_board_is_tested(product):
    words = [*STATION, "run", "--sim", "--json", "--db", "r.db"]
    words += ["--product", product(stuck_by_serial(), DECLARES)]
    with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as shift:
        watchdog = threading.Timer(120, shift.kill)
        watchdog.start()
        records = []
        for serial in (*STUCK, "good"):
            print(serial, file=shift.stdin, flush=True)
            records += json_lines(shift.stdout.readline())
        shift.stdin.close()
        assert shift.wait() == 3
        watchdog.cancel()
    assert [each["outcome"] for each in records] == ["ERROR"] * len(STUCK) + ["PASS"]
    for record in records[:-1]:
        assert "deadline" in record["reason"], record["serial"]
        assert record["safe"] and record["sim"] == {"violations": [], "safe": True}
        assert record["measurements"][-1]["text"] == "007"


def test_input_works_within_a_deadline(product):
    file = product("test.record('ok', [input(), input()] == ['', 'x'])", 'timeout = 60\nchecks = ["ok"]')
    assert command("run", "--sim", "--serial", "A", "--product", file, stdin="\nx\n").returncode == 0


def test_a_step_that_catches_its_deadline_cannot_pass(product):
    body = "try: test.bench.wait(10)\nexcept BaseException: pass\ntest.record('ok', True)"
    record = run_board(product(body, 'timeout = 5\nchecks = ["ok"]'), "A", sim=True, db="r.db")
    assert record.outcome == "ERROR"
    assert_unharmed(record)


def test_a_function_that_never_answers_meets_the_deadline(product):
    file, over = (
        product("test.record('ok', test.ask('Lit?'))", 'timeout = 0.2\nchecks = ["ok"]'),
        threading.Event(),
    )
    record = run_board(file, "A", sim=True, db="r.db", ask=lambda _: over.wait())
    over.set()
    assert (record.outcome, record.answers) == ("ERROR", [])
    assert_unharmed(record)


@pytest.mark.parametrize(("timeout", "outcome"), [("", "ERROR"), ("timeout = 500", "PASS")])
def test_a_steps_timeout_replaces_the_station_files(product, timeout, outcome):
    file = product("test.bench.wait(200)\ntest.record('ok', True)", f'{timeout}\nchecks = ["ok"]')
    assert run_one(load_plan(file), bench=StationFile.load(REFERENCE)).outcome == outcome
    assert run_one(load_plan(file)).outcome == "PASS"  # with neither, there is no deadline


def test_a_step_that_goes_on_printing_does_not_crash_the_exit(product, monkeypatch):
    monkeypatch.setenv("PYTHONMALLOC", "debug")  # so that using a freed stream is sure to crash
    body = "import concurrent.futures as f, time\nf.ThreadPoolExecutor().submit(time.sleep, 3600)\n"
    file = product(f"{body}while True: print(*'waiting'); time.sleep(0.001)", DECLARES)
    assert command("run", "--sim", "--serial", "A", "--product", file).returncode == 3
