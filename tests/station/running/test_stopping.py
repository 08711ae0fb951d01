"""Signals, closed pipes, kills and a real terminal, each against the command in a process of its own."""

import contextlib
import json
import os
import select
import signal
import sqlite3
import subprocess
import sys

import pytest

from station.signals import Aborted
from tests.harness import STATION, assert_unharmed, line

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="POSIX signals and terminals")

STEP = """
def hold(test):
    test.chip.write_register(0x00, 0x06)
    test.record("held", test.ask("Go on?"))
"""
PRODUCT = 'chip = "lm3630a"\n[[steps]]\ncall = "steps:hold"\nchecks = ["held"]'


@pytest.fixture
def held(tmp_path):
    """Starts a run that stops at a question, with the board powered and lit."""
    (tmp_path / "steps.py").write_text(STEP)
    (tmp_path / "p.toml").write_text(PRODUCT)
    with contextlib.ExitStack() as stack:

        def start(*more):
            command = [*STATION, "run", "--sim", "--product", "p.toml", "--db", "r.db", *more]
            pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
            process = stack.enter_context(subprocess.Popen(command, cwd=tmp_path, text=True, **pipes))
            stack.callback(process.kill)
            assert "Go on?" in process.stderr.readline()
            return process

        yield start


def stored(folder):
    with contextlib.closing(sqlite3.connect(folder / "r.db")) as connection:
        return dict(connection.execute("SELECT serial, outcome FROM board_runs"))


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_a_signal_aborts_safely_and_leaves_a_record(held, tmp_path, name):
    process = held("--serial", "A", "--json")
    process.send_signal(getattr(signal, name))
    record = json.loads(process.stdout.readline())
    assert (process.wait(), record["outcome"], record["reason"]) == (4, "ABORTED", f"stopped by {name}")
    assert record["sim"] == {"violations": [], "safe": True}
    assert stored(tmp_path) == {"A": "ABORTED"}


def test_a_second_interrupt_cannot_cut_the_teardown_short():
    with line("lm36274") as runner:
        runner.station.connect()
        link, sent = runner.station.rack.supply.link, []
        query = link.query

        def interrupt_every_message_once_powered(message):
            sent.append(message)
            if len(sent) > 20:
                signal.raise_signal(signal.SIGINT)
            return query(message)

        link.query = interrupt_every_message_once_powered
        record = runner.run("A")
        with pytest.raises(Aborted), runner.interrupts.allowed():
            pass
    assert record.outcome == "ABORTED"
    assert len(sent) > 22
    assert_unharmed(record)


def test_a_closed_output_pipe_aborts_safely(cli, held):
    process = held("--serial", "A")
    process.stdout.close()
    process.stdin.write("y\n")
    process.stdin.flush()
    assert process.wait() == 4
    assert "Traceback" not in process.stderr.read()
    (record,) = cli("show A --db r.db --json").json
    assert (record["outcome"], record["sim"]["safe"]) == ("ABORTED", True)


def test_a_killed_run_keeps_its_steps_and_a_live_one_is_left_alone(cli, held, tmp_path):
    killed, live = held("--serial", "KILLED"), held("--serial", "LIVE")
    killed.kill()
    killed.wait()
    cli("run --sim --product lm3630a --serial NEXT --db r.db")
    assert stored(tmp_path) == {"KILLED": "INTERRUPTED", "LIVE": "RUNNING", "NEXT": "PASS"}
    (record,) = cli("show KILLED --db r.db --json").json
    assert record["steps"][-1]["name"] == "open_short"
    live.communicate("y\n")
    assert (live.returncode, stored(tmp_path)["LIVE"]) == (0, "PASS")


def test_a_question_that_nobody_answers_is_an_error(held):
    process = held("--serial", "A")
    process.communicate("")
    assert process.returncode == 3


def test_the_operators_screen_in_a_terminal(tmp_path):
    import pty

    import pyte

    screen, (ours, theirs) = pyte.Screen(80, 24), pty.openpty()
    feed = pyte.ByteStream(screen).feed
    command = [*STATION, "run", "--sim", "--sim-clock", "real", "--product", "lm3630a", "--db", "r.db"]
    environment = {**os.environ, "TERM": "xterm", "COLUMNS": "80", "LINES": "24", "NO_COLOR": "1"}

    def wait_for(*words):
        while not all(each in "\n".join(screen.display) for each in words):
            assert select.select([ours], [], [], 60)[0], "\n".join(screen.display)
            feed(os.read(ours, 65536))

    with subprocess.Popen(
        command, cwd=tmp_path, env=environment, stdin=theirs, stdout=theirs, stderr=theirs
    ) as run:
        try:
            wait_for("SIMULATED", "Scan a board")
            os.write(ours, b"FIRSX\x7fT\r")
            wait_for("Do not touch", "FIRST")
            os.write(ours, b"EARLY\rHAL")
            wait_for("PASS  FIRST", "was ignored", "first-pass yield 100.0 %", "Scan a board")
            assert screen.display[0].startswith("SIMULATED")
            assert "████████" in screen.display[2]
            os.write(ours, b"F\rSECOND\r")
            wait_for("PASS  SECOND", "Scan a board")
            os.write(ours, b"THI")
            wait_for("THI_")
            run.send_signal(signal.SIGINT)
            assert run.wait(60) == 4
        finally:
            run.kill()
    os.close(ours)
    os.close(theirs)
    assert stored(tmp_path) == {"FIRST": "PASS", "SECOND": "PASS"}
