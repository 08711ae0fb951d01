"""The backlight's over-voltage thresholds, measured as voltages."""

from collections.abc import Iterator

from instruments.chips.chip import Lighting

from ..limits import Limit, check
from ..product import Product
from ..step import Trial, step
from ..uses import Uses
from .search import Search
from .strings import continuity

FORCE_AMPS = 0.01
_STRING_AMPS = 100e-6
_BEYOND = 0.2  # volts past a limit at which the search gives up


def settings(product: Product) -> list[int]:
    return product.ovp_settings(_STRING_AMPS, margin=0.9)


def ceiling(product: Product) -> float:
    return max((product.ovp_window(setting)[1] + _BEYOND for setting in settings(product)), default=0.0)


def _limits(product: Product) -> Iterator[Limit]:
    hint = f"the OVP comparator is out of tolerance: check {product.ball('bl_out')}, or replace the chip"
    for setting in settings(product):
        name, row = f"ovp.threshold.{setting}v", product.sheet.get(f"ovp_{setting}")
        yield (
            row.limit(name, hint, float(row.typical or setting))
            if row
            else Limit(name, "V", nominal=float(setting))
        )
    if product.driver.has_interrupt_pin and settings(product):
        yield check("ovp.interrupt", f"INTN does not follow the flag: check {product.ball('intn')}")


@step(
    _limits,
    needs=[continuity],
    uses=lambda product: Uses(
        mux=["bl_out"],
        force=["bl_out"],
        pins=["intn"] if product.driver.has_interrupt_pin else [],
        force_reach=(ceiling(product), FORCE_AMPS),
    ),
)
def ovp_thresholds(test: Trial) -> None:
    """Every string conducts a little, which keeps the LED pins far below BL_OUT."""
    product, chip, bench = test.product, test.chip, test.bench
    level, floor = chip.level_near(_STRING_AMPS), product.string_volts(_STRING_AMPS)
    chip.light(Lighting(product.strings, level, settings(product)[0]))
    with bench.force("bl_out", FORCE_AMPS, ceiling(product)) as force:
        slowness = product.bl_out_capacitance / (FORCE_AMPS / 2)
        search = Search(bench, force, "bl_out", chip.over_voltage, floor, slowness)
        for setting in settings(product):
            chip.light(Lighting(product.strings, level, setting))
            low, high = product.ovp_window(setting)
            test.record(f"ovp.threshold.{setting}v", *search.find(low - _BEYOND, high + _BEYOND))
        if chip.has_interrupt_pin:
            search.rearm(low - _BEYOND)
            released = bench.read_pin("intn")
            search.go(high + _BEYOND)
            test.record("ovp.interrupt", released and not bench.read_pin("intn"))
        search.go(floor)
    chip.dark()
