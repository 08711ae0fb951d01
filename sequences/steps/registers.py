"""The chip answers, is the right one, and its registers hold and reset."""

from collections.abc import Iterator

from instruments.chips import ADDRESSES

from ..limits import Limit, check
from ..product import Product
from ..step import Trial, step
from ..uses import Uses
from .blame import joint, suspects
from .measuring import PATIENCE
from .supply import power_up


def _identity_limits(product: Product) -> Iterator[Limit]:
    for line in ("scl", "sda"):
        yield check(f"i2c.{line}_idle", f"{line.upper()} stuck low: check {joint(product, line)}")
    needed = suspects(product, "scl", "sda", "vin", "agnd", "gnd")
    yield check(
        "chip.acknowledge",
        f"no answer at {product.address:#04x}: check {joint(product, 'hwen')}; then {needed}",
    )
    yield check("chip.reset_values", "", "the register map")
    yield Limit("chip.revision", "")


def _identity_uses(product: Product) -> Uses:
    return Uses(pins=["hwen"] if product.hwen == "driven" else [])


@step(_identity_limits, needs=[power_up], uses=_identity_uses)
def identity(test: Trial) -> None:
    """Nothing is written until the chip has been recognised."""
    chip = test.chip
    chip.enable()
    scl, sda = chip.bus_levels()
    if not all([test.record("i2c.scl_idle", scl), test.record("i2c.sda_idle", sda)]):
        return
    if not chip.answers():
        test.record("chip.acknowledge", False, _who_answers(test))
        return
    test.record("chip.acknowledge", True)
    values = chip.read_all()
    wrong = [each for each in chip.registers if (values[each.address] ^ each.reset) & each.known]
    reads = ", ".join(f"{each.address:#04x} reads {values[each.address]:#04x}" for each in wrong[:3])
    test.record("chip.reset_values", not wrong, f"wrong chip, or a damaged {chip.name}: {reads}")
    test.record("chip.revision", values[chip.revision])


def _who_answers(test: Trial) -> str:
    chip, product = test.chip, test.product
    for address in ADDRESSES:
        if address != chip.address and test.bench.bus.probe(address):
            found = f"a chip answers at {address:#04x}, not {chip.address:#04x}"
            if address in chip.addresses:
                strap = next(net for net in ("asel", "sel") if suspects(product, net))
                return f"{found}: check the address strap, {joint(product, strap)}"
            return f"wrong chip: {found}"
    return ""


def _register_limits(product: Product) -> Iterator[Limit]:
    yield check("chip.register_patterns", "a register does not hold its value: the chip is damaged")
    yield check("chip.software_reset", "a software reset did nothing: the chip is damaged")
    if product.hwen == "driven":
        yield check("chip.hwen_reset", f"HWEN does not reset the chip: check {joint(product, 'hwen')}")


@step(_register_limits, needs=[identity])
def registers(test: Trial) -> None:
    """A one walks through one harmless register while a zero walks through another."""
    chip = test.chip
    (first, mask), (second, _) = chip.scratch.items()

    def holds(one: int, other: int) -> bool:
        return [value & mask for value in chip.fetch([first, second]).values()] == [one, other]

    def stores(pattern: int) -> bool:
        chip.store({first: pattern, second: ~pattern & mask})
        return holds(pattern, ~pattern & mask)

    chip.leds_off()  # the LM36923H resets with its strings enabled, and forbids these writes while they are
    test.record("chip.register_patterns", all(stores(1 << bit) for bit in range(mask.bit_length())))
    chip.software_reset()
    test.record("chip.software_reset", holds(0, 0))
    if test.product.hwen == "tied":
        return
    chip.leds_off()
    was_set = stores(1)
    chip.reset()
    test.record("chip.hwen_reset", was_set and holds(0, 0))


def _intn_limits(product: Product) -> Iterator[Limit]:
    if "intn" in (product.pins or ()) and product.hwen == "driven":
        yield check("pin.intn", f"INTN is low with the chip shut down: check {joint(product, 'intn')}")


@step(_intn_limits, needs=[identity], uses=lambda _: Uses(pins=["intn", "hwen"]), optional=True)
def intn_pin(test: Trial) -> None:
    """Bridged to HWEN, it would reset the chip at the first interrupt."""
    test.chip.shut_down()
    rises = test.bench.timeline.until(lambda: test.bench.read_pin("intn"), PATIENCE / 5, "INTN to rise")
    test.record("pin.intn", rises)
    test.chip.enable()
    test.chip.answers()
