"""What the bring-up commands do to a powered board."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from instruments import Reading
from instruments.bench import BenchDriver
from instruments.chips import ChipDriver
from instruments.chips.chip import Level, Lighting, Mapping
from instruments.chips.lm3627x import LM36274
from sequences.product import Product
from sequences.steps.bias import RATED_AMPS, RATED_VOLTS, SIGN
from sequences.validation import suggest

from ..errors import UsageError

Row = dict[str, Any]
Action = Callable[[BenchDriver, ChipDriver], Row | None]
_SETTLE = 0.01  # after a write: longer than any of these chips takes to start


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


def _row(name: str, reading: Reading) -> Row:
    return {"name": name, "value": reading.value, "unit": reading.unit, "uncertainty": reading.uncertainty}


def parse_action(text: str, product: Product) -> Action:
    """Every action is understood before anything is powered."""
    name, is_write, value = text.lower().partition("=")
    fields = {field: each for each in product.driver.registers for field in each.fields}
    nets = ["vin", "bl_out", *(f"led{n}" for n in product.strings), *product.rails]
    if product.rails:
        nets.append("lcm_out")
    measured: dict[str, Callable[[BenchDriver], Reading]] = {"vin.current": BenchDriver.supply_current}
    measured |= {net: partial(BenchDriver.voltage, net=net) for net in nets}
    measured |= {f"led{n}.current": partial(BenchDriver.led_current, string=n) for n in product.strings}
    if name in measured and not is_write:
        return lambda bench, _: _row(name, measured[name](bench))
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


def _spread(codes: range, points: int) -> list[int]:
    return sorted({codes[round(index * (len(codes) - 1) / (points - 1))] for index in range(points)})


def sweep_current(
    bench: BenchDriver, chip: ChipDriver, product: Product, mapping: Mapping, points: int
) -> Iterator[Row]:
    ovp = product.ovp_settings(product.most_amps)[0]
    for n in product.strings:
        for code in _spread(chip.codes, points):
            chip.light(Lighting([n], Level(mapping, code), ovp))
            amps = chip.nominal(Level(mapping, code))
            yield {
                "code": code,
                **_row(f"led{n}.current", bench.led_current(n, expect=amps)),
                "nominal": amps,
            }


def sweep_rail(bench: BenchDriver, chip: LM36274, rail: str, points: int) -> Iterator[Row]:
    for code in _spread(chip.rail_codes, points):
        chip.rails_on({rail: code})
        nominal = SIGN[rail] * chip.rail_volts(code)
        yield {"code": code, **_row(f"{rail}.voltage", bench.voltage(rail, expect=6.5)), "nominal": nominal}


def sweep_load(bench: BenchDriver, chip: LM36274, rail: str, points: int) -> Iterator[Row]:
    chip.rails_on({rail: chip.rail_code(RATED_VOLTS)})
    with bench.load(rail, RATED_AMPS / points) as force:
        for amps in (RATED_AMPS * (index + 1) / points for index in range(points)):
            force.pull(amps)
            volts = _row(f"{rail}.voltage", bench.voltage(rail, expect=6.5))
            yield {"load": abs(force.current().value), **volts, "nominal": SIGN[rail] * RATED_VOLTS}
