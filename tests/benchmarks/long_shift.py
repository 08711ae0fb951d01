"""1,000 boards in one operator's loop, singly and in panels: memory, threads and file handles. Linux only."""

import json
import re
import subprocess
import tempfile
from pathlib import Path

from tests.harness import STATION

PANEL = 'chip = "lm36274"\n[panel]\nsites = 5\nserial = "{panel}-{site}"\n'


def usage(pid):
    status = dict(re.findall(r"(\w+):\s+(\d+)", Path(f"/proc/{pid}/status").read_text()))
    files = len(list(Path(f"/proc/{pid}/fd").iterdir()))
    return {"megabytes": int(status["VmRSS"]) / 1024, "threads": int(status["Threads"]), "files": files}


def shift(folder, product, sites):
    samples = {}
    command = [*STATION, "run", "--sim", "--product", product, "--db", Path(folder, "r.db"), "--json"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as loop:
        for boards in range(sites, 1001, sites):
            print(f"SN{boards}", file=loop.stdin, flush=True)
            assert all(json.loads(loop.stdout.readline())["outcome"] == "PASS" for _ in range(sites))
            if boards in (100, 500, 1000):
                samples[boards] = usage(loop.pid)
    return {"sites": sites, **samples, "memory_ratio": samples[1000]["megabytes"] / samples[100]["megabytes"]}


with tempfile.TemporaryDirectory() as folder:
    Path(folder, "panel.toml").write_text(PANEL)
    print(json.dumps(shift(folder, "lm36274", 1)), flush=True)
    print(json.dumps(shift(folder, Path(folder, "panel.toml"), 5)))
