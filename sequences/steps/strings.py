"""Each string alone at a low current, to tell open from short from good before anything is stressed."""

from collections.abc import Iterator
from functools import partial

from instruments import Reading, StationFault
from instruments.chips.chip import Level, Lighting

from ..limits import Limit, check, tidy
from ..product import Product
from ..step import Trial, step
from ..uses import Uses
from .blame import GROUNDS, joint, suspects
from .bridges import ANY_PIN, bridges
from .capacitors import output_capacitor
from .measuring import NO_EVENT, PATIENCE, about, settled
from .registers import identity, registers

_CONDUCTS = 0.1  # of the nominal current
_REGULATED = (0.02, 0.6)  # volts at the pin of a sink that the boost follows
HYSTERESIS = 1.2  # volts: more than any of these chips lets BL_OUT fall after an over-voltage


def own_leds(product: Product) -> str:
    """The reason to leave out a step that opens a string."""
    return (
        "the board has its own LEDs, and no string can be opened without cutting a trace"
        if product.leds == "board"
        else ""
    )


def probe_level(product: Product) -> Level:
    """About 1 mA, at a code of all ones: a stuck brightness bit then cannot pass for an open string."""
    code = product.driver.level_near(0.001).code
    return Level("linear", min(((1 << bits) - 1 for bits in range(3, 8)), key=lambda ones: abs(ones - code)))


def _limits(product: Product) -> Iterator[Limit]:
    amps, source = product.driver.nominal(probe_level(product)), f"the {product.leds}'s LEDs"
    low, high = tidy(0.9 * product.least_string_volts), tidy(3.6 * product.leds_per_string + 2)
    for n in product.strings:
        yield Limit(f"led{n}.string_voltage", "V", low, high, source=source)
        if product.leds == "fixture":
            yield Limit(f"led{n}.continuity", "A", tidy(_CONDUCTS * amps), nominal=tidy(amps), source=source)
        else:
            yield check(f"led{n}.regulates", "")
        yield check(f"led{n}.isolation", "")


def _uses(product: Product) -> Uses:
    return Uses(mux=["bl_out", *product.led_pins, *product.shunts])


@step(_limits, needs=[identity, registers, bridges, output_capacitor], uses=_uses)
def continuity(test: Trial) -> None:
    product, chip = test.product, test.chip
    if test.found.across_shorted:  # a boost could take that pin past its maximum
        for n, across in test.found.across_shorted.items():
            note = (
                f"LED{n} shorted to BL_OUT: check {suspects(product, f'led{n}', 'bl_out')} and their traces"
            )
            test.record(f"led{n}.string_voltage", across, note)
        return
    test.bench.set_supply(product.vin, product.supply_limit)
    if product.leds == "board":
        for n in product.strings:
            _own_string(test, n)
    else:
        _fixture_strings(test)
    chip.leds_off()


def _light(test: Trial, n: int) -> None:
    test.chip.light(Lighting([n], probe_level(test.product), test.product.ovp_for(test.product.most_amps)))


def _fixture_strings(test: Trial) -> None:
    """A sink that carries its current has the usual headroom, so its pin need not be measured."""
    product, bench, regulating = test.product, test.bench, {}
    amps = test.chip.nominal(probe_level(product))
    for n in product.strings:
        _light(test, n)
        read = partial(bench.led_current, n, expect=amps, within=0.05 * amps)
        current = settled(bench, f"LED{n}'s current", read, read, about(amps, 0.15))
        if current.value > 0.85 * amps:
            regulating[n] = current
        else:
            _examine_string(test, n, current)
    headroom = Reading(sum(_REGULATED) / 2).with_bound("headroom", (_REGULATED[1] - _REGULATED[0]) / 2)
    look = partial(bench.fast_voltage, "bl_out", ANY_PIN)
    for n, current in reversed(regulating.items()):
        _light(test, n)
        span = product.least_string_volts, product.string_volts(amps) + 0.3
        across = settled(bench, "BL_OUT", look, look, span) - headroom
        if test.is_clear(f"led{n}.string_voltage", across):
            test.record(f"led{n}.string_voltage", across)
            test.record(f"led{n}.continuity", current)
            _record_isolation(test, n, [])
        else:
            _examine_string(test, n, current)


def _examine_string(test: Trial, n: int, current: Reading) -> None:
    """A lit one that is not plainly sound."""
    bench, amps = test.bench, test.chip.nominal(probe_level(test.product))
    others = [m for m in test.product.strings if m != n] if current.value < 0.85 * amps else []
    if sharing := [m for m in others if bench.led_current(m, expect=amps).value > _CONDUCTS * amps]:
        _record_isolation(test, n, sharing)  # the string that drops less may take all of the current
        return
    conducts = test.is_clear(f"led{n}.continuity", current)
    pin, bl_out = _ends(test, n)
    across, fault = bl_out - pin, "" if conducts else _why_dark(test, n, pin, bl_out)
    if conducts and not test.is_clear(f"led{n}.string_voltage", across):
        raise StationFault(
            f"string {n} of the fixture drops {across.value:.1f} V at {1e3 * current.value:.1f} mA, which "
            f"{test.product.leds_per_string} LEDs do not: check them, leds_per_string, and the multiplexer "
            f"channels of bl_out and led{n}"
        )
    if conducts:
        test.record(f"led{n}.string_voltage", across)
    test.record(f"led{n}.continuity", current, fault)
    _record_isolation(test, n, [])


