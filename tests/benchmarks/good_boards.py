"""1,000 good boards of each product, over 200 seeds and both benches: verdicts, referee and uncertainty."""

import json
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from tests.harness import BENCHES, CHIPS, line, with_truth


def five_boards(chip, seed):
    counts = Counter()
    with line(chip, bench=BENCHES[seed % 2], seed=seed) as runner:
        for board in range(5):
            record, truth = with_truth(runner, f"SN{board}")
            counts.update([record.outcome], violations=len(record.sim["violations"]))
            for each in (each for each in record.measurements if each.name in truth):
                kind, error = each.name.split(".")[1], abs(each.value - truth[each.name])
                counts[kind, error <= each.uncertainty] += 1
                counts["ovp_off_by_50_mV"] += kind == "threshold" and error > 0.05
    return counts


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        for chip in CHIPS:
            counts = defaultdict(int)
            for each in pool.map(partial(five_boards, chip), range(200)):
                for key, count in each.items():
                    counts[key] += count
            kinds = sorted({key[0] for key in counts if isinstance(key, tuple)})
            covered = {
                kind: counts[kind, True] / (counts[kind, True] + counts[kind, False]) for kind in kinds
            }
            totals = {key: count for key, count in counts.items() if isinstance(key, str)}
            print(json.dumps({"product": chip, **totals, "truth_within_uncertainty": covered}), flush=True)
            assert totals == {"PASS": 1000, "violations": 0, "ovp_off_by_50_mV": 0}
            assert min(covered.values()) >= 0.95
