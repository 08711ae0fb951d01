"""Each station fault at every position of a production run with one string and one rail."""

import json
from concurrent.futures import ProcessPoolExecutor

from tests.harness import FAULTS, every_position, plan_of

PRODUCTS = {
    "lm36274": (
        "keysight",
        {"strings": [2], "rails": ["vneg"], "rail_points": [5.4], "pins": ["pwm", "lcm_en2"]},
    ),
    "lm3630a": ("keithley", {"strings": [2], "pins": ["pwm", "intn"]}),
}
CASES = [(chip, key) for chip in PRODUCTS for key in FAULTS]


def outcomes_of(chip, key):
    bench, keys = PRODUCTS[chip]
    return every_position(plan_of(chip, **keys), key, bench)


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        for case, outcomes in zip(CASES, pool.map(outcomes_of, *zip(*CASES, strict=True)), strict=True):
            print(json.dumps({"case": case, **outcomes}), flush=True)
