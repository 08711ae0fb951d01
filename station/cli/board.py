"""Whether a board may ship, and what tested it."""

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument

from ..errors import ExitCode, UsageError
from .options import Json, Source, product_named, serial_named, text

if TYPE_CHECKING:
    from sqlalchemy import Connection

    from db.queries import Filter
    from db.ship_status import ShipStatus

Serial = Annotated[str, Argument(show_default=False)]
SharedSerial = Annotated[str | None, text("Needed if two products share the serial.", "NAME_OR_FILE")]


def board_filter(serial: str, product: str | None, source: Source) -> "Filter":
    from db.queries import Filter

    return Filter(
        product=product and product_named(product), serial=serial_named(serial, product), simulated=source.sim
    )


def real_or_virtual(connection: "Connection", where: "Filter", source: Source) -> "Filter":
    """Return the filter narrowed to either real or simulated runs.

    Unless the user chose, simulated runs are used only if no station file is given and the database holds no
    real run. A simulated pass therefore never lets a real board ship.
    """
    from db import queries

    if where.simulated is not None:
        return where
    is_virtual = source.config is None and queries.unmixed(connection, queries.Filter())[0].simulated
    return replace(where, simulated=is_virtual)


def one_board(connection: "Connection", where: "Filter") -> "ShipStatus":
    from db import boards

    found = boards.find(connection, where)
    if not found:
        is_virtual = not where.simulated and boards.find(connection, replace(where, simulated=True))
        hint = " on a real bench; --sim answers from its simulated runs" if is_virtual else ""
        raise UsageError(f"{where.serial} has no verdict{hint}")
    if len(found) > 1:
        products = " and ".join(each.product for each in found)
        raise UsageError(f"{where.serial} is a serial of several products ({products}): give --product")
    return found[0]


def status(serial: Serial, source: Source, product: SharedSerial = None, as_json: Json = False) -> int:
    """Say whether a board may ship: exit 0 if so, else 1."""
    from db import boards

    from ..console.printing import print_json, say
    from ..console.run_text import ship_status_text

    where = board_filter(serial, product, source)
    with source.database().read() as connection:
        where = real_or_virtual(connection, where, source)
        found = boards.find(connection, where)
    answer = _answer(where, found)
    if as_json:
        print_json(answer)
    else:
        words = ship_status_text(answer["serial"], answer["shippable"], answer["reason"], answer["simulated"])
        say(words, "green" if answer["shippable"] else "bold red")
    return ExitCode.PASS if answer["shippable"] else ExitCode.FAIL


def _answer(where: "Filter", found: list["ShipStatus"]) -> dict[str, Any]:
    if len(found) == 1:
        keys = ("serial", "product", "simulated", "shippable", "reason", "run_id")
        return {key: getattr(found[0], key) for key in keys}
    if found:
        each_one = "; ".join(f"as {each.product}, {each.reason}" for each in found)
        reason = f"it is a serial of several products, and --product chooses one: {each_one}"
    else:
        reason = f"no {'simulated' if where.simulated else 'real'} run of it is stored"
    return {
        "serial": where.serial,
        "product": where.product,
        "simulated": where.simulated,
        "shippable": bool(found) and all(each.shippable for each in found),
        "reason": reason,
        "run_id": None,
    }


def recipe(
    digest: Annotated[str, Argument(help="A run's recipe, or the start of it.", show_default=False)],
    source: Source,
    as_json: Json = False,
) -> None:
    """Show the product file, limits, tuning and own steps of a run."""
    from db.queries import recipes_starting
    from reports.units import show_limits
    from reports.wording import text_limit

    from ..console.printing import print_json, print_table, say

    with source.database().read() as connection:
        found = recipes_starting(connection, digest.strip().lower())
    if len(found) != 1:
        raise UsageError(f"{len(found) or 'no'} recipes begin with {digest}; station show gives a run's")
    ((whole, content),) = found.items()
    if as_json:
        return print_json({"recipe": whole, **content})
    say(f"Recipe {whole}", "bold")
    print_table(("Product key", "Value"), content["product"].items())
    rows = [
        (
            name,
            show_limits(each["low"], each["high"], each["unit"])
            or text_limit(each.get("equals"), each.get("pattern")),
            each["source"],
        )
        for name, each in content["limits"].items()
    ]
    print_table(("Measurement", "Limits", "Source"), rows)
    if tuning := content.get("tuning"):  # an earlier release's recipe has none
        settings = (
            (step, ", ".join(f"{key} = {each:g}" for key, each in values.items()))
            for step, values in tuning.items()
        )
        print_table(("Step", "Tuning"), settings)
    for name, source_text in content["files"].items():
        say(f"\n{name}", "bold")
        say(source_text)
    return None
