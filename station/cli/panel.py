"""What `station run` does for a product that comes in panels."""

from collections.abc import Mapping, Sequence
from typing import Any

from db.connect import DatabaseTrouble, NotOurDatabase
from instruments import StationFault
from sequences.plan import Plan

from ..bench.station import Station
from ..errors import EXIT_CODES
from ..line.panel_loop import PanelShift, run_panel
from ..line.panel_screens import PanelScreen
from ..running.panel import Loading, PanelRunner
from ..running.runner import Runner, unrecorded
from ..running.session import opened


def run_panels(
    station: Station,
    plan: Plan,
    screen: PanelScreen,
    scans: Sequence[str] | None,
    meta: Mapping[str, str],
    options: Mapping[str, Any],
    *,
    db: str | None,
    retest: bool,
) -> int:
    """One panel, or without `scans` the operator's loop. `options` are the runner's."""
    loading = Loading.of_scans(plan.product, scans, meta, station.sites) if scans else None
    try:
        with opened(station, db) as (store, interrupts):
            pattern = Runner(station, store, plan, interrupts, observer=screen, **options)
            runner = PanelRunner(pattern)
            if loading is None:
                runner.preflight()
            elif retest:
                loading = runner.retest(loading)
            with screen:
                screen.left_out(pattern.plan.skipped)
                if loading is None:
                    return PanelShift(runner, screen, meta, retest).run()
                return run_panel(runner, screen, loading)
    except (StationFault, DatabaseTrouble) as trouble:
        if loading is None or isinstance(trouble, NotOurDatabase):
            raise
        screen.begin_panel(loading)
        for site, board in loading.boards.items():
            record = unrecorded(
                station, plan, board.serial, trouble, lot=options["lot"], operator=options["operator"]
            )
            record.site, record.panel, record.meta = site, loading.panel, dict(board.meta)
            screen.result(record, [])
        return EXIT_CODES["ERROR"]
