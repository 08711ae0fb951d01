"""Each string alone at a low current, to tell open from short from good before anything is stressed."""

from collections.abc import Iterator

from instruments import Reading, StationFault
from instruments.chips.chip import Level, Lighting

from ..limits import Limit, check, tidy
from ..product import Product
from ..step import Trial, step
from ..uses import Uses
from .registers import identity, registers

_CONDUCTS = 0.1  # of the nominal current


def _level(product: Product) -> Level:
    """About 1 mA, at a code of all ones: a stuck brightness bit then cannot pass for an open string."""
    code = product.driver.level_near(0.001).code
    return Level("linear", min(((1 << bits) - 1 for bits in range(3, 8)), key=lambda ones: abs(ones - code)))


def _limits(product: Product) -> Iterator[Limit]:
    amps, source = product.driver.nominal(_level(product)), "the fixture's LEDs"
    low, high = tidy(0.9 * product.least_string_volts), tidy(3.6 * product.leds_per_string + 2)
    for n in product.strings:
        yield Limit(f"led{n}.string_voltage", "V", low, high, source=source)
        yield Limit(f"led{n}.continuity", "A", tidy(_CONDUCTS * amps), nominal=tidy(amps), source=source)
        yield check(f"led{n}.isolation", "")


@step(
    _limits,
    needs=[identity, registers],
    uses=lambda product: Uses(mux=["bl_out", *product.led_pins, *product.shunts]),
)
def continuity(test: Trial) -> None:
    product, bench, chip = test.product, test.bench, test.chip
    level = _level(product)
    amps = chip.nominal(level)
    ovp = product.ovp_settings(amps)[0]
    if product.ovp_window(ovp)[1] > chip.absolute_maximum["led"][1] and _shorted_while_dark(test):
        return
    bench.set_supply(product.vin, product.supply_limit)
    for index, n in enumerate(product.strings):
        chip.light(Lighting([n], level, ovp))
        # BL_OUT last and first by turns, so that the multiplexer stays there between two strings.
        bl_out = bench.voltage("bl_out", expect=30, within=0.1) if index % 2 else None
        current = bench.led_current(n, expect=amps, within=0.01 * amps)
        pin = bench.voltage(f"led{n}", expect=30, within=0.1)
        bl_out = bl_out or bench.voltage("bl_out", expect=30, within=0.1)

        conducts = current.value > _CONDUCTS * amps
        if not conducts:  # BL_OUT may still have been falling from the last string's voltage
            bench.wait(product.bl_out_capacitance * ovp / amps)
            pin, bl_out = (bench.voltage(net, expect=30, within=0.1) for net in (f"led{n}", "bl_out"))
        fault = _diagnose(test, n, conducts, pin, bl_out, product.string_volts(amps))
        test.record(f"led{n}.string_voltage", bl_out - pin, fault)
        test.record(f"led{n}.continuity", current, fault)
        sharing = _sharing(test, n, amps) if conducts and current.value < 0.75 * amps else []
        others = " and ".join(f"LED{each} ({product.ball(f'led{each}')})" for each in sharing)
        test.record(
            f"led{n}.isolation", not sharing, f"LED{n} ({product.ball(f'led{n}')}) is bridged to {others}"
        )
    chip.dark()


def _shorted(product: Product, n: int) -> str:
    return f"LED{n} shorted to BL_OUT: check {product.ball(f'led{n}')}, its trace and the connector"


def _shorted_while_dark(test: Trial) -> bool:
    """A long string needs a BL_OUT that a shorted pin could not stand, so look before boosting."""
    for n in test.product.strings:
        pin = test.bench.voltage(f"led{n}", expect=30, within=0.1)
        across = test.bench.voltage("bl_out", expect=30, within=0.1) - pin
        if pin.value > 1.5 and across.value < 0.5:
            return not test.record(f"led{n}.string_voltage", across, _shorted(test.product, n))
    return False


def _diagnose(test: Trial, n: int, conducts: bool, pin: Reading, bl_out: Reading, enough: float) -> str:
    product, ball = test.product, test.product.ball(f"led{n}")
    across = bl_out.value - pin.value
    if conducts:
        if bl_out.value < 1:
            raise StationFault(f"LED{n} conducts, yet BL_OUT reads {bl_out.value:.2f} V: check its relay")
        return f"LED{n}'s string drops {across:.1f} V: check leds_per_string, and {ball}"
    if pin.value > 1.5 and across < 1:
        return _shorted(product, n)
    test.chip.over_voltage()  # an earlier string may have left the flag set
    test.bench.wait(0.002)
    if not test.chip.over_voltage():
        if bl_out.value > product.least_string_volts and pin.value < 1 and across > enough - 1.5:
            raise StationFault(
                f"LED{n} regulates, yet its shunt reads no current: check the multiplexer channel of shunt{n}"
            )
        wrong_chip = ", and that the chip is not an LM36273" if n == 4 else ""
        return f"LED{n} draws nothing: check {ball} and the boost's inductor and diode{wrong_chip}"
    if bl_out.value < enough:
        return f"the boost stops at {bl_out.value:.1f} V, far below its OVP setting: the chip is damaged"
    if pin.value < 0.3:  # the sink is pulling on the contact, so the break is beyond it
        raise StationFault(f"string {n} of the fixture is open: check its LEDs and its open relay")
    return f"LED{n} open: check {ball} and its trace"


def _sharing(test: Trial, lit: int, amps: float) -> list[int]:
    """The dark strings that carry some of the lit one's current."""
    others = (n for n in test.product.strings if n != lit)
    return [n for n in others if test.bench.led_current(n, expect=amps).value > _CONDUCTS * amps]
