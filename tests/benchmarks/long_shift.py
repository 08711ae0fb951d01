"""1,000 boards in one operator's loop: memory, threads and file handles. Linux only."""

import json
import re
import subprocess
import tempfile
from pathlib import Path

from tests.harness import STATION


def usage(pid):
    status = dict(re.findall(r"(\w+):\s+(\d+)", Path(f"/proc/{pid}/status").read_text()))
    files = len(list(Path(f"/proc/{pid}/fd").iterdir()))
    return {"megabytes": int(status["VmRSS"]) / 1024, "threads": int(status["Threads"]), "files": files}


samples = {}
with tempfile.TemporaryDirectory() as folder:
    command = [*STATION, "run", "--sim", "--product", "lm36274", "--db", Path(folder, "r.db"), "--json"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as loop:
        for board in range(1, 1001):
            print(f"SN{board}", file=loop.stdin, flush=True)
            assert json.loads(loop.stdout.readline())["outcome"] == "PASS"
            if board in (100, 500, 1000):
                samples[board] = usage(loop.pid)
print(json.dumps({**samples, "memory_ratio": samples[1000]["megabytes"] / samples[100]["megabytes"]}))
