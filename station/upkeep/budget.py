"""Each measurement's uncertainty by source, from a run of the plan on a virtual twin of the bench."""

from typing import Any

from db.records import Outcome
from instruments import StationFault
from sequences.engine.context import StepContext
from sequences.plan import Plan

from ..bench.virtual_station import VirtualStation
from ..files.station_file import StationFile
from ..running.sequencer import run_step
from ..signals import Interrupts

LEAST_RATIO = 4


def budget_rows(plan: Plan, bench: str | StationFile) -> list[dict[str, Any]]:
    """Return the uncertainty budget of each measurement, from a run on an ideal virtual board.

    Only the built-in steps are run, since a user's own step may do anything.
    """
    product, limits = plan.product, plan.known_limits
    built_in = Plan.build(product, plan.name)
    with VirtualStation(product, {"spread": 0, "absorption": 0}, bench=bench) as station:
        station.connect()
        built_in = built_in.on(station.rack)
        station.check(built_in)
        station.insert("budget")
        attached, chip = station.attach(product)
        test = StepContext(attached, chip, product, "budget")
        for step in built_in.steps:
            result = run_step(test, step, built_in, Interrupts())
            if result.outcome == Outcome.ABORTED:
                raise KeyboardInterrupt
            if result.outcome == Outcome.ERROR:
                raise StationFault(f"{step.name} cannot run on this bench: {result.note}")
    rows = []
    for name, reading in test.readings.items():
        ratio = limits[name].uncertainty_ratio(reading.uncertainty, reading.value)
        sources = sorted(reading.budget().items(), key=lambda item: -item[1])
        rows.append(
            {
                **{key: getattr(limits[name], key) for key in ("name", "unit", "low", "high")},
                **{key: getattr(reading, key) for key in ("value", "uncertainty", "instrument", "range")},
                "tur": ratio,
                "under_4": ratio is not None and ratio < LEAST_RATIO,
                "sources": {source: size for source, size in sources if size},
            }
        )
    return rows
