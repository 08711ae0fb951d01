"""What the runner and the store cost for each board, and OpenHTF's cost if `make bench` has installed it.

Each is the median of five rounds, taken in turn.
"""

import json
import subprocess
import tempfile
from pathlib import Path
from statistics import median

from _workload import seconds_per_board

HERE = Path(__file__).parent
OPENHTF = HERE.parent.parent / ".venv" / "openhtf" / "bin" / "python"

ours, theirs = [], []
for _ in range(5):
    with tempfile.TemporaryDirectory() as folder:
        ours.append(seconds_per_board(Path(folder, "results.db")))
        if OPENHTF.exists():
            output = subprocess.check_output([OPENHTF, HERE / "_openhtf.py", folder], text=True)
            theirs.append(float(output.split()[-1]))
result = {"seconds_per_board": median(ours)}
if theirs:
    result |= {"openhtf_seconds_per_board": median(theirs), "ratio": median(ours) / median(theirs)}
print(json.dumps(result))
