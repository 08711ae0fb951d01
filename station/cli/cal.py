"""Calibration of the station, and a board's constants."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Option

from ..errors import EXIT_CODES, UsageError
from .board import Serial, SharedSerial, board_filter, one_board, real_or_virtual
from .options import BenchOptions, Json, Operator, OverrideDue, ProductName, Source, StationDb, one_of, text
from .run import title


def fixture(
    bench: BenchOptions,
    product: Annotated[str, text("With --sim, whose fixture it is.", "NAME_OR_FILE")] = "lm36274",
    db: StationDb = None,
    as_json: Json = False,
) -> None:
    """Measure the empty fixture's shunts and offsets."""
    from instruments import Refused
    from reports.units import show

    from ..console.printing import print_json, print_table, say
    from ..files.product_file import load_plan
    from ..running.fitness import Fitness
    from ..running.opening import opened
    from ..upkeep.fixture_calibration import calibrate

    station = bench.station(load_plan(product).product)
    with opened(station, db) as (store, interrupts):
        station.connect()
        if overdue := Fitness(station.config).overdue_instruments():
            raise Refused(f"{'; '.join(overdue)}, so it cannot calibrate the fixture")
        calibration = calibrate(station, interrupts)
        store.save_fixture_calibration(calibration)
    if calibration.refusal:
        raise Refused(f"{calibration.refusal}\nProduction is stopped until a calibration succeeds.")
    if as_json:
        return print_json(asdict(calibration))
    print_table(
        ("Shunt", ">Resistance", ">±", ">Offset", ">±", "Corrected"),
        (
            (
                name,
                show(each["ohms"], "Ohm", 6),
                show(each["ohms_uncertainty"], "Ohm", 2),
                show(each["offset"], "V", 2),
                show(each["offset_uncertainty"], "V", 2),
                " and ".join(key for key in ("ohms", "offset") if key in each["corrections"]) or "no need",
            )
            for name, each in calibration.factors.items()
        ),
    )
    name = f"{station.name} (simulated)" if station.simulated else station.name
    return say(f"Stored for station {name} as {calibration.calibration_id}")


def golden(
    product: ProductName,
    serial: Annotated[str, text("The golden board's.")],
    bench: BenchOptions,
    enrol: Annotated[bool, Option("--enrol", "--enroll", help="Take its reference values.")] = False,
    operator: Operator = "",
    override_due: OverrideDue = False,
    db: StationDb = None,
    as_json: Json = False,
) -> int:
    """Enrol a known board, or check the station with it."""
    from ..files.product_file import load_plan
    from ..line.screens import screen_for
    from ..running import labels
    from ..running.opening import opened
    from ..running.runner import Runner
    from ..upkeep.golden import check_plan, reference_plan

    plan = load_plan(product, "production")
    serial, operator = labels.serial_for(plan.product, serial), labels.label("operator", operator)
    station, kind = bench.station(plan.product), "golden_reference" if enrol else "golden"
    with opened(station, db) as (store, interrupts):
        board = {"serial": serial, "product": plan.product.name, "simulated": station.simulated}
        if enrol:
            plan = reference_plan(plan)
        elif reference := store.latest(("PASS",), kind="golden_reference", station=station.name, **board):
            plan = check_plan(plan, reference)
        else:
            raise UsageError(
                f"{serial} is not a golden {plan.product.name} board here: enrol it with --enrol"
            )
        with screen_for(f"{title(station, plan)} | {kind.replace('_', ' ')}", as_json=as_json) as screen:
            runner = Runner(
                station,
                store,
                plan,
                interrupts,
                operator=operator,
                kind=kind,
                override_due=override_due,
                observer=screen,
            )
            record = runner.run(serial)
            screen.result(record, [])
    return EXIT_CODES[record.outcome]


def export(
    serial: Serial,
    source: Source,
    form: Annotated[str, text("Default: json.", "json|c|bin", "--format")] = "json",
    out: Annotated[Path | None, text("Default: standard output.", "FILE")] = None,
    product: SharedSerial = None,
) -> None:
    """A board's constants, for its firmware."""
    import json
    import sys

    from db import queries
    from sequences import constants

    from ..console.printing import warn
    from ..files.whole_file import whole_file

    form = one_of("--format", form, "json", "c", "bin")
    if form == "bin" and out is None and sys.stdout.isatty():
        raise UsageError("a binary block does not go to a terminal: give --out FILE")
    with source.database().read() as connection:
        where = real_or_virtual(connection, board_filter(serial, product, source), source)
        board = one_board(connection, where)
        if not board.shippable:
            raise UsageError(f"{board.serial} has no constants: {board.reason}")
        (run,) = queries.stream_runs(connection, where, queries.is_last_attempt())
    if not run.calibration:
        raise UsageError(f"{board.serial} has no constants: its product has no calibration targets")
    if run.simulated:
        warn("These constants are of a simulated board.")
    as_json = json.dumps({**run.calibration, "run_id": run.run_id, "simulated": run.simulated}, indent=2)
    texts = {"json": as_json + "\n", "c": constants.to_header(run.calibration)}
    with whole_file(out) as file:
        file.write(texts[form].encode() if form in texts else constants.to_block(run.calibration))


COMMANDS = (fixture, golden, export)
