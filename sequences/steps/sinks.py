"""The current sinks in depth: every brightness bit, linearity, headroom, and the boost's efficiency."""

from collections.abc import Iterator

from instruments import Reading
from instruments.chips.chip import Level, Lighting

from ..limits import Limit, around, check, tidy
from ..product import Product
from ..step import Trial, percent, step
from ..uses import Uses
from .led_current import led_current, measure_levels
from .strings import continuity


def _amps(product: Product, code: int) -> float:
    return product.driver.nominal(Level("linear", code))


def _lsb(product: Product) -> float:
    return _amps(product, 5) - _amps(product, 4)


def _bit_pairs(product: Product) -> dict[int, tuple[int, int]]:
    """By bit: two codes that differ only in it. Stuck either way, it makes them give the same current."""
    codes = product.driver.codes
    bases = {bit: codes[0] << (codes[0] == 1 << bit) for bit in range(codes[-1].bit_length())}
    return {bit: (base, base | 1 << bit) for bit, base in bases.items()}


def _carries(product: Product) -> list[int]:
    """Where every lower bit turns off at once, and so where a DAC goes backwards if it does at all."""
    codes = product.driver.codes
    return [1 << bit for bit in range(codes[-1].bit_length()) if (1 << bit) - 1 in codes]


def _bit_limits(product: Product) -> Iterator[Limit]:
    accuracy, lsb = product.sheet["led_accuracy"], _lsb(product)
    hint, bound = "the sink's DAC is faulty: replace the chip", tidy(100 * accuracy.tolerance)
    for n in product.strings:
        for bit in _bit_pairs(product):
            stuck = f"brightness bit {bit} is stuck, or the gain is far off: replace the chip"
            yield around(
                f"led{n}.bit.{bit}", "A", lsb * 2**bit, lsb * 2**bit / 2, "half the bit's weight", stuck
            )
        yield Limit(f"led{n}.monotonic", "A", 0.0, nominal=tidy(lsb), source="function", hint=hint)
        source = accuracy.source("as a share of full scale")
        yield around(f"led{n}.linearity", "%", 0.0, bound, source, hint)


@step(_bit_limits, needs=[continuity])
def brightness_bits(test: Trial) -> None:
    product, chip = test.product, test.chip
    pairs, carries, first, last = _bit_pairs(product), _carries(product), chip.codes[0], chip.codes[-1]
    codes = {
        last,
        *carries,
        *(code - 1 for code in carries),
        *(code for pair in pairs.values() for code in pair),
    }
    ovp = product.ovp_settings(_amps(product, last))[0]
    for n in product.strings:
        amps: dict[int, Reading] = {}
        for code in sorted(codes):
            chip.light(Lighting([n], Level("linear", code), ovp))
            amps[code] = test.bench.led_current(n, expect=_amps(product, code))
        for bit, (without, with_bit) in pairs.items():
            test.record(f"led{n}.bit.{bit}", amps[with_bit] - amps[without])
        test.record(f"led{n}.monotonic", min((amps[code] - amps[code - 1] for code in carries), key=_value))
        span = amps[last] - amps[first]
        bows = [amps[code] - amps[first] - span * ((code - first) / (last - first)) for code in sorted(codes)]
        worst = max(bows, key=lambda bow: abs(bow.value))
        test.record(f"led{n}.linearity", percent(worst / _amps(product, last)))
    chip.dark()


def _walk_limits(product: Product) -> Iterator[Limit]:
    yield check("chip.brightness_bits", "")


@step(_walk_limits, needs=[led_current])
def brightness_walk(test: Trial) -> None:
    """Every bit adds its weight. A stuck low bit hides inside the tolerance at the product's points."""
    product, chip = test.product, test.chip
    pairs, lsb = _bit_pairs(product), _lsb(product)
    ovp, stuck = product.ovp_settings(product.most_amps)[0], set()
    for n in product.strings[: 1 if chip.shares_brightness else None]:
        amps = {}
        for code in sorted({code for pair in pairs.values() for code in pair}):
            chip.light(Lighting([n], Level("linear", code), ovp))
            expect = _amps(product, code)
            within = max(lsb / 5, 0.02 * expect)
            amps[code] = test.bench.led_current(n, expect=expect, within=within).value
        added = {bit: (amps[high] - amps[low]) / (lsb * 2**bit) for bit, (low, high) in pairs.items()}
        stuck |= {bit for bit, share in added.items() if not 0.5 < share < 1.5}
    chip.dark()
    bits = ", ".join(map(str, sorted(stuck)))
    test.record("chip.brightness_bits", not stuck, f"brightness bit {bits} is stuck: replace the chip")


def _value(reading: Reading) -> float:
    return reading.value


def _headroom_limits(product: Product) -> Iterator[Limit]:
    for n in product.strings:
        hint = f"LED{n}'s sink needs too much voltage: check the joint at {product.ball(f'led{n}')}"
        yield product.sheet["headroom"].limit(f"led{n}.headroom", hint)


@step(
    _headroom_limits,
    needs=[continuity],
    uses=lambda product: Uses(force=product.led_pins, open=product.led_pins),
)
def headroom(test: Trial) -> None:
    """The pin voltage at which a sink is down to 95 %, with its string open and the SMU feeding it."""
    chip, bench = test.chip, test.bench
    level = chip.level_near(chip.headroom_amps)
    for n in test.product.strings:
        with bench.open_string(n):
            chip.light(Lighting([n], level, chip.ovp_settings[0], feedback=False))
            with bench.force(f"led{n}", 1.2 * chip.nominal(level), ceiling=1.0) as force:
                low, high = 0.0, 1.0
                force.set(high)
                force.confirm()
                regulated = force.current().value
                while high - low > 0.0005:
                    middle = (low + high) / 2
                    force.set(middle)
                    enough = force.current(quick=True).value >= 0.95 * regulated
                    low, high = (low, middle) if enough else (middle, high)
                force.set((low + high) / 2)
                pin = bench.voltage(f"led{n}", expect=0.5, within=0.0005)
            chip.dark()
        pin = pin.with_bound("search step", (high - low) / 2).with_bound("SMU accuracy", 0.003 * pin.value)
        test.record(f"led{n}.headroom", pin if regulated > 0.5 * chip.nominal(level) else None)


@step(lambda product: [Limit("boost.efficiency", "%")], needs=[continuity])
def efficiency(test: Trial) -> None:
    """At 5 mA a string, as the datasheets give their typical figure."""
    bench = test.bench
    currents = list(measure_levels(test, {"": test.chip.level_near(0.005)})[""].values())
    watts_out = bench.voltage("bl_out", expect=30) * sum(currents[1:], currents[0])
    watts_in = bench.voltage("vin", expect=5) * bench.supply_current()
    lit_together = len(test.product.groups(0.005, test.product.vin)) == 1
    test.record(
        "boost.efficiency", percent(watts_out / watts_in) if lit_together and watts_in.value > 0 else None
    )
    test.chip.dark()
