"""The current sinks in depth: every brightness bit, linearity and headroom."""

from collections.abc import Collection, Iterator, Mapping
from functools import partial

from instruments import Reading
from instruments.bench import Force
from instruments.chips.chip import Level, Lighting

from ..limits import Limit, around, check, tidy
from ..product import Product
from ..step import Trial, percent, step
from ..uses import Uses
from .ammeter import Ammeter, ammeter, ammeter_uses
from .led_current import MOST_LED_AMPS, led_current
from .measuring import Span, about, settled
from .ovp import ovp_thresholds, tested_settings
from .strings import continuity, own_leds

_LOW_BITS = 4  # whose weights hum could hide from a quick reading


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


@step(_bit_limits, needs=[continuity], uses=ammeter_uses)
def brightness_bits(test: Trial) -> None:
    """Full scale comes last, and only if the bits add up to a current that the LEDs can take."""
    product, chip = test.product, test.chip
    pairs, carries, first, last = _bit_pairs(product), _carries(product), chip.codes[0], chip.codes[-1]
    codes = {*carries, *(code - 1 for code in carries), *(code for pair in pairs.values() for code in pair)}
    for n in product.strings:
        with ammeter(test, n) as meter:
            amps = {code: meter.current(Level("linear", code), careful=True) for code in sorted(codes)[::-1]}
            weights = {bit: amps[with_bit] - amps[without] for bit, (without, with_bit) in pairs.items()}
            full_scale = amps[first].value + sum(weights[bit].value for bit in pairs if not first >> bit & 1)
            if full_scale <= MOST_LED_AMPS:
                amps[last] = meter.current(Level("linear", last), careful=True)
        for bit, weight in weights.items():
            test.record(f"led{n}.bit.{bit}", weight)
        test.record(f"led{n}.monotonic", min((amps[code] - amps[code - 1] for code in carries), key=_value))
        if last in amps:
            test.record(f"led{n}.linearity", percent(_worst_bow(amps) / _amps(product, last)))
        else:
            note = (
                f"LED{n}'s sink would give {1e3 * full_scale:.0f} mA at full scale, too much to try: "
                f"check {product.ball(f'led{n}')}; if it is sound, replace the chip"
            )
            test.record(f"led{n}.linearity", None, note)
    chip.leds_off()


def _worst_bow(amps: Mapping[int, Reading]) -> Reading:
    """From the straight line between the lowest code and the highest."""
    first, last = min(amps), max(amps)
    span = amps[last] - amps[first]
    bows = [amps[code] - amps[first] - span * ((code - first) / (last - first)) for code in sorted(amps)]
    return max(bows, key=lambda bow: abs(bow.value))


def _walk_limits(product: Product) -> Iterator[Limit]:
    yield check("chip.brightness_bits", "")


@step(_walk_limits, needs=[led_current], uses=ammeter_uses)
def brightness_walk(test: Trial) -> None:
    """Every bit adds its weight. A stuck low bit hides inside the tolerance at the product's points."""
    product, chip = test.product, test.chip
    stuck: set[int] = set()
    for n in product.strings[::-1][: 1 if chip.shares_brightness else None]:  # the meter is on the last
        with ammeter(test, n) as meter:
            stuck |= _stuck_bits(test, n, meter)
    chip.leds_off()
    bits = ", ".join(map(str, sorted(stuck)))
    test.record("chip.brightness_bits", not stuck, f"brightness bit {bits} is stuck: replace the chip")


def _stuck_bits(test: Trial, n: int, meter: Ammeter) -> set[int]:
    pairs, lsb = _bit_pairs(test.product), _lsb(test.product)

    def weights(bits: Collection[int], careful: bool) -> dict[int, Reading]:
        """What each bit adds, as a share of what it should."""
        amps = {}
        for code in sorted({code for bit in bits for code in pairs[bit]}, reverse=True):
            within = max(lsb, 0.05 * _amps(test.product, code))
            amps[code] = meter.current(Level("linear", code), within=within, careful=careful)
        return {bit: (amps[pairs[bit][1]] - amps[pairs[bit][0]]) / (lsb * 2**bit) for bit in bits}

    quick = weights([bit for bit in pairs if bit >= _LOW_BITS], False)
    unclear = [
        bit for bit, each in quick.items() if abs(each.value - 1) + each.uncertainty + each.exposure > 0.5
    ]
    if not _low_bits_add_up(test, n, meter, gain=quick[max(quick)].value):
        unclear += range(_LOW_BITS)
    return {bit for bit, each in weights(unclear, True).items() if abs(each.value - 1) > 0.5}


def _low_bits_add_up(test: Trial, n: int, meter: Ammeter, gain: float) -> bool:
    """Two codes between which each low bit changes. A stuck one moves their difference by a step or more."""
    product = test.product
    known = {each.level: test.readings.get(f"led{n}.current.{each.name}") for each in product.led_points}
    base = 0 if 1 in product.driver.codes else 1 << _LOW_BITS
    high, low = base | (1 << _LOW_BITS) - 2, base | 1
    levels = Level("linear", high), Level("linear", low)
    upper, lower = (known.get(level) or meter.current(level, careful=True) for level in levels)
    step, added = gain * _lsb(product), upper - lower
    return abs(added.value - (high - low) * step) + added.uncertainty < step / 2


def _value(reading: Reading) -> float:
    return reading.value


def _headroom_limits(product: Product) -> Iterator[Limit]:
    for n in product.strings:
        hint = f"LED{n}'s sink needs too much voltage: check the joint at {product.ball(f'led{n}')}"
        yield product.sheet["headroom"].limit(f"led{n}.headroom", hint)


@step(
    _headroom_limits,
    needs=[continuity, ovp_thresholds],
    uses=lambda product: Uses(mux=product.led_pins, force=product.led_pins, open=product.led_pins),
    unless=own_leds,
)
def headroom(test: Trial) -> None:
    """The pin voltage at which a sink is down to 95 %, with its string open and the SMU feeding it."""
    chip, bench = test.chip, test.bench
    level = chip.level_near(chip.headroom_amps)
    amps = chip.nominal(level)
    for n in test.product.strings:
        with bench.open_string(n), bench.force(f"led{n}", 1.2 * amps, ceiling=1.0) as force:
            force.set(1.0)
            force.confirm()
            # A boost whose feedback cannot be disabled runs up to OVP, so at a setting that was seen to trip.
            chip.light(Lighting([n], level, tested_settings(test.product)[0], feedback=False))
            pin = _knee(test, n, force, amps)
            chip.leds_off()
        test.record(f"led{n}.headroom", pin)


def _knee(test: Trial, n: int, force: Force, amps: float) -> Reading | None:
    def current(volts: float, span: Span) -> float:
        force.set(volts)
        look = partial(force.current, quick=True)
        return settled(test.bench, f"LED{n}'s current", look, look, span).value

    low, high = 0.0, 1.0
    regulated = current(high, about(amps, 0.12))
    if regulated < 0.5 * amps:
        return None
    while high - low > 0.0005:
        middle = (low + high) / 2
        low, high = (
            (low, middle) if current(middle, (-amps, 2 * amps)) >= 0.95 * regulated else (middle, high)
        )
    current((low + high) / 2, (-amps, 2 * amps))
    pin = test.bench.voltage(f"led{n}", expect=0.5)
    return pin.with_bound("search step", (high - low) / 2).with_bound("SMU accuracy", 0.003 * pin.value)
