"""What the bring-up commands do to a powered board."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from instruments import Reading
from instruments.bench import BenchDriver
from instruments.chips import ChipDriver
from reports.units import show
from sequences.product import Product
from sequences.product.validation import suggest

from ..errors import UsageError

Row = dict[str, Any]
Action = Callable[[BenchDriver, ChipDriver], Row | None]
_SETTLE = 0.01  # seconds to wait after a write: longer than any of these chips takes to start


def _integer(text: str, most: int) -> int:
    try:
        if 0 <= (number := int(text, 0)) <= most:
            return number
    except ValueError:
        pass
    raise UsageError(f"{text!r} is not a number from 0 to {most} ({most:#x})")


def _fraction(text: str, most: float) -> float:
    if not re.fullmatch(r"\d*\.?\d+", text) or float(text) > most:
        raise UsageError(f"{text!r} is not a number from 0 to {most:g}")
    return float(text)


def row_of(name: str, reading: Reading) -> Row:
    return {"name": name, "value": reading.value, "unit": reading.unit, "uncertainty": reading.uncertainty}


def reading_text(row: Row) -> tuple[str, str]:
    """Return the value of an action's row in words, and its uncertainty if it has one."""
    if not row["unit"]:
        return f"{row['value']} ({row['value']:#04x})", ""
    return show(row["value"], row["unit"]), show(row["uncertainty"], row["unit"], 2)


def nets_of(product: Product) -> list[str]:
    return ["vin", "bl_out", *product.led_pins, *product.rails, *(["lcm_out"] if product.rails else [])]


def parse_action(text: str, product: Product) -> Action:
    """Return the action that the text asks for, without running it.

    Parsing is separate so that a mistake in any action is found before the board is powered.
    """
    name, is_write, value = text.lower().partition("=")
    fields = {field: each for each in product.driver.registers for field in each.fields}
    measured: dict[str, Callable[[BenchDriver], Reading]] = {"vin.current": BenchDriver.supply_current}
    measured |= {net: partial(BenchDriver.voltage, net=net) for net in nets_of(product)}
    measured |= {f"led{n}.current": partial(BenchDriver.led_current, string=n) for n in product.strings}
    if re.fullmatch(r"led\d\.current", name) and product.leds == "board":
        raise UsageError(
            f"{text}: {product.name} has its own LEDs, so there is no shunt to read. "
            "Read vin.current instead."
        )
    if name in measured and not is_write:
        return lambda bench, _: row_of(name, measured[name](bench))
    if name in ("wait", "pwm") and is_write:
        number = _fraction(value, 60 if name == "wait" else 1)
        return lambda bench, _: (bench.wait if name == "wait" else bench.set_pwm)(number)
    if name in ("hwen", "lcm_en1", "lcm_en2") and is_write:
        high = bool(_integer(value, 1))
        return _settled(lambda bench, _: bench.set_pin(name, high))
    if (field := name.removeprefix("field:")) in fields:
        if not is_write:
            return lambda _, chip: {"name": field, "value": chip.read_field(field), "unit": ""}
        if not fields[field].writable:
            raise UsageError(f"{field} is read-only")
        content = _integer(value, fields[field].get(0xFF, field))
        return _settled(lambda _, chip: chip.write_field(field, content))
    if not name[:1].isdigit():
        raise UsageError(
            f"{text!r} is not a register, field, pin or net{suggest(name, [*fields, *measured])}"
        )
    address = _integer(name, 255)
    if not is_write:
        return lambda _, chip: {"name": f"{address:#04x}", "value": chip.read_register(address), "unit": ""}
    byte = _integer(value, 255)
    return _settled(lambda _, chip: chip.write_register(address, byte))


def _settled(change: Callable[[BenchDriver, ChipDriver], None]) -> Action:
    def action(bench: BenchDriver, chip: ChipDriver) -> None:
        change(bench, chip)
        bench.wait(_SETTLE)

    return action


def dump(chip: ChipDriver) -> Iterator[Row]:
    values = chip.read_all()
    for register in chip.registers:
        address, value = register.address, values[register.address]
        differing = (value ^ register.reset) & register.known
        yield {
            "address": address,
            "name": register.name,
            "value": value,
            "reset": register.reset,
            "fields": {field: register.get(value, field) for field in register.fields},
            "changed": [field for field in register.fields if register.get(differing, field)],
        }
