"""The virtual bench on its own."""

import contextlib
import time
from collections import Counter
from typing import Annotated

from typer import Option

from ..errors import EXIT_CODES
from .options import Operator, PlanOptions, ProductName, SimOptions, StationDb, text


def serve(product: ProductName, options: SimOptions) -> None:
    """Serve the emulated instruments on loopback."""
    from ..products import load_plan
    from ..signals import Aborted, Interrupts
    from ..terminal import print_json

    # On the real clock by default, so that a client's own sleeps count.
    with Interrupts() as interrupts, options.simulated_rig(load_plan(product).product, "real") as rig:
        rig.insert("served")
        print_json(rig.virtual.resources)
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
    from rich.progress import track

    from .. import fill as lots
    from ..labels import label
    from ..runner import Runner
    from ..session import opened
    from ..terminal import console, say

    plan, lot, operator = chosen.load(), label("lot", lot), label("operator", operator)
    rig, outcomes = options.simulated_rig(plan.product), Counter[str]()
    with opened(rig, db) as (store, interrupts):
        runner = Runner(rig, store, plan, interrupts, lot, operator, observer=lots.Agreeable())
        runner.preflight()
        records = lots.fill(runner, rig, boards, options.sim_seed or 0)
        quiet = not console(True).is_terminal
        for record in track(records, "Testing", boards, console=console(True), transient=True, disable=quiet):
            outcomes[record.outcome] += 1
            if interrupts.received:
                break
        counts = ", ".join(f"{count} {outcome}" for outcome, count in outcomes.most_common())
        say(f"Simulated lot {lot}: {counts}, in {store.database}")
    return EXIT_CODES["ABORTED"] if interrupts.received else 0


COMMANDS = (serve, fill)
