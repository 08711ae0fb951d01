"""The virtual bench on its own."""

import contextlib
import time
from collections import Counter
from typing import Annotated

from typer import Option

from ..errors import ExitCode
from .options import Operator, PlanOptions, ProductName, SimOptions, StationDb, text


def serve(product: ProductName, options: SimOptions) -> None:
    """Serve the emulated instruments on loopback."""
    from ..console.printing import print_json
    from ..files.product_file import load_plan
    from ..signals import Aborted, Interrupts

    # The real clock is the default, so that a client's own sleeps count.
    with Interrupts() as interrupts, options.virtual_station(load_plan(product).product, "real") as station:
        station.insert("served")
        print_json(station.virtual.resources)
        with contextlib.suppress(Aborted), interrupts.allowed():
            while True:
                time.sleep(1)


def fill(
    chosen: PlanOptions,
    boards: Annotated[int, Option(min=1, metavar="N", help="How many.", show_default=False)],
    options: SimOptions,
    db: StationDb = None,
    lot: Annotated[str, text("Default: SIM.")] = "SIM",
    operator: Operator = "",
) -> int:
    """Test a lot with defects, drift and retests."""
    from ..console.printing import progress, say
    from ..running.labels import label
    from ..running.runner import Runner
    from ..running.session import opened
    from . import simulated_lot

    plan, lot, operator = chosen.load(), label("lot", lot), label("operator", operator)
    station, outcomes = options.virtual_station(plan.product), Counter[str]()
    with opened(station, db) as (store, interrupts):
        runner = Runner(
            station, store, plan, interrupts, lot=lot, operator=operator, observer=simulated_lot.Agreeable()
        )
        runner.preflight()
        records = simulated_lot.fill(runner, station, boards, options.sim_seed or 0)
        for record in progress(records, "Testing", boards):
            outcomes[record.outcome] += 1
            if interrupts.received:
                break
        counts = ", ".join(f"{count} {outcome}" for outcome, count in outcomes.most_common())
        say(f"Simulated lot {lot}: {counts}, in {store.database}")
    return ExitCode.ABORTED if interrupts.received else 0


COMMANDS = (serve, fill)
