"""A board on the bench for an engineer: powered with care, and always left safe."""

import contextlib
from collections.abc import Iterator

from instruments import Bench, Chip
from reports.units import show
from sequences.product import Product
from sequences.steps.supply import GENTLE_AMPS, SHORTED_AMPS

from .errors import ShortedBoard
from .rig import Rig
from .signals import Interrupts


def power_up(bench: Bench, chip: Chip, product: Product) -> None:
    """Leaves the chip fresh from reset."""
    bench.set_supply(product.vin, GENTLE_AMPS)
    amps = bench.supply_current(quick=True).value
    if amps > SHORTED_AMPS:
        raise ShortedBoard(
            f"VIN shorted: it draws {show(amps, 'A', 3)} with HWEN low. Check {product.ball('vin')}."
        )
    bench.set_supply(product.vin, product.supply_limit)
    chip.reset()


@contextlib.contextmanager
def powered(rig: Rig, product: Product, interrupts: Interrupts) -> Iterator[tuple[Bench, Chip]]:
    rig.connect()
    rig.rack.check_capacitive_drive()
    rig.insert("lab")
    try:
        with interrupts.allowed():
            bench, chip = rig.attach(product)
            power_up(bench, chip, product)
            yield bench, chip
    finally:
        rig.make_safe()
