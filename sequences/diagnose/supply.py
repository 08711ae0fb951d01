"""Why a board draws the wrong current at rest, or has the wrong capacitance."""

from ..engine.context import Failure, StepContext
from ..measure.ramps import STRAY_FARADS
from ..product import Product
from .balls import capacitor, joint, suspects


def wrong_idle_current(test: StepContext, failure: Failure) -> str:
    product, board = test.product, test.product.board
    pullups = ", and its I²C pull-ups against the fixture's" if board.pullup_ohms else ""
    if failure.side == "low":
        return (
            "the board draws too little at rest: check that the other parts on VIN are fitted and "
            f"soldered{pullups}"
        )
    others = (
        f"; then the other parts on VIN{pullups}"
        if board.other_current[1] or pullups
        else ". If other parts draw from VIN, state their current under [board] in the product file"
    )
    if failure.measurement.name == "supply.shutdown_current":
        return (
            f"VIN leaks: check {capacitor(product, 'vin')}, "
            f"and for flux under {joint(product, 'vin')}{others}"
        )
    balls = suspects(product, *product.driver.optional_inputs(), product.driver.address_pin)
    if product.hwen == "tied":  # no measurement with HWEN low has ruled a leak out
        return (
            f"the board draws too much at rest: check {capacitor(product, 'vin')} for a leak, and for a "
            f"floating input at {balls}{others}"
        )
    return f"the chip draws too much with HWEN high: check for a floating input at {balls}, or it is damaged"


def wrong_capacitance(test: StepContext, failure: Failure) -> str:
    part, net = capacitor(test.product, failure.net), failure.net.upper()
    if failure.value < STRAY_FARADS:
        return f"the capacitance on {net} is too low: {part} is missing or open"
    return (
        f"the capacitance on {net} is too {failure.side}, at {1e6 * failure.value:.3g} µF: "
        f"check that {part} is the right part"
    ) + (_other_capacitors(test.product, failure.net) if failure.side == "high" else "")


def _other_capacitors(product: Product, net: str) -> str:
    """Name the shorts that would add another net's capacitor to this one's."""
    if net != "vin":
        return f"; then check {joint(product, net)}"
    # Each inductor joins its switch node to VIN, so a boost's output capacitor is one short away.
    ways = f"; then check for a short across {product.parts.named('diode', 'the diode')}"
    if "lcm_out" in product.driver.nets().values():
        ways += f", or between {suspects(product, 'lcm_sw')} and {suspects(product, 'lcm_out')}"
    return ways
