"""The chip answers on I²C, it is the right chip, and its registers hold their values and reset."""

from collections.abc import Iterator

from ..engine.context import StepContext
from ..engine.limits import Limit, check
from ..engine.requirements import Requirements
from ..engine.step import step
from ..measure.readings import UNEXPECTED
from ..product import Product

_LIGHTS_WITHIN = 0.02  # seconds: four times the start-up from PWM that the datasheet allows


def _identity_limits(product: Product) -> Iterator[Limit]:
    if product.driver.lights_from_reset:
        yield check("supply.within_limit")
    yield check("i2c.scl_idle")
    yield check("i2c.sda_idle")
    yield check("chip.acknowledge")
    yield check("chip.reset_values", "the register map")
    yield Limit("chip.revision", "")


def _identity_requirements(product: Product) -> Requirements:
    return Requirements(pins=["hwen"] if product.hwen == "driven" else [])


@step(limits=_identity_limits, requires=_identity_requirements)
def identity(test: StepContext) -> None:
    """Raise HWEN, and check the bus's idle levels, the chip's acknowledge and its reset values.

    The idle levels come first, because a stuck SDA would acknowledge everything. Nothing is written.
    """
    chip = test.chip
    chip.enable()
    if chip.lights_from_reset:  # a high level on PWM would light it now, and overload the supply
        overloads = test.bench.wait_until(test.bench.supply_is_limiting, _LIGHTS_WITHIN, UNEXPECTED)
        if not test.record("supply.within_limit", not overloads):
            return
    scl, sda = chip.bus_levels()
    test.record("i2c.scl_idle", scl)
    test.record("i2c.sda_idle", sda)
    if test.has_failed or not test.record("chip.acknowledge", chip.answers()):
        return
    values = chip.read_all()
    wrong = {
        register.address: values[register.address]
        for register in chip.registers
        if (values[register.address] ^ register.reset) & register.known
    }
    test.record("chip.reset_values", not wrong, evidence=wrong)
    test.record("chip.revision", values[chip.revision])
    test.found.chip_is_known = not test.has_failed


def _register_limits(product: Product) -> Iterator[Limit]:
    yield check("chip.register_patterns")
    yield check("chip.software_reset")
    if product.hwen == "driven":
        yield check("chip.hwen_reset")


@step(limits=_register_limits)
def registers(test: StepContext) -> None:
    """Walk a one through one harmless register and a zero through another, then reset them.

    The reset is tried by software, and then by HWEN unless the board ties that high.
    """
    chip = test.chip
    (first, mask), (second, _) = chip.scratch.items()

    def holds(one: int, other: int) -> bool:
        return [value & mask for value in chip.fetch([first, second]).values()] == [one, other]

    def stores(pattern: int) -> bool:
        chip.store({first: pattern, second: ~pattern & mask})
        return holds(pattern, ~pattern & mask)

    chip.leds_off()  # a chip may reset with its strings enabled, and forbid these writes while they are
    test.record("chip.register_patterns", all(stores(1 << bit) for bit in range(mask.bit_length())))
    chip.software_reset()
    test.record("chip.software_reset", holds(0, 0))
    if test.product.hwen == "tied":
        return
    chip.leds_off()
    was_set = stores(1)
    chip.reset()
    test.record("chip.hwen_reset", was_set and holds(0, 0))
