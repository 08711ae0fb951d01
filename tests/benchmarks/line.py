"""What hooks, an own step and the full screen add to a board, in wall time on the virtual clock.

Each figure is the median of nine rounds. In a round, the product is run with and without each feature in
turn: once for one board, and once for a piped shift of 100.
"""

import io
import subprocess
import tempfile
import time
from pathlib import Path
from statistics import median

from rich.console import Console

from station.line.frame import Frame, laid_out
from station.line.states import State
from tests.harness import SHORT_PLAN, STATION

BOARDS, ROUNDS = 100, 9
CODE = "def step(test): test.record('ok', True)\ndef hook(_): ...\n"
FEATURES = {
    "nothing": "",
    "own step": '[[steps]]\ncall = "mine:step"\nchecks = ["ok"]\ntimeout = 10\n',
    "both hooks": '[hooks]\nbefore = "mine:hook"\nafter = "mine:hook"\n',
}


def seconds(folder, keys, boards):
    Path(folder, "p.toml").write_text(f'chip = "lm3630a"\n{keys}{SHORT_PLAN}')
    serials = "".join(f"{time.time_ns()}-{number}\n" for number in range(boards))
    words, start = (
        [*STATION, "run", "--sim", "--json", "--product", "p.toml", "--db", "r.db"],
        time.perf_counter(),
    )
    subprocess.run(words, input=serials, text=True, capture_output=True, check=True, cwd=folder)
    return time.perf_counter() - start


def frame_seconds(columns, lines):
    console = Console(
        file=io.StringIO(), force_terminal=True, color_system="256", width=columns, height=lines
    )
    start = time.perf_counter()
    for _ in range(100):
        console.print(laid_out(Frame(State.TESTING, State.TESTING.action, progress=0.5), [], console))
    return (time.perf_counter() - start) / 100


def one_round(folder):
    """Return what each feature adds to a command of one board, and to each further board of a shift."""
    found = {}
    for name, keys in FEATURES.items():
        one, many = seconds(folder, keys, 1), seconds(folder, keys, BOARDS)
        found[name] = one, (many - one) / (BOARDS - 1)
    return {name: [found[name][at] - found["nothing"][at] for at in (0, 1)] for name in found}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "mine.py").write_text(CODE)
        seconds(folder, "", 1)
        rounds = [one_round(folder) for _ in range(ROUNDS)]
    for name in list(FEATURES)[1:]:
        command, board = (1e3 * median(each[name][at] for each in rounds) for at in (0, 1))
        print(
            f"{name}: {command:.0f} ms for a command of one board, {board:.0f} ms for each board of a shift"
        )
    for size in ((80, 24), (160, 50)):
        print(f"one picture of the screen at {size}: {1e3 * frame_seconds(*size):.1f} ms")
