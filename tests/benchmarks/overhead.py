"""What the runner and the store cost for each board, and OpenHTF's cost if `make bench` has installed it."""

import json
import subprocess
import tempfile
from pathlib import Path

from _workload import seconds_per_board

HERE = Path(__file__).parent
OPENHTF = HERE.parent.parent / ".venv" / "openhtf" / "bin" / "python"

with tempfile.TemporaryDirectory() as folder:
    result = {"seconds_per_board": seconds_per_board(Path(folder, "results.db"))}
    if OPENHTF.exists():
        theirs = float(
            subprocess.check_output([OPENHTF, HERE / "_openhtf.py", folder], text=True).split()[-1]
        )
        result |= {"openhtf_seconds_per_board": theirs, "ratio": result["seconds_per_board"] / theirs}
print(json.dumps(result))
