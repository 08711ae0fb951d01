"""A step that is stuck ends at its deadline, and the shift goes on only if nothing of it is left."""

import subprocess
import threading

import pytest

from station import run_board
from station.files.product_file import load_plan
from station.files.station_file import REFERENCE, StationFile
from tests.harness import STATION, assert_unharmed, command, json_lines, run_one

ENDED = {
    "loops": "while True: pass",
    "polls": "open('port', 'x')\ntry:\n while True: time.sleep(0.1)\nfinally: os.remove('port')",
    "needs the port": "with open('port', 'x'): test.bench.wait(3600)",
    "measures": "while True: test.bench.led_current(1)",
    "holds": "with test.bench.open_string(1):\n while True: time.sleep(0.01)",
    "delegates": "def poll():\n while True: pass\nt = threading.Thread(target=poll)\nt.start()\nt.join()",
    "reads": "input()",
    "asks": "test.ask_text('Which?')",
}
STUCK = {
    "sleeps": "with test.bench.open_string(1): time.sleep(3600)",
    "swallows": "try:\n while True: test.bench.set_supply(3.6, 1)\nexcept BaseException: time.sleep(3600)",
    "pool": "import concurrent.futures as f\nf.ThreadPoolExecutor().submit(time.sleep, 3600).result()",
    "thread": "threading.Thread(target=time.sleep, args=[3600]).start()\ntest.bench.wait(3600)",
}
BODY = "import os, threading, time\ntest.record('early', '007')\n{}test.record('ok', True)"
DECLARES = 'timeout = 0.5\nchecks = ["ok"]\ntexts = ["early"]'


def by_serial(ways):
    blocks = (f"if test.serial == {name!r}:\n " + code.replace("\n", "\n ") for name, code in ways.items())
    return BODY.format("".join(f"{block}\n" for block in blocks))


@pytest.mark.slow
def test_a_late_step_that_can_be_ended_is_an_error_and_the_next_board_is_tested(product):
    words = [*STATION, "run", "--sim", "--json", "--db", "r.db"]
    words += ["--product", product(by_serial(ENDED), DECLARES)]
    with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as shift:
        watchdog = threading.Timer(120, shift.kill)
        watchdog.start()
        records = []
        for serial in (*ENDED, "good"):
            print(serial, file=shift.stdin, flush=True)
            records += json_lines(shift.stdout.readline())
        shift.stdin.close()
        assert shift.wait() == 3
        watchdog.cancel()
    assert [each["outcome"] for each in records] == ["ERROR"] * len(ENDED) + ["PASS"]
    for record in records[:-1]:
        assert record["reason"] == "mine did not end within its deadline of 0.5 s", record["serial"]
        assert record["safe"] and record["sim"] == {"violations": [], "safe": True}
        assert record["measurements"][-1]["text"] == "007"


@pytest.mark.slow
@pytest.mark.parametrize("way", STUCK)
def test_a_step_that_cannot_be_ended_stops_the_loop_and_is_named(product, way):
    file = product(by_serial(STUCK), f"retries = 1\n{DECLARES}")
    done = command("run", "--sim", "--json", "--db", "r.db", "--product", file, stdin=f"{way}\ngood\n")
    (record,) = json_lines(done.stdout)
    assert (done.returncode, record["outcome"], record["tries"]) == (3, "ERROR", [])
    assert "The step mine is stuck: " in record["reason"]
    assert record["safe"] and record["sim"] == {"violations": [], "safe": True}


def test_the_rest_of_a_panel_is_not_powered_after_a_stuck_step(product):
    file = product(
        by_serial({"P1": STUCK["sleeps"]}), DECLARES, '[panel]\nsites = 2\nserial = "{panel}{site}"'
    )
    done = command("run", "--sim", "--json", "--db", "r.db", "--product", file, stdin="P\nQ\n")
    _, second = json_lines(done.stdout)
    assert (done.returncode, second["steps"]) == (3, []) and "stuck at site 1" in second["reason"]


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
