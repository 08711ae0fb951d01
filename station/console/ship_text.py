"""The ship status of a board or a lot, as people see it in the terminal."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from reports.wording import lot_reason, plain, status_text

from .printing import print_table, say

if TYPE_CHECKING:
    from db.ship_status import ShipStatus


def print_answer(board: str, shippable: bool, reason: str, simulated: bool, remarks: Iterable[str]) -> None:
    say(status_text(board, shippable, reason, simulated), "green" if shippable else "bold red")
    for each in remarks:
        say(f"Remark: {plain(each)}", "yellow")


def print_status(status: "ShipStatus", remarks: Iterable[str], *, with_product: bool = False) -> None:
    board = f"{status.serial} of {status.product}" if with_product else status.serial
    print_answer(board, status.shippable, status.reason, status.simulated, remarks)


def print_lot(lot: str, found: Sequence["ShipStatus"], remarks: Iterable[str] = ()) -> None:
    held = [(each.serial, each.product, plain(each.reason)) for each in found if not each.shippable]
    if held:
        print_table(("Serial", "Product", "Why it may not ship"), held)
    print_answer(f"The lot {lot}", not held, lot_reason(len(held), len(found)), found[0].simulated, remarks)
