"""`station --help` against importing SQLAlchemy's ORM: the medians of 15 runs each, taken in turn."""

import json
import subprocess
import sys
import time
from pathlib import Path
from statistics import median


def seconds(*command):
    start = time.perf_counter()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start


station = Path(sys.executable).with_name("station")
pairs = [
    (seconds(station, "--help"), seconds(sys.executable, "-c", "import sqlalchemy.orm")) for _ in range(15)
]
ours, theirs = map(median, zip(*pairs, strict=True))
print(json.dumps({"help_seconds": ours, "import_seconds": theirs, "ratio": ours / theirs}))
