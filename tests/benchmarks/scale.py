"""Queries, exports and the runner's overhead on 10,000 and 100,000 boards of about 100 measurements.

With --no-exports it leaves out the exports, which take most of its time.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median
from typing import NamedTuple

from _large import load
from _workload import seconds_per_board

from tests.harness import STATION

QUERIES = {
    "status": ["status", "SN5001"],
    "show": ["show", "SN5000"],
    "yield": ["yield"],
    "pareto": ["pareto"],
}
QUERIES |= {"yield_by_day": ["yield", "--by", "day"], "capability": ["capability", "--lot", "L0"]}


class Cost(NamedTuple):
    wall: float
    cpu: float
    megabytes: int


def measure(*words):
    start = time.perf_counter()
    process = subprocess.Popen(
        [*STATION, *map(str, words)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, words
    wall, cpu = time.perf_counter() - start, usage.ru_utime + usage.ru_stime
    return Cost(round(wall, 2), round(cpu, 2), round(usage.ru_maxrss / 1024))


def beyond_start_up(words, db, tiny):
    """Start-up is timed afresh beside each query, because a shared machine's speed wanders."""
    pairs = [(measure(*words, "--db", db), measure("yield", "--db", tiny)) for _ in range(7)]
    return {
        "wall": round(median(query.wall - start_up.wall for query, start_up in pairs), 2),
        "cpu": round(median(query.cpu - start_up.cpu for query, start_up in pairs), 2),
    }


with tempfile.TemporaryDirectory() as folder:
    tiny = load(Path(folder, "tiny.db"), 3)
    for boards in (10_000, 100_000):
        db = load(Path(folder, f"{boards}.db"), boards)
        result = {"boards": boards, "megabytes": db.stat().st_size // 10**6}
        result |= {name: beyond_start_up(words, db, tiny) for name, words in QUERIES.items()}
        # Every format streams through the same code, so the others export one lot.
        for form in () if "--no-exports" in sys.argv else ("csv", "json", "junit", "stdf"):
            some = [] if form == "csv" else ["--lot", "L0"]
            cost = measure("export", "--format", form, "--out", os.devnull, "--db", db, *some)
            result[form] = cost._asdict()
        print(json.dumps(result), flush=True)
    for name, clock in (("wall", time.perf_counter), ("cpu", time.process_time)):
        pairs = [
            [seconds_per_board(each, f"{name}{n}-", clock) for each in (db, Path(folder, f"{name}{n}.db"))]
            for n in range(21)
        ]
        full, empty = map(median, zip(*pairs, strict=True))
        costs = {"per_board_with_100000": full, "with_none": empty, "ratio": full / empty}
        print(json.dumps({"clock": name, **costs}), flush=True)
