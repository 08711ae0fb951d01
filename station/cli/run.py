"""Testing boards."""

from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from ..errors import EXIT_CODES, UsageError
from .options import BenchOptions, Json, Operator, OverrideDue, PlanOptions, StationDb, text

if TYPE_CHECKING:
    from sequences.plan import Plan

    from ..bench.station import Station


def title(station: "Station", plan: "Plan", lot: str = "", operator: str = "") -> str:
    parts = [
        "SIMULATED" if station.simulated else "",
        plan.product.name,
        f"{plan.name} plan",
        f"station {station.name}",
    ]
    return " | ".join(filter(None, [*parts, lot and f"lot {lot}", operator]))


def run(
    chosen: PlanOptions,
    bench: BenchOptions,
    serials: Annotated[
        list[str] | None,
        text("Test this one board or panel. Without it, scan one after another.", "TEXT", "--serial"),
    ] = None,
    lot: Annotated[str, text("The lot that the boards belong to.")] = "",
    operator: Operator = "",
    meta: Annotated[list[str] | None, text("Keep this with each run; may be repeated.", "KEY=VALUE")] = None,
    keep_going: Annotated[
        bool, Option("--keep-going", help="After a failure, run what is still safe.")
    ] = False,
    skip_site: Annotated[
        list[int] | None, text("Of a panel, leave this site out; may be repeated.", "N")
    ] = None,
    retest: Annotated[bool, Option("--retest", help="Of a panel, test only the boards that failed.")] = False,
    override_due: OverrideDue = False,
    db: StationDb = None,
    profile: Annotated[bool, Option("--profile", help="Show where the time went.")] = False,
    as_json: Json = False,
) -> int:
    """Test a board, or run the operator's loop."""
    from db.connect import DatabaseTrouble, NotOurDatabase
    from instruments import StationFault

    from ..line.loop import run_shift
    from ..line.screens import screen_for
    from ..running import labels
    from ..running.runner import Runner, unrecorded
    from ..running.session import opened

    plan = chosen.load()
    facts = labels.meta_from(meta)
    lot, operator = labels.label("lot", lot), labels.label("operator", operator)
    options: dict[str, Any] = {
        "lot": lot,
        "operator": operator,
        "keep_going": keep_going,
        "override_due": override_due,
    }
    if plan.product.panel:
        from ..line.panel_screens import panel_screen_for
        from .panel import run_panels

        station = bench.station(plan.product)
        heading, layout = (
            title(station, plan, lot, operator),
            station.take_panels_of(plan.product, skip_site or ()),
        )
        screens = panel_screen_for(heading, layout, as_json=as_json, loop=not serials, profile=profile)
        return run_panels(station, plan, screens, serials, facts, options, db=db, retest=retest)
    if skip_site or retest:
        raise UsageError(f"--skip-site and --retest are for panels, and {plan.product.name} has no [panel]")
    serial = serials[-1] if serials else None
    if serial is not None:
        serial, facts = labels.read_label(plan.product, serial, facts)
    station = bench.station(plan.product)
    screen = screen_for(
        title(station, plan, lot, operator), as_json=as_json, loop=serial is None, profile=profile
    )
    try:
        with opened(station, db) as (store, interrupts):
            runner = Runner(station, store, plan, interrupts, observer=screen, **options)
            if serial is None:
                runner.preflight()
            with screen:
                screen.left_out(runner.plan.skipped)
                if serial is None:
                    return run_shift(runner, screen, facts)
                record = runner.run(serial, facts)
                screen.result(record, runner.profile)
    except (StationFault, DatabaseTrouble) as trouble:
        if serial is None or isinstance(trouble, NotOurDatabase):
            raise
        record = unrecorded(station, plan, serial, trouble, lot=lot, operator=operator)
        record.meta = facts
        screen.result(record, [])
    return EXIT_CODES[record.outcome]
