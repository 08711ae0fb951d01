"""What Python adds to a board's modelled time: for the whole command, and for the board alone.

Each side of a ratio is the median of nine runs, taken in turn after one that makes the database and
the bytecode. `python_share` profiles one board, and is this thread's time outside the emulator.
"""

import cProfile
import json
import os
import pstats
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

from tests.harness import STATION, line

IMPORTS = (sys.executable, "-c", "import pyvisa, pyftdi.i2c, sqlalchemy, rich.console")
RUN = (*STATION, "run", "--sim", "--product", "lm36274", "--serial", "SN1", "--json")


def timed(folder, *command):
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": folder}
    start = time.perf_counter()
    output = subprocess.run(command, check=True, capture_output=True, env=environment).stdout
    return time.perf_counter() - start, output


def one_round(folder):
    whole, output = timed(folder, *RUN, "--db", f"{folder}/r.db", "--sim-clock", "real")
    return whole, json.loads(output)["duration_s"], timed(folder, *IMPORTS)[0]


def python_share():
    """Seconds of this thread's time for a board, scaled by the profile's share outside `virtual`."""
    with line("lm36274") as runner:
        runner.run("first")
        start = time.thread_time()
        runner.run("SN1")
        seconds = time.thread_time() - start
        with cProfile.Profile(time.thread_time) as profile:
            runner.run("SN2")
    stats = pstats.Stats(profile)
    emulator = sum(
        cumulative
        for (path, _, _), (*_, callers) in stats.stats.items()
        if "virtual" in Path(path).parts
        for (caller, _, _), (*_, cumulative) in callers.items()
        if caller != "~" and "virtual" not in Path(caller).parts
    )
    return seconds * (1 - emulator / stats.total_tt)


with tempfile.TemporaryDirectory() as folder:
    modelled = json.loads(timed(folder, *RUN, "--db", f"{folder}/r.db")[1])["duration_s"]
    whole, board, imports = map(median, zip(*(one_round(folder) for _ in range(9)), strict=True))
figures = {"modelled": modelled, "board": board, "whole": whole, "imports": imports}
ratios = {"real_over_modelled": board / modelled, "start_up_ratio": (whole - modelled) / imports}
print(json.dumps({**figures, **ratios, "python_share": python_share()}))
