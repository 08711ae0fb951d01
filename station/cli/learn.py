"""Learning limits from known good boards."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument

from ..errors import ExitCode, UsageError
from .options import BenchOptions, Json, Operator, OverrideDue, PlanOptions, StationDb, text

if TYPE_CHECKING:
    from sequences.plan import Plan

    from ..upkeep.learning import Lesson


def learn(
    chosen: PlanOptions,
    bench: BenchOptions,
    out: Annotated[Path, text("The limits file to write: .csv or .xlsx.", "FILE")],
    serials: Annotated[
        list[str] | None, text("The good boards. Without it, scan one after another.", "TEXT...", "--serial")
    ] = None,
    more_serials: Annotated[list[str] | None, Argument(metavar="", hidden=True)] = None,
    operator: Operator = "",
    override_due: OverrideDue = False,
    db: StationDb = None,
    as_json: Json = False,
) -> int:
    """Propose limits from known good boards."""
    from functools import partial

    from db.records import Outcome

    from ..console.printing import print_json, warn
    from ..files.limits_export import rows_of, write_table
    from ..files.product_file import load_plan
    from ..files.whole_file import check_writable, whole_file
    from ..running import labels
    from ..running.fixture_runner import FixtureRunner
    from ..running.runner import Runner
    from ..running.session import opened
    from ..upkeep.good_boards import GoodBoardScreen, loadings_of, measure_boards
    from ..upkeep.learning import ENOUGH_BOARDS, FEWEST_BOARDS, Lesson, learning_plan

    if out.suffix.lower() not in (".csv", ".xlsx"):
        raise UsageError(f"--out takes a .csv or an .xlsx file, not {out}")
    check_writable(out)
    plan, operator = chosen.load(), labels.label("operator", operator)
    before_any_file = load_plan(chosen.product, plan.name, with_limits_file=False)
    station = bench.station(plan.product)
    sites = station.set_up_for(plan.product)
    loadings = loadings_of(plan.product, [*(serials or ()), *(more_serials or ())], sites)
    if (
        0
        < (count := len({each.serial for loading in loadings for each in loading.boards.values()}))
        < FEWEST_BOARDS
    ):
        raise UsageError(
            f"{count} board(s) are too few to learn from: give {FEWEST_BOARDS} or more, and 20 if you can"
        )
    screen = GoodBoardScreen(scanned=not loadings)
    with opened(station, db) as (store, interrupts):
        new_runner = partial(
            Runner,
            station,
            store,
            interrupts=interrupts,
            observer=screen,
            kind="lab",
            operator=operator,
            keep_going=True,
            override_due=override_due,
            thorough=True,
        )
        runner = FixtureRunner(station, dict.fromkeys(sites, learning_plan(plan)), new_runner)
        runner.preflight()
        with screen:
            was_stopped = measure_boards(runner, screen, loadings) == ExitCode.ABORTED
    records = [each for each in screen.records if each.outcome != Outcome.ABORTED]
    lesson = Lesson.of(before_any_file, records)
    for serial, why in lesson.unlike.items():
        warn(f"{serial} is unlike the others, and was left out: {why}", "bold yellow")
    if len(lesson.used) < ENOUGH_BOARDS:
        result = (
            "so the limits are wide" if lesson.limits else f"so no file was written. It takes {FEWEST_BOARDS}"
        )
        warn(f"{len(lesson.used)} good board(s) are too few, {result}. Use 20 if you can.", "bold yellow")
    if lesson.limits:
        # The new file takes the place of the one in force, so it keeps that one's other rows.
        kept = {
            name: each
            for name, each in plan.known_limits.items()
            if each != before_any_file.known_limits[name]
        }
        rows = rows_of(plan, (kept | {each.name: each for each in lesson.limits}).values())
        with whole_file(out) as file:
            write_table(file, rows, as_workbook=out.suffix.lower() == ".xlsx")
    if as_json:
        keys = ("name", "low", "high", "unit", "reason")
        found = [{key: getattr(each, key) for key in keys} for each in lesson.limits]
        print_json({"boards": lesson.used, "unlike": lesson.unlike, "limits": found})
    elif lesson.limits:
        _print(lesson, plan, out)
    if any(each.safe is False for each in records):
        return ExitCode.ERROR
    if was_stopped:
        return ExitCode.ABORTED
    has_errors = any(each.outcome == Outcome.ERROR for each in records)
    return ExitCode.PASS if lesson.limits else ExitCode.ERROR if has_errors else ExitCode.FAIL


def _print(lesson: "Lesson", plan: "Plan", out: Path) -> None:
    from reports.units import show

    from ..console.printing import print_table, say
    from ..console.run_text import declared_text

    def row(name: str) -> tuple[str, ...]:
        new, old = proposed[name], plan.limits[name]
        is_looser = new.span[0] < old.span[0] or new.span[1] > old.span[1]
        return name, show(new.nominal, new.unit), declared_text(old), declared_text(new), "LOOSER" * is_looser

    proposed = {each.name: each for each in lesson.limits}
    print_table(("Measurement", ">Median", "In force", "Proposed", ""), map(row, proposed))
    say(
        f"\nWrote {out} from {len(lesson.used)} boards, which got no verdict. Review it. Then give it with "
        "--limits, or name it as limits_file in the product file."
    )
