"""The backlight boost's efficiency, which tells a wrong inductor or a poor diode."""

from collections.abc import Iterator, Sequence
from functools import partial

from instruments import Reading
from instruments.chips.chip import Level, Lighting

from ..limits import Limit
from ..product import Product
from ..step import Trial, percent, step
from ..uses import Uses
from .ammeter import ammeter, ammeter_uses
from .blame import suspects
from .bridges import ANY_PIN
from .led_current import overdrive
from .measuring import decide, settled
from .strings import check_room, continuity

_AMPS = 0.02
_LEAST = 73.0  # per cent: midway between a poor sound boost's 78 and a faulty one's 68
_NAME = "boost.efficiency.20ma"


def _uses(product: Product) -> Uses:
    meter = ammeter_uses(product)
    return Uses(mux=[*meter.mux, "bl_out", "vin"], force=meter.force)


def _measure(test: Trial, strings: Sequence[int], level: Level, careful: bool) -> Reading | None:
    product, bench = test.product, test.bench
    amps = Reading(0.0)
    for n in strings:
        with ammeter(test, n, strings) as meter:
            amps += meter.current(level, within=0.002 * test.chip.nominal(level), careful=careful)
    test.chip.light(Lighting(strings, level, product.ovp_for(product.most_amps)))
    if not product.has_room(test.chip.nominal(level)):
        check_room(test, strings[0], test.chip.nominal(level))
    look = partial(bench.fast_voltage, "bl_out", ANY_PIN)
    read = partial(bench.voltage, "bl_out", expect=ANY_PIN, within=0.05, cycles=careful)
    watts_out = settled(bench, "BL_OUT", look, read, (0.9 * product.least_string_volts, 50.0)) * amps
    watts_in = _watts_in(test, careful)
    return percent(watts_out / watts_in) if watts_in.value > 0 else None


def _watts_in(test: Trial, careful: bool) -> Reading:
    bench, supply = test.bench, test.bench.rack.supply
    if not careful:  # the supply senses at the board, so its setting will do for a first look
        return Reading(test.product.vin).with_bound("supply's leads", 0.05) * supply.current(0.1)
    volts, amps = bench.voltage("vin", expect=5, within=0.01, cycles=1), supply.current(1.0)
    # The range's offset can be over 1 % of this current. A dark board draws microamperes, and shows it.
    test.chip.leds_off()
    zero = settled(bench, "VIN's current", partial(supply.current, 0.1), partial(supply.current, 1.0), (0, 0))
    return volts * (amps - zero if abs(zero.value) <= zero.uncertainty else amps)


def _limits(product: Product) -> Iterator[Limit]:
    balls = suspects(product, "sw", "bl_gnd")
    hint = f"the boost wastes power: check its inductor's value, its diode, and {balls}"
    source = "derived: the datasheets' curves lie above 78 % with any recommended inductor"
    yield Limit(_NAME, "%", _LEAST, source=source, hint=hint)


@step(_limits, needs=[continuity], uses=_uses, optional=True, hazard=lambda test: overdrive(test, _AMPS))
def boost_efficiency(test: Trial) -> None:
    """One string at 20 mA draws enough for the supply to measure, and little enough for any inductor."""
    product = test.product
    measure = partial(_measure, test, product.strings[-1:], test.chip.level_near(_AMPS))
    test.record(_NAME, decide(test, {_NAME: measure(False)}, lambda: {_NAME: measure(True)})[_NAME])
    test.chip.leds_off()


@step(lambda product: [Limit("boost.efficiency", "%")], needs=[continuity], uses=_uses)
def efficiency(test: Trial) -> None:
    """At 5 mA a string, as the datasheets give their typical figure."""
    groups = test.product.groups(0.005, test.product.vin)
    level = test.chip.level_near(0.005)
    test.record("boost.efficiency", _measure(test, groups[0], level, True) if len(groups) == 1 else None)
    test.chip.leds_off()
