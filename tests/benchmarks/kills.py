"""100 kills at random moments of the operator's loop, all on one database. Every other loop is of panels."""

import contextlib
import json
import sqlite3
import subprocess
import tempfile
import time
from pathlib import Path
from random import Random

from tests.harness import STATION, command, shipped

rng, shown = Random(0), {}
with tempfile.TemporaryDirectory() as folder:
    database, output = Path(folder, "r.db"), Path(folder, "out")
    panel = Path(folder, "panel.toml")
    pins = shipped("lm3630a").product.pins
    panel.write_text(f'chip = "lm3630a"\npins = {pins}\n[panel]\nsites = 3\nserial = "{{panel}}-{{site}}"')
    for kill in range(100):
        run = ["run", "--sim", "--product", panel if kill % 2 else "lm3630a", "--db", database, "--json"]
        with (
            output.open("w") as out,
            subprocess.Popen([*STATION, *run], stdin=subprocess.PIPE, stdout=out) as loop,
        ):
            loop.stdin.write("".join(f"K{kill}-{n}\n" for n in range(99)).encode())
            loop.stdin.flush()
            while kill % 5 and not output.stat().st_size:  # one kill in five comes during start-up
                time.sleep(0.01)
            time.sleep(rng.uniform(0, 0.5 if kill % 5 else 1.2))
            loop.kill()
        shown |= {
            each["run_id"]: each["outcome"] for each in map(json.loads, output.read_text().split("\n")[:-1])
        }
    assert command(*run, "--serial", "LAST").returncode == 0
    with contextlib.closing(sqlite3.connect(database)) as connection:
        integrity = connection.execute("PRAGMA integrity_check").fetchone()[0]
        stored = dict(connection.execute("SELECT run_id, outcome FROM board_runs"))
        sizes = dict(connection.execute("SELECT run_id, count(*) FROM board_measurements GROUP BY 1"))

whole = len(shipped("lm3630a").limits)
result = {
    "integrity": integrity,
    "shown": len(shown),
    "lost": sum(stored.get(run_id) != outcome for run_id, outcome in shown.items()),
    "interrupted": list(stored.values()).count("INTERRUPTED"),
    "unfinished_pass": sum(
        outcome == "PASS" and sizes.get(run_id) != whole for run_id, outcome in stored.items()
    ),
}
print(json.dumps(result))
assert (integrity, result["lost"], result["unfinished_pass"]) == ("ok", 0, 0)
assert set(stored.values()) == {"PASS", "INTERRUPTED"}
