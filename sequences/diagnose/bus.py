"""Why a part on the I²C bus does not answer as it should."""

from instruments.chips import ADDRESSES

from ..engine.context import Failure, StepContext
from ..engine.judging import measure
from ..engine.limits import check
from ..measure.supply import overload_current
from .balls import joint
from .repair_hints import hint_for

_MOST_NAMED = 3  # registers in one message
_RESTARTS_WITHIN = 0.1  # seconds in which a chip that has browned out starts up and does so again


def no_acknowledge(test: StepContext, failure: Failure) -> str:
    """Look for a chip at the other addresses that any supported chip can have."""
    chip = test.chip
    for address in ADDRESSES:
        if address != chip.address and test.bench.bus.probe(address):
            found = f"a chip answers at {address:#04x}, not {chip.address:#04x}"
            if address in chip.addresses and chip.address_pin:
                return f"{found}: check the address strap, {joint(test.product, chip.address_pin)}"
            return f"wrong chip: {found}"
    return ""


def wrong_reset_values(test: StepContext, failure: Failure) -> str:
    wrong: dict[int, int] = failure.evidence
    reads = [f"{address:#04x} reads {value:#04x}" for address, value in wrong.items()]
    return f"wrong chip, or a damaged {test.chip.name}: {', '.join(reads[:_MOST_NAMED])}"


def block_not_stored(test: StepContext, failure: Failure) -> str:
    answers: bool = failure.evidence
    assert test.product.eeprom
    if not answers:
        return f"no EEPROM answers at {test.product.eeprom.address:#04x}: check that it is fitted"
    return "the EEPROM did not keep the block: check its write-protect pin"


def explain_missed_transfer(test: StepContext) -> bool:
    """Record a failure if the board is why an I²C transfer went unanswered, and return whether it is."""
    product = test.product
    if _interrupt_holds_the_bus(test):
        where = joint(product, "intn", ["scl", "sda"])
        note = f"an interrupt pulls the I²C bus low: check {where}"
        test.record_final(measure(test.limit("ovp.trips"), test.step, False, "simple", note))
        return True
    # A chip that has browned out by overloading the supply falls silent too.
    if amps := overload_current(test.bench, _RESTARTS_WITHIN):
        limit = check("supply.within_limit")  # it can fail in any step, though few declare it
        test.record_final(measure(limit, test.step, False, "simple", hint_for(product, limit.name)))
        test.record_aside("supply.overload_current", amps)
        return True
    return False


def _interrupt_holds_the_bus(test: StepContext) -> bool:
    """Return whether the bus went low during the OVP search, and is released once the chip is shut down."""
    chip = test.chip
    if not (chip.has_interrupt_pin and test.product.hwen == "driven" and test.is_pending("ovp.trips")):
        return False
    if all(chip.bus_levels()):
        return False
    chip.shut_down()
    return all(chip.bus_levels())
