"""2,000 LM36274 boards, each with one quantity close to its limit, judged by both rules against the truth."""

import json
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from random import Random

from tests.harness import BENCHES, gains, line, plan_of, with_truth

RULES = ("guarded", "simple")


def near_a_limit(rng):
    """Evenly within a tenth of the tolerance, on either side of either limit."""
    edge = rng.choice((1, -1)) * rng.uniform(0.9, 1.1)
    return rng.choice(
        [
            gains("lm36274", 1 + 0.03 * edge),
            {f"led{rng.randint(1, 4)}.gain": 1 + 0.02 * edge * 4 / 3},
            {f"{rng.choice(('vpos', 'vneg'))}.gain": 1 + 0.015 * edge},
            {"ovp.shift": 0.5 * edge},
            {"vin.leak": 2.8e-6 * abs(edge) - 0.2e-6},
        ]
    )


def ten_boards(seed):
    counts = Counter()
    for rule in RULES:
        rng, plan = Random(seed), plan_of("lm36274", decision_rule=rule)
        with line(plan, bench=BENCHES[seed % 2], seed=seed) as runner:
            for board in range(10):
                runner.station.next_board = {"spread": 0, **near_a_limit(rng)}
                record, truth = with_truth(runner, f"SN{board}")
                limits = [(plan.limits[name], value) for name, value in truth.items()]
                is_bad = any(
                    value > each.high or (each.low is not None and value < each.low) for each, value in limits
                )
                counts[rule, is_bad, record.outcome] += 1
    return counts


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        counts = sum(pool.map(ten_boards, range(200)), Counter())
    for rule in RULES:
        bad, good = (counts[rule, is_bad, "PASS"] + counts[rule, is_bad, "FAIL"] for is_bad in (True, False))
        rates = {
            "false_accept": counts[rule, True, "PASS"] / bad,
            "false_reject": counts[rule, False, "FAIL"] / good,
        }
        print(json.dumps({"rule": rule, "bad": bad, "good": good, **rates}))
        assert bad + good == 2000
        assert rule == "simple" or rates["false_accept"] < 0.001
