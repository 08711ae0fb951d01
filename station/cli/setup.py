"""Setting a station up."""

from dataclasses import asdict, astuple
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ..errors import ExitCode, UsageError
from .options import DEFAULT_PRODUCT, BenchOptions, Json, StationDb, one_of, text


def init(
    path: Annotated[Path, Argument(metavar="[FILE]")] = Path("station.toml"),
    bench: Annotated[
        str, text("A desk is one SMU and a meter on clip leads.", "reference|desk")
    ] = "reference",
    sites: Annotated[
        int | None, Option(min=2, max=8, metavar="N", help="For a panel of so many boards.")
    ] = None,
) -> None:
    """Write a station file to start from."""
    from ..console.printing import say
    from ..files.panel_fixture import reference_text
    from ..files.station_file import DESK, REFERENCE
    from ..files.whole_file import whole_file

    source = DESK if one_of("--bench", bench, "reference", "desk") == "desk" else REFERENCE
    if sites and source == DESK:
        raise UsageError("a desk has no switch, so it cannot have --sites")
    if path.exists():
        raise UsageError(f"{path} exists already, and was left as it is")
    with whole_file(path) as file:
        file.write(
            reference_text(source.read_text("utf-8"), sites).encode() if sites else source.read_bytes()
        )
    if str(path) != "-":
        say(f"Wrote {path}. Put in your instruments' addresses, then run: station doctor --config {path}")


def doctor(
    bench: BenchOptions,
    product: Annotated[str | None, text("Also check the plan and the I2C link.", "NAME_OR_FILE")] = None,
    db: StationDb = None,
    as_json: Json = False,
) -> int:
    """Check the station, and say how to fix it."""
    from ..console.printing import print_json, print_table
    from ..files.product_file import load_plan
    from ..signals import Interrupts
    from ..upkeep.doctor import Status, examine

    plan = load_plan(product or DEFAULT_PRODUCT)
    with Interrupts() as interrupts, bench.station(plan.product) as station:
        findings = list(examine(station, plan if product or station.simulated else None, db, interrupts))
    if as_json:
        print_json([asdict(each) for each in findings])
    else:
        print_table(("Check", "Status", "Detail"), map(astuple, findings))
    return ExitCode.ERROR if any(each.status == Status.PROBLEM for each in findings) else 0
