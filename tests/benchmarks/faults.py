"""Each station fault at every position of a whole production run."""

import json
from concurrent.futures import ProcessPoolExecutor

from tests.harness import every_position

KEYS = ("dmm.timeout_at", "dmm.late_at", "dmm.garble_at", "supply.drop_at", "usb.unplug_at")
CASES = [
    (chip, key, bench) for chip, bench in (("lm36274", "keysight"), ("lm3630a", "keithley")) for key in KEYS
]

if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        for case, outcomes in zip(CASES, pool.map(every_position, *zip(*CASES, strict=True)), strict=True):
            print(json.dumps({"case": case, **outcomes}), flush=True)
