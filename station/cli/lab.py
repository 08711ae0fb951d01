"""Bring-up. Each command powers the board, resets the chip, does its work and powers down."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from ..errors import ExitCode, ShortedBoard, UsageError
from .options import BenchOptions, Json, ProductName, one_of, text

if TYPE_CHECKING:
    from instruments.bench import BenchDriver
    from instruments.chips import ChipDriver
    from sequences.product import Product

_ACTIONS = (
    "In order. Write with 0x05=0xff or bl_en=1; read with 0x05 or bl_en; measure a net with vpos, led1, "
    "led1.current or vin.current; and wait=0.05, pwm=0.5, hwen=0, lcm_en1=1. "
    "field:vpos reads a field that is named like a net."
)


@dataclass
class LabOptions(BenchOptions):
    db: Annotated[
        Path | None, text("Where the fixture's calibration is. Default: the station's.", "PATH")
    ] = None


def _product(name: str) -> "Product":
    from ..files.product_file import load_plan

    return load_plan(name).product


@contextlib.contextmanager
def _board(options: LabOptions, product: "Product") -> Iterator[tuple["BenchDriver", "ChipDriver"]]:
    from ..console.printing import warn
    from ..lab.asking import TerminalAnswerer
    from ..lab.power import powered
    from ..running.calibration_status import CalibrationStatus
    from ..signals import Interrupts

    if options.db and not options.db.is_file():
        raise UsageError(f"there is no database at {options.db}")
    with Interrupts() as interrupts, options.station(product) as station:
        if refusal := CalibrationStatus.load_from(station, options.db or station.own_database).refusal:
            warn(f"The last fixture calibration was refused, so currents may be wrong: {refusal}")
        station.rack.person.answerer = TerminalAnswerer(station)
        with powered(station, product, interrupts) as (bench, chip):
            levels = zip(("SCL", "SDA"), chip.bus_levels(), strict=True)
            # With a line stuck low, every address would seem to acknowledge, and every read give zeros.
            if stuck := [line for line, high in levels if not high]:
                raise ShortedBoard(f"{' and '.join(stuck)} stuck low")
            yield bench, chip
        if account := station.remove():
            warn("\n".join(["SIMULATED", *(f"Overstress: {each}" for each in account["violations"])]))


def scan(product: ProductName, options: LabOptions, as_json: Json = False) -> int:
    """List the I2C addresses that answer."""
    from instruments.chips import CHIPS

    from ..console.printing import print_json, say, warn

    with _board(options, _product(product)) as (bench, _):
        addresses = [each for each in range(0x08, 0x78) if bench.bus.probe(each)]
    found = {each: [kind.name for kind in CHIPS.values() if each in kind.addresses] for each in addresses}
    if as_json:
        print_json([{"address": address, "chips": chips} for address, chips in found.items()])
    elif found:
        say("\n".join(f"{address:#04x}  {' or '.join(chips)}" for address, chips in found.items()))
    if not found:
        warn("Nothing answers: check VIN, HWEN, SCL and SDA.")
    return 0 if found else ExitCode.FAIL


def dump(
    product: ProductName,
    options: LabOptions,
    writes: Annotated[list[str] | None, Argument(help="Made first, as for poke.", show_default=False)] = None,
    as_json: Json = False,
) -> None:
    """Decode every register, marking changes."""
    from ..console.printing import print_json, print_table, say
    from ..lab import bringup

    board = _product(product)
    actions = [bringup.parse_action(each, board) for each in writes or ()]
    with _board(options, board) as (bench, chip):
        for action in actions:
            action(bench, chip)
        rows = list(bringup.dump(chip))
    if as_json:
        return print_json(rows)

    def decoded(row: dict[str, Any]) -> str:
        return " ".join(
            f"{name}={value}{'*' if name in row['changed'] else ''}" for name, value in row["fields"].items()
        )

    print_table(
        ("At", "Register", "Value", "Reset", "Fields"),
        (
            (
                f"{row['address']:#04x}",
                row["name"],
                f"{row['value']:#04x}",
                f"{row['reset']:#04x}",
                decoded(row),
            )
            for row in rows
        ),
    )
    return say("* differs from reset. Reading has cleared the flags.", "dim")


def poke(
    actions: Annotated[list[str], Argument(help=_ACTIONS, show_default=False)],
    product: ProductName,
    options: LabOptions,
    as_json: Json = False,
) -> None:
    """Write registers and measure nets, in order."""
    from reports.units import show

    from ..console.printing import print_json, print_table
    from ..lab.bringup import parse_action

    board = _product(product)
    parsed = [parse_action(each, board) for each in actions]
    with _board(options, board) as (bench, chip):
        rows = [row for action in parsed if (row := action(bench, chip))]
    if as_json:
        return print_json(rows)
    return print_table(
        ("Name", ">Value", ">±"),
        (
            (row["name"], show(row["value"], row["unit"]), show(row["uncertainty"], row["unit"], 2))
            if row["unit"]
            else (row["name"], f"{row['value']} ({row['value']:#04x})", "")
            for row in rows
        ),
    )


def sweep(
    what: Annotated[str, Argument(metavar="led|vpos|vneg", show_default=False)],
    product: ProductName,
    options: LabOptions,
    against: Annotated[str, text("Default: code.", "code|load")] = "code",
    mapping: Annotated[str, text("Default: linear.", "linear|exponential")] = "linear",
    points: Annotated[int, Option(min=2, max=2048, metavar="N")] = 17,
    out: Annotated[Path | None, text("The CSV. Default: standard output.", "FILE")] = None,
    plot: Annotated[Path | None, text("A .png, .svg or .pdf.", "FILE")] = None,
) -> None:
    """Sweep LED current or a rail, to CSV and a plot."""
    from reports.exports import write_rows
    from sequences.engine.context import StepContext

    from ..files.whole_file import check_writable, whole_file
    from ..lab import bringup

    board, against = _product(product), one_of("--against", against, "code", "load")
    is_linear = one_of("--mapping", mapping, "linear", "exponential") == "linear"
    if what not in ("led", *board.rails) or (what, against) == ("led", "load"):
        raise UsageError(
            f"{board.name} can sweep {', '.join(['led', *board.rails])}; only a rail takes a load"
        )
    form = one_of("--plot", plot.suffix, ".png", ".svg", ".pdf")[1:] if plot else ""
    for path in filter(None, (out, plot)):
        check_writable(path)
    with _board(options, board) as (bench, chip):
        test = StepContext(bench, chip, board, "lab")
        if what == "led":
            rows = list(bringup.sweep_current(test, "linear" if is_linear else "exponential", points))
        else:
            rows = list((bringup.sweep_load if against == "load" else bringup.sweep_rail)(test, what, points))
    with whole_file(out) as file:
        write_rows(file, [rows[0].keys(), *(row.values() for row in rows)], mark=False)
    if plot:
        from reports.charts import curves

        named = {
            name: [(row[against], row["value"]) for row in rows if row["name"] == name]
            for name in dict.fromkeys(row["name"] for row in rows)
        }
        with whole_file(plot) as file:
            figure = curves(("load, A" if against == "load" else "code", rows[0]["unit"], named))
            figure.savefig(file, format=form, dpi=200)


COMMANDS = (scan, dump, poke, sweep)
