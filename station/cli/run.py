"""Testing boards."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

from ..errors import ExitCode, UsageError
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
    trace: Annotated[bool, Option("--trace", help="Keep the transcript of a PASS too.")] = False,
    language: Annotated[
        str | None, text("Of the operator's lines: en, es or zh_CN (machine translations), or a .po file.")
    ] = None,
    bell: Annotated[
        bool | None, Option("--bell/--no-bell", help="Ring once for PASS, and three times for the rest.")
    ] = None,
    as_json: Json = False,
) -> int:
    """Test a board, or run the operator's loop."""
    from contextlib import ExitStack
    from functools import partial
    from pathlib import Path

    from db.connect import DatabaseTrouble, NotOurDatabase
    from instruments.errors import StationFault, Unsafe

    from ..console.printing import console, on_own_descriptors
    from ..line import language as languages
    from ..line.choosing import screen_for
    from ..line.loop import run_once, run_shift
    from ..running import labels
    from ..running.fixture_runner import FixtureRunner
    from ..running.hooks import Hooks
    from ..running.loading import Loading
    from ..running.runner import Runner, unrecorded
    from ..running.session import opened

    plan = chosen.load()
    product, facts = plan.product, labels.meta_from(meta)
    lot, operator = labels.label("lot", lot), labels.label("operator", operator)
    if (skip_site or retest) and not product.panel:
        raise UsageError(f"--skip-site and --retest are for panels, and {product.name} has no [panel]")
    station = bench.station(product)
    config, sites = station.config, station.set_up_for(product, skip_site or ())
    loading = Loading.of_scans(product, serials, facts, sites) if serials else None
    spoken, folder = (config.language, config.folder) if language is None else (language, Path())
    translations = languages.load(spoken, folder, console().encoding)
    screen = screen_for(
        title(station, plan, lot, operator),
        station.layout_for(product),
        as_json=as_json,
        loop=loading is None,
        profile=profile,
        has_bell=config.bell if bell is None else bell,
    )
    try:
        with (
            languages.speaking(translations),
            opened(station, db) as (store, interrupts),
            ExitStack() as stack,
        ):
            hooks = Hooks(product, station, store, interrupts, screen)
            new_runner = partial(
                Runner,
                station,
                store,
                interrupts=interrupts,
                observer=screen,
                hooks=hooks,
                lot=lot,
                operator=operator,
                keep_going=keep_going,
                override_due=override_due,
                trace=trace,
            )
            runner = FixtureRunner(station, dict.fromkeys(sites, plan), new_runner)
            if loading is None:
                try:
                    runner.preflight()
                except Unsafe as unsafe:
                    with screen:
                        screen.warn_of_danger(str(unsafe), interrupts)
                    raise
            elif retest:
                loading = runner.retest(loading)
            stack.enter_context(hooks)
            if product.steps:
                stack.enter_context(on_own_descriptors())
            with screen:
                if plan.untested:
                    screen.notice(f"Warning: {plan.untested}.")
                screen.left_out(runner.skipped)
                if loading is None:
                    return run_shift(runner, screen, facts, retest, partial(title, station, plan))
                return run_once(runner, screen, loading)
    except (StationFault, DatabaseTrouble) as trouble:
        if loading is None or isinstance(trouble, NotOurDatabase):
            raise
        # A script that named its boards gets a result for each of them, although none could be stored.
        screen.begin_loading(loading)
        for site, board in loading.boards.items():
            record = unrecorded(station, plan, board.serial, trouble, lot=lot, operator=operator)
            record.site, record.panel, record.meta = site, loading.panel, dict(board.meta)
            screen.result(record, [])
        return ExitCode.ERROR
