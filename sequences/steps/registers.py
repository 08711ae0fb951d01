"""The chip answers, is the right one, rests at a low current, and its registers hold and reset."""

from collections.abc import Iterator

from instruments.chips import ADDRESSES

from ..limits import Limit, check
from ..product import Product
from ..step import Trial, step
from .supply import idle_current, power_up


def _identity_limits(product: Product) -> Iterator[Limit]:
    balls = ", ".join(f"{net.upper()} ({product.ball(net)})" for net in ("hwen", "scl", "sda", "vin"))
    for line in ("scl", "sda"):
        yield check(f"i2c.{line}_idle", f"{line.upper()} stuck low: check {product.ball(line)} and its trace")
    yield check("chip.acknowledge", f"no answer at {product.address:#04x}: check {balls}")
    yield check("chip.reset_values", "", "the register map")
    yield Limit("chip.revision", "")


@step(_identity_limits, needs=[power_up])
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
    chip = test.chip
    for address in ADDRESSES:
        if address != chip.address and test.bench.bus.probe(address):
            found = f"a chip answers at {address:#04x}, not {chip.address:#04x}"
            if address in chip.addresses:
                return f"{found}: check the address strap ({test.product.ball('address')})"
            return f"wrong chip: {found}"
    return ""


def _standby_limits(product: Product) -> Iterator[Limit]:
    hint = "the chip draws too much with HWEN high: it is damaged, or a logic pin floats"
    yield product.sheet["standby_current"].limit("supply.standby_current", hint)


@step(_standby_limits, needs=[identity])
def standby_current(test: Trial) -> None:
    test.chip.standby()
    test.record("supply.standby_current", idle_current(test))


def _register_limits(product: Product) -> Iterator[Limit]:
    yield check("chip.register_patterns", "a register does not hold its value: the chip is damaged")
    yield check("chip.software_reset", "a software reset did nothing: the chip is damaged")
    yield check("chip.hwen_reset", f"HWEN does not reset the chip: check {product.ball('hwen')} for a short")


@step(_register_limits, needs=[identity])
def registers(test: Trial) -> None:
    """A one walks through one harmless register while a zero walks through another."""
    chip = test.chip
    (first, mask), (second, _) = chip.scratch.items()

    def holds(one: int, other: int) -> bool:
        return (chip.read_register(first) & mask, chip.read_register(second) & mask) == (one, other)

    def stores(pattern: int) -> bool:
        chip.write_register(first, pattern)
        chip.write_register(second, ~pattern & mask)
        return holds(pattern, ~pattern & mask)

    chip.dark()  # the LM36923H resets with its strings enabled, and forbids these writes while they are
    test.record("chip.register_patterns", all(stores(1 << bit) for bit in range(mask.bit_length())))
    chip.software_reset()
    test.record("chip.software_reset", holds(0, 0))
    chip.dark()
    was_set = stores(1)
    chip.reset()
    test.record("chip.hwen_reset", was_set and holds(0, 0))
