"""Modelled time for each board; against a conventional script; and against the wall on the real clock."""

import json
import time
from statistics import median

from instruments.drivers import replies
from tests.harness import BENCHES, CHIPS, line, run_one


def conventional():
    """The same measurements, with the meter as it resets (autorange, 10 cycles), 16 ms of USB latency, and
    100 ms after each change. Changes that are made together wait only once, which favours this script."""
    with line("lm36274") as runner:
        rack, timeline = runner.station.rack, runner.station.timeline
        hold, move = timeline.hold, rack.switch.move

        def move_and_wait(opening=(), closing=()):
            move(opening=opening, closing=closing)
            if opening or closing:
                hold(0.1)

        def read(range_, nplc):
            return rack.dmm.link.send((":READ?", replies.reading))[0]

        rack.adapter._options["latency"] = 16
        rack.dmm.setup, rack.dmm.read, rack.switch.move = (), read, move_and_wait
        timeline.hold = lambda seconds: hold(max(seconds, 0.1))
        record = runner.run("SN1")
    assert record.outcome == "PASS", record.reason
    return record.duration_s


def wall_seconds():
    with line("lm36274", real_clock=True) as runner:
        runner.preflight()
        start = time.perf_counter()
        assert runner.run("SN1").outcome == "PASS"
        return time.perf_counter() - start


modelled = {
    bench: {chip: round(run_one(chip, bench=bench).duration_s, 2) for chip in CHIPS} for bench in BENCHES
}
ours, theirs, wall = run_one("lm36274").duration_s, conventional(), median(wall_seconds() for _ in range(5))
ratios = {"times_faster": theirs / ours, "wall_over_modelled": wall / ours}
print(json.dumps({"modelled": modelled, "conventional": theirs, "wall": wall, **ratios}))
