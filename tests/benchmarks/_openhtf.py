"""The same workload in OpenHTF, with its JSON output. Takes a folder; prints seconds per board last."""

import sys
import time
from pathlib import Path

import openhtf
from openhtf.output.callbacks.json_factory import OutputToJSON

BOARDS, STEPS, EACH = 50, 20, 10
folder = Path(sys.argv.pop())


def phase(number):
    names = [f"step{number}_value{index}" for index in range(EACH)]

    @openhtf.PhaseOptions(name=f"step{number}")
    @openhtf.measures(*(openhtf.Measurement(name).in_range(0.5, 1.5) for name in names))
    def run(test):
        for index, name in enumerate(names):
            test.measurements[name] = 1 + index / 100

    return run


test = openhtf.Test(*map(phase, range(STEPS)))
test.add_output_callbacks(OutputToJSON(str(folder / "{dut_id}.json")))
start = time.perf_counter()
for board in range(BOARDS):
    assert test.execute(test_start=lambda board=board: f"SN{board}")
seconds = (time.perf_counter() - start) / BOARDS
assert len(list(folder.glob("SN*.json"))) == BOARDS
print(f"\n{seconds}")
