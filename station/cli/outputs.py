"""Results that leave the station: reports, exports and forwarding."""

import contextlib
import time
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from ..errors import ExitCode, UsageError
from .board import declared_by, one_board, proof_of
from .options import Selection, one_of, text

if TYPE_CHECKING:
    from reports.package_map import Package

Out = Annotated[Path, text("The file to write, or - for standard output.", "FILE")]


def report(out: Out, selection: Selection) -> None:
    """Write an HTML report; with --serial, a certificate."""
    from db import queries, remarks
    from reports import html

    from ..console.printing import say
    from ..files.whole_file import whole_file

    with selection.read() as (connection, where):
        matching = queries.list_runs(connection, where, 1)
        if not matching:
            raise UsageError("no run matches, so there is nothing to report")
        if where.serial is None:
            page = html.lot_report(connection, where, selection.zone, selection.caption(where))
        else:
            is_plain = len(queries.distinct(connection, where, "product_key")) == 1
            product = matching[0]["product"] if is_plain else None
            # Use all the board's runs, whatever the other filters: a certificate must not hide a later FAIL.
            whole = queries.Filter(product=product, serial=where.serial, simulated=where.simulated)
            if selection.sim is None:  # nor may a simulated run hide a real board
                whole, _ = queries.unmixed(connection, replace(whole, simulated=None))
            board = one_board(connection, whole)
            proof = proof_of(connection, board)
            page = html.certificate(
                board,
                proof,
                list(queries.stream_runs(connection, replace(whole, product=board.product))),
                remarks.dispositions_of(connection, board),
                next(remarks.Remarks(connection, declared_by(selection.product)).on([board])),
                package_of(proof.chip),
                selection.zone,
                selection.caption(whole),
            )
    with whole_file(out) as file:
        file.write(page.encode())
    if str(out) != "-":
        say(f"Wrote {out.resolve()}")


def package_of(chip: str) -> "Package | None":
    """Return the package of the chip that a run names, or None if this release does not know that chip."""
    from instruments.chips import CHIPS
    from reports.package_map import Package
    from sequences.plan import BUILT_IN, Plan
    from sequences.product import Product

    if not (driver := CHIPS.get(chip)):
        return None
    # The station records supply.within_limit in any step that overloads the supply, declared or not.
    measurements = {*Plan.build(Product.shipped(chip), "full").known_limits, "supply.within_limit"}
    return Package(driver.name, driver.nets(), driver.pin_names, BUILT_IN.keys(), measurements)


def export(
    form: Annotated[str, text("The format.", "csv|json|junit|stdf", "--format")],
    out: Out,
    selection: Selection,
    raw: Annotated[bool, Option("--raw", help="CSV with text exactly as stored, for a program.")] = False,
    wide: Annotated[bool, Option("--wide", help="CSV with one row for each run.")] = False,
) -> None:
    """Write runs and measurements to a file."""
    from db import queries, selected
    from reports import exports

    from ..console.printing import warn
    from ..files.whole_file import whole_file

    form = one_of("--format", form, "csv", "json", "junit", "stdf")
    if form != "csv" and (raw or wide):
        raise UsageError(f"{'--raw' if raw else '--wide'} goes with --format csv")
    with selection.read() as (connection, where), whole_file(out) as file:
        if form == "stdf":
            from reports.stdf import write_stdf

            columns = ("lot", "product", "station", "plan", "operator")
            distinct = {each: queries.distinct(connection, where, each) for each in columns}
            records = queries.stream_runs(connection, where, queries.is_production())
            write_stdf(
                file,
                records,
                distinct,
                selected.boards_of(connection, where),
                queries.sites(connection, where),
            )
        elif wide:
            records = queries.stream_runs(connection, where)
            exports.write_wide_csv(
                file,
                records,
                selected.measured_in(connection, where),
                raw,
                selected.meta_keys(connection, where),
            )
        elif form == "csv":
            exports.write_csv(
                file, queries.stream_runs(connection, where), raw, selected.meta_keys(connection, where)
            )
        else:
            writers = {"json": exports.write_json, "junit": exports.write_junit}
            writers[form](file, queries.stream_runs(connection, where))
        if not queries.list_runs(connection, where, 1):
            warn("No run matches, so the export is empty.")


def sync(
    to: Annotated[str, text("A postgresql:// URL or a SQLite file.", "URL")],
    selection: Selection,
    every: Annotated[
        float | None, Option(min=0.1, max=86400, metavar="SECONDS", help="Repeat until stopped.")
    ] = None,
) -> int:
    """Forward finished runs to another database, and hear from it."""
    from db.connect import Database, DatabaseTrouble, NotOurDatabase
    from db.sync import Forwarder

    from ..console.printing import say, warn
    from ..signals import Aborted, Interrupts

    target = Database(to)
    forwarder = Forwarder(selection.database(), target, selection.filter())
    if every is None:
        say(f"Forwarded {forwarder.forward()} run(s) to {target}")
        for each in forwarder.problems:
            warn(each)
        return ExitCode.ERROR if forwarder.problems else ExitCode.PASS
    trouble, has_worked = "", False
    told: list[str] = []
    with contextlib.suppress(Aborted), Interrupts() as interrupts:
        while True:
            with interrupts.allowed():
                try:
                    if (sent := forwarder.forward()) or trouble:
                        say(f"Forwarded {sent} run(s) to {target}")
                    for each in forwarder.problems:
                        if each not in told:
                            warn(each)
                    trouble, has_worked, told = "", True, forwarder.problems
                except DatabaseTrouble as error:
                    # At first it is a mistake in the command. Later, one end is being restored or replaced.
                    if isinstance(error, NotOurDatabase) and not has_worked:
                        raise
                    if trouble != (trouble := str(error)):
                        warn(f"{trouble}\nTrying again every {every:g} s.")
            with interrupts.allowed():  # this also raises a signal that the driver turned into trouble
                time.sleep(every)
    return ExitCode.PASS