def _own_string(test: Trial, n: int) -> None:
    _light(test, n)
    pin, bl_out = _ends(test, n)
    regulates = _REGULATED[0] < pin.value < _REGULATED[1] and not is_at_ovp(test)
    fault = "" if regulates else _why_dark(test, n, pin, bl_out)
    across = bl_out - pin
    wrong = (
        f"LED{n}'s string drops {across.value:.1f} V: check for a shorted or missing LED, and leds_per_string"
    )
    test.record(f"led{n}.string_voltage", across, fault or wrong)
    test.record(f"led{n}.regulates", regulates, fault)
    _record_isolation(test, n, _joined_pins(test, n, pin) if regulates else [])


def _ends(test: Trial, n: int) -> tuple[Reading, Reading]:
    """The voltages at a lit string's pin and at BL_OUT, once the boost has come to it."""
    bench = test.bench

    def look() -> Reading:
        """An LM36923H leaves its pin only tens of millivolts, which the top range's noise would hide."""
        coarse = bench.fast_voltage(f"led{n}", ANY_PIN)
        return (
            bench.fast_voltage(f"led{n}", 1.0)
            if coarse.value < _REGULATED[0] + 5 * coarse.uncertainty
            else coarse
        )

    def regulates() -> bool:
        return _REGULATED[0] < look().value < _REGULATED[1]

    # Twice over, as a pin also passes through that span while BL_OUT falls from the last string's voltage.
    bench.timeline.until(lambda: regulates() and regulates(), PATIENCE, f"LED{n} to regulate")
    return look(), bench.fast_voltage("bl_out", ANY_PIN).with_bound("boost settling", _REGULATED[1] / 2)


def _joined_pins(test: Trial, n: int, pin: Reading) -> list[int]:
    """Bridged pins are level whichever is lit. Unequal strings can be level one way by chance."""

    def is_level(dark: int, lit: Reading) -> bool:
        return abs(test.bench.fast_voltage(f"led{dark}", ANY_PIN).value - lit.value) < 0.1

    def is_level_when_lit(m: int) -> bool:
        _light(test, m)
        return is_level(n, _ends(test, m)[0])

    level = [m for m in test.product.strings if m != n and is_level(m, pin)]
    joined = [m for m in level if is_level_when_lit(m)]
    _light(test, n)
    return joined


def _record_isolation(test: Trial, n: int, joined: list[int]) -> None:
    first, *others = (suspects(test.product, f"led{m}") for m in sorted([n, *joined]))
    test.record(f"led{n}.isolation", not joined, f"{first} is bridged to {', '.join(others)}")


def is_at_ovp(test: Trial) -> bool:
    """Whether the boost keeps running into its over-voltage limit. A lit string makes it do so quickly."""
    test.chip.over_voltage()  # the flag may be an old one
    return test.bench.timeline.until(test.chip.over_voltage, PATIENCE / 10, NO_EVENT)


def check_room(test: Trial, n: int, amps: float) -> None:
    """Refuse a lit string that needs more than OVP allows. That is no fault of this one board."""
    product, bench = test.product, test.bench
    setting = product.ovp_for(product.most_amps)
    if not is_at_ovp(test):
        return
    volts = bench.voltage("bl_out", expect=ANY_PIN).value
    if volts > product.ovp_window(setting)[0] - HYSTERESIS:
        raise StationFault(
            f"string {n} of the {product.leds}'s LEDs leaves no headroom: at {1e3 * amps:.3g} mA it needs "
            f"more than the {volts:.1f} V measured at BL_OUT, where the {setting} V OVP setting stops the "
            "boost. Use fewer LEDs or ones that drop less, or check leds_per_string and max_bl_out."
        )


def _is_left_over(test: Trial, n: int) -> bool:
    """Whether BL_OUT only holds an earlier charge, which can make a dead sink seem to regulate."""
    bench, resting = test.bench, test.product.vin + 1
    if bench.rack.wiring.bleeder is None:
        return False
    test.chip.leds_off()
    bench.discharge(resting)
    _light(test, n)
    return not bench.timeline.until(
        lambda: bench.fast_voltage("bl_out", ANY_PIN).value > resting, PATIENCE, NO_EVENT
    )


def _why_dark(test: Trial, n: int, pin: Reading, bl_out: Reading) -> str:
    product, net = test.product, f"led{n}"
    lowest_trip = product.ovp_window(product.ovp_for(product.most_amps))[0] - HYSTERESIS
    wrong_chip = ", and that the chip is not an LM36273" if n == 4 else ""
    may_be_left_over = pin.value <= 1 and bl_out.value < lowest_trip
    if bl_out.value < product.vin + 1 or (may_be_left_over and _is_left_over(test, n)):
        balls = f"{suspects(product, 'sw', *GROUNDS)}, {joint(product, net)}"
        return f"LED{n} draws nothing and the boost does not run: check {balls}{wrong_chip}"
    if pin.value > 1:
        return f"LED{n} open: check {product.ball(net)} and its trace{wrong_chip}"
    if product.leds == "fixture" and pin.value > _REGULATED[0] and bl_out.value < lowest_trip:
        raise StationFault(
            f"LED{n} regulates, yet its shunt reads no current: check the multiplexer channel of shunt{n}"
        )
    if bl_out.value < lowest_trip:
        return (
            f"the boost stops at {bl_out.value:.1f} V, far below its OVP setting: check its inductor and "
            f"diode, and {suspects(product, 'sw', 'bl_gnd', 'bl_out')}"
        )
    if product.leds == "board":
        return (
            f"LED{n}'s string is open, with {bl_out.value:.1f} V across it: check its LEDs and their joints"
        )
    raise StationFault(
        f"string {n} of the fixture takes no current at {bl_out.value:.1f} V: check its LEDs, their number "
        "and its open relay"
    )
