"""Limits learned from 20 boards, against 500 others and against capacitors at a third of their value."""

import json
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from station.upkeep.learning import Lesson, learning_plan
from tests.harness import line, plan_of

TRIALS = {
    "LM36274, default conditions": ("lm36274", {}, {}, "keysight"),
    "LM36274, an undeclared 40 µA, world 7": ("lm36274", {}, {"world": 7, "vin.leak": 40e-6}, "keithley"),
    "LM36923H, its own LEDs, world 11": ("lm36923h", {"leds": "board"}, {"world": 11}, "keysight"),
    "LM3630A, world 3": ("lm3630a", {}, {"world": 3}, "keithley"),
}


def trial(name, others):
    chip, keys, settings, bench = TRIALS[name]
    plan = plan_of(chip, **keys)
    with line(learning_plan(plan), settings, bench=bench, keep_going=True) as runner:
        runner.thorough = True
        lesson = Lesson.of(plan, [runner.run(f"G{n}") for n in range(20)])
    with line(plan.with_limits({each.name: each for each in lesson.limits}), settings, bench=bench) as runner:
        good, seconds, caught = Counter(), 0.0, {}
        for n in range(others):
            record = runner.run(f"SN{n}")
            good[record.failures[0].name if record.failures else record.outcome] += 1
            seconds += record.duration_s
        truth = runner.station.virtual.truth
        for net in ("vin", "bl_out", *(["lcm_out", *plan.product.rails] if plan.product.rails else [])):
            runner.station.next_board = {f"{net}.farads": truth.farads(net) / 3}
            caught[net] = [each.name for each in runner.run(net).failures[:1]] == [f"{net}.capacitance"]
    return {
        "trial": name,
        "left_out": lesson.left_out,
        "others": good,
        "seconds": seconds / others,
        "caught": caught,
    }


def main(others=500):
    with ProcessPoolExecutor() as pool:
        for result in pool.map(trial, TRIALS, [others] * len(TRIALS)):
            print(json.dumps(result), flush=True)
            assert result["others"]["PASS"] >= 0.99 * others
            assert all(result["caught"].values())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
