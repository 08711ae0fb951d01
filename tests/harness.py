"""What the tests and benchmarks share."""

import contextlib
import ctypes
import json
import re
import subprocess
import sys
import tempfile
import uuid
from collections import Counter
from datetime import UTC, datetime, timedelta
from functools import cache
from itertools import count
from pathlib import Path

from db.connect import Database
from db.records import InstrumentRecord, Measurement, RunRecord, StepRecord
from db.sync import copy_runs
from sequences.plan import Plan
from sequences.product import Product
from station.bench.virtual_station import VirtualStation
from station.files.product_file import load_plan
from station.running.runner import Runner
from station.running.session import opened
from tests.truth import truth_of

CHIPS = ("lm36274", "lm36273", "lm36923h", "lm3630a")
STRINGS = {"lm36274": (1, 2, 3, 4), "lm36273": (1, 2, 3), "lm36923h": (1, 2, 3), "lm3630a": (1, 2)}
BENCHES = ("keysight", "keithley")
ROOT = Path(__file__).parent.parent
RACKS = {path.stem: str(path) for path in sorted((ROOT / "docs/examples/stations").glob("*.toml"))}
STATION = (sys.executable, "-m", "station")
# Wine does not tell a process's name.
UNDER_WINE = sys.platform == "win32" and hasattr(ctypes.windll.ntdll, "wine_get_version")
START = datetime(2026, 3, 2, 8, tzinfo=UTC)

FAULTS = (
    *("dmm.timeout_at", "dmm.late_at", "dmm.garble_at", "dmm.overload_at"),
    *("supply.drop_at", "supply.restart_at", "switch.drop_at"),
    *("usb.unplug_at", "usb.late_at", "i2c.nack_at"),
)

# For a product file whose electronics are not the subject. It leaves little more than power and identity.
SHORT_PLAN = "[skip]\n" + "".join(
    f'{step} = "not needed here"\n'
    for step in (
        "bridges",
        "shutdown_current",
        "standby_current",
        "input_capacitor",
        "output_capacitor",
        "continuity",
    )
)

shipped = cache(load_plan)


def plan_of(chip, plan="production", **keys):
    return Plan.build(Product.from_table(chip, {"chip": chip, **keys}), plan)


@contextlib.contextmanager
def line(plan, settings=None, *, db=None, keep_going=False, lot="", **bench):
    """A runner on a virtual bench of its own."""
    plan = shipped(plan) if isinstance(plan, str) else plan
    station = VirtualStation(plan.product, settings, **bench)
    with (
        tempfile.TemporaryDirectory() as folder,
        opened(station, db or Path(folder, "results.db")) as opening,
    ):
        yield Runner(station, opening[0], plan, opening[1], lot=lot, keep_going=keep_going)


def run_one(plan, settings=None, serial="SN1", **options):
    with line(plan, settings, **options) as runner:
        return runner.run(serial)


def counted_run(plan, settings=None, **options):
    """The record of a bench's first run, its VISA messages by role, and how often the force SMU came on."""
    with line(plan, settings, **options) as runner:
        record, rack = runner.run("SN1"), runner.station.rack
        sent = re.findall(r"^ *[\d.]+ (\w+) +> (.*)", rack.timeline.transcript.text(), re.MULTILINE)
        messages = Counter(role for role, _ in sent if role in rack.instruments)
    cycles = sum(role == "force" and bool(re.match(r":OUTP\d? ON", text)) for role, text in sent)
    return record, messages, cycles


def gains(chip, gain):
    return {f"led{n}.gain": gain for n in STRINGS[chip]}


def values(record):
    return {each.name: each.value for each in record.measurements}


def assert_unharmed(record):
    assert record.sim == {"violations": [], "safe": True}
    assert record.safe


def with_truth(runner, serial):
    """The record, and what the model holds to be true of that board, by measurement."""
    record = runner.run(serial)
    return record, truth_of(runner.station.virtual.truth, runner.plan.product)


def difference(one, other):
    """How far apart two runs' values of one measurement are."""
    # `bit_error` is that of the worst bit, which may be another bit, with its own sign and uncertainty.
    size = abs if one.name.endswith(".bit_error") else float
    return abs(size(one.value) - size(other.value))


def wrong_values(record, clean):
    """The pairs of measurements that differ between two runs of one board by more than noise explains."""
    return [
        (got, right)
        for got, right in zip(record.measurements, clean.measurements, strict=True)
        if difference(got, right) > 4 * max(got.uncertainty or 0, right.uncertainty or 0)
    ]


def every_position(plan, key, bench="keysight", stride=1):
    """Spoil the first event of this kind, then the second, and so on past the last. Counts the outcomes."""
    outcomes = Counter()
    # At a gain of exactly 1, two calibration codes can tie, and noise would choose between them.
    board = {"spread": 0, "led1.gain": 1.012, "led2.gain": 1.012}
    with line(plan, board, bench=bench, timeout=0.25) as runner:
        clean, virtual = runner.run("clean"), runner.station.virtual
        for position in count(1, stride):
            runner.station.next_board = {key: position}
            record = runner.run(f"SN{position}")
            if not virtual.faults.fired:
                break
            where = (key, position, record.reason)
            outcomes[record.outcome] += 1
            assert record.outcome in ("PASS", "ERROR"), where
            assert record.safe and record.sim == {"violations": [], "safe": True}, (where, record.sim)
            if record.outcome == "PASS":
                # A delay may simply be waited out, a command that was ignored may have had nothing to do,
                # and the second reading of a message may not have been needed.
                assert record.retries or key.endswith(("usb.late_at", "ignores_at", "overload_at")), where
                assert not wrong_values(record, clean), where
    return outcomes


def command(*arguments, stdin="", **options):
    """The command, in a process of its own."""
    words = [*STATION, *map(str, arguments)]
    return subprocess.run(words, input=stdin, capture_output=True, text=True, timeout=120, **options)


def json_lines(text):
    return [json.loads(each) for each in text.splitlines()]


def made_up(serial, outcome="PASS", minute=0, volts=5.4, **fields):
    """A finished run with one measurement, which failed if the run did."""
    verdict = "FAIL" if outcome == "FAIL" else "PASS"
    name = fields.pop("name", "vpos.voltage.5v4")
    measurement = Measurement(name, "bias", volts, "V", 5.4, 5.319, 5.481, 0.001, verdict)
    fields = {"product": "lm36274", "chip": "lm36274", "lot": "L1", "station": "s1", **fields}
    return RunRecord(
        str(uuid.uuid4()),
        serial,
        started_at=START + timedelta(minutes=minute),
        outcome=outcome,
        duration_s=2.0,
        steps=[StepRecord("bias", verdict, 1.0, "", [measurement])],
        instruments=[InstrumentRecord("dmm", "34461A", f"DMM-{fields['station']}", "maker,34461A")],
        **fields,
    )


def store_runs(where, records):
    with Database(where).connect_to_write() as connection:
        copy_runs(connection, list(records))
    return where
