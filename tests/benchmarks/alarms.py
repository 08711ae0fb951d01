"""How often the line asks for attention when nothing is wrong, and how soon it does when something is.

Values are normal and independent, and so are failures. A real process is neither, and will signal more often.
"""

import json
from types import SimpleNamespace

import numpy as np

from db.series import LimitsUsed, Series
from reports import attention
from reports.control import Baseline, control_chart

rng = np.random.default_rng(0)


def series_of(values):
    passed = np.ones(len(values), bool)
    return Series("p", "m", "V", -9, 9, values, np.zeros(len(values)), [], [LimitsUsed(-9, 9, 1)], passed)


def share_signalling(trials, shift=0.0, boards=1):
    def one():
        values = rng.normal(size=attention.CHARTED)
        values[-boards:] += shift
        return series_of(values)

    return len(attention.out_of_control((one() for _ in range(trials)), Baseline())) / trials


def share_of_stations(rule, trials, usual, now=None, boards=1, sites=None):
    def one():
        chances = np.full(attention.VERDICTS, usual)
        chances[-boards:] = now or usual
        return [
            SimpleNamespace(
                outcome="FAIL" if failed else "PASS",
                first_failure=rng.integers(5) if failed else None,
                product_key="p",
                site=sites and n % sites + 1,
            )
            for n, failed in enumerate(rng.random(len(chances)) < chances)
        ]

    return sum(any(rule("s", one())) for _ in range(trials)) / trials


flagged = [
    {at for at, _ in control_chart(series_of(rng.normal(size=1000))).figures.signals} for _ in range(200)
]
print(
    json.dumps(
        {
            "good boards that some rule flags": sum(map(len, flagged)) / 200_000,
            "steady charts that signal": share_signalling(200_000),
            "4 sigma for 5 boards": share_signalling(2000, 4, 5),
            "2 sigma for 10 boards": share_signalling(2000, 2, 10),
            "steady 95 % yield is falling": share_of_stations(attention.poor_yield, 20_000, 0.05),
            "steady site of 4 is suspect": share_of_stations(attention.suspect_sites, 20_000, 0.05, sites=4),
            "95 % to 50 % for 10 boards": share_of_stations(attention.poor_yield, 2000, 0.05, 0.5, 10),
            "95 % to 75 % for 50 boards": share_of_stations(attention.poor_yield, 2000, 0.05, 0.25, 50),
        },
        indent=1,
    )
)
