"""VPOS and VNEG as every board is tested: accuracy, the rated load, and short detection."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from instruments import Reading

from ..limits import Limit, check, tidy
from ..product import Product
from ..step import Trial, near, step
from ..uses import Uses
from ..validation import Invalid
from .bias_parts import lcm_capacitor, rail_capacitors
from .blame import joint, suspects
from .measuring import PATIENCE, decide
from .rail import LIGHT_AMPS, SIGN, Rail, bias_chip, magnitude, rail_under_test, switch_on
from .registers import identity, registers

RATED_VOLTS, RATED_AMPS = 5.4, 0.08
OVERLOAD_AMPS = 0.3
_OVERLOAD_SECONDS = 0.05  # the flag's filter is 2 ms at reset; no rail is overloaded for longer than this
_OUT_OF_REGULATION = 0.1  # volts of droop, as the datasheet defines dropout


def point_name(volts: float) -> str:
    return f"{volts:.2f}".removesuffix("0").replace(".", "v")


def working_volts(product: Product) -> float:
    """The datasheet's condition, if the board allows it."""
    return min(RATED_VOLTS, product.highest_rail)


def accuracy_limits(product: Product, points: Sequence[float]) -> Iterator[Limit]:
    for volts in points:
        for rail in product.rails:
            pump = f", and {suspects(product, 'cp_gnd')}" if rail == "vneg" else ""
            hint = (
                f"{rail.upper()} is out of tolerance: check {product.ball(rail)} and its capacitor{pump}; "
                "if they are sound, replace the chip"
            )
            name = f"{rail}.voltage.{point_name(volts)}"
            derived = "" if volts == RATED_VOLTS else "at another voltage"
            limit = product.sheet[f"{rail}_accuracy"].scaled(name, "V", SIGN[rail] * volts, hint, derived)
            yield replace(limit, rows=(*limit.rows, f"{rail}_range")) if volts in (4, 6.5) else limit


def judge_accuracy(test: Trial, points: Sequence[float], *, careful: bool = False) -> None:
    test.bench.set_supply(test.product.vin, test.product.supply_limit)
    for name in test.product.rails:
        with rail_under_test(test, name) as rail:
            for volts in sorted(points):
                if not _judge_point(test, rail, volts, careful):
                    return


def _judge_point(test: Trial, rail: Rail, volts: float, careful: bool) -> bool:
    """Returns False if the rail has collapsed."""
    name = f"{rail.name}.voltage.{point_name(volts)}"
    rail.switch_on(volts)
    first = rail.voltage(careful=careful)
    if abs(first.value) < 0.85 * volts:
        test.record(name, first, _why_collapsed(test, rail.name))
        return False
    test.record(name, decide(test, {name: first}, lambda: {name: rail.voltage(careful=True)})[name])
    return True


def _why_collapsed(test: Trial, rail: str) -> str:
    product, bench = test.product, test.bench
    if (
        not Uses(mux=["lcm_out"]).lacking(bench.rack)
        and bench.fast_voltage("lcm_out", 8).value < product.vin + 0.2
    ):
        balls = suspects(product, "lcm_sw", "lcm_gnd", "lcm_out")
        return (
            f"{rail.upper()} does not come up, nor does LCM_OUT: check the bias boost's inductor, and {balls}"
        )
    if f"{rail}_short" in bias_chip(test).bias_flags() and rail == "vpos":
        return f"VPOS shorted: check its capacitor, and {joint(product, rail)}"
    if rail == "vneg":
        balls = suspects(product, "c+", "c-", "cp_gnd", "vneg", "lcm_out")
        return f"VNEG does not come up: check the flying capacitor, and for an open or a bridge at {balls}"
    return f"VPOS does not come up: check {suspects(product, 'vpos', 'lcm_out')}"


@step(
    lambda product: accuracy_limits(product, sorted(product.rail_points)),
    needs=[identity, registers, rail_capacitors, lcm_capacitor],
    uses=lambda product: Uses(mux=product.rails),
)
def bias_accuracy(test: Trial) -> None:
    """VPOS and VNEG reach their set-points. Calibration fits its line to these readings."""
    judge_accuracy(test, test.product.rail_points, careful=bool(test.product.calibration.rail_volts))


def _overload_limits(product: Product) -> Iterator[Limit]:
    needed = OVERLOAD_AMPS * (RATED_VOLTS + 0.4) / (0.8 * product.vin)
    if product.rails and product.supply_limit < needed:  # or VIN would give way before the rail did
        raise Invalid(f"overloading a rail takes up to {needed:.2f} A from {product.vin:g} V", "supply_limit")
    for rail in product.rails:
        yield _droop_limit(product, rail)
        yield check(f"{rail}.short_detect", "")


def _droop_limit(product: Product, rail: str) -> Limit:
    load, regulation = product.sheet[f"{rail}_load"], product.sheet.get(f"{rail}_load_regulation")
    pump = ["c+", "c-", "cp_gnd"] if rail == "vneg" else []
    hint = (
        f"{rail.upper()} sags under load: check {suspects(product, rail, *pump, 'lcm_out', 'lcm_gnd')}, "
        f"{'the flying capacitor, ' if pump else ''}and the bias boost's inductor"
    )
    source = load.source(f"still within {_OUT_OF_REGULATION:g} V at that current")
    limit = Limit(
        f"{rail}.load_droop", "V", high=_OUT_OF_REGULATION, source=source, rows=(load.key,), hint=hint
    )
    if not regulation or not regulation.max:
        return limit
    source = regulation.source("twice that, for the board's own copper")
    return replace(limit, high=tidy(2 * regulation.max), source=source, formerly=(None, limit.high))


def droop(rail: Rail, careful: bool) -> tuple[Reading, Reading]:
    """The voltage at the rated load, and how far that is below the unloaded one. Leaves the load on."""
    rail.load(LIGHT_AMPS)
    light = rail.voltage(careful=careful)
    rail.load(RATED_AMPS)
    loaded = rail.voltage(careful=careful)
    return loaded, (light - loaded) * (SIGN[rail.name] * RATED_AMPS / (RATED_AMPS - LIGHT_AMPS))


@step(
    _overload_limits,
    needs=[bias_accuracy],
    uses=lambda product: Uses(mux=product.rails, force=product.rails, force_reach=(6.5, OVERLOAD_AMPS)),
)
def bias_overload(test: Trial) -> None:
    """Each rail carries 80 mA without a flag, flags an overload, and recovers."""
    for name in test.product.rails:
        with rail_under_test(test, name) as rail:
            rail.switch_on(working_volts(test.product))
            if _judge_droop(test, rail):
                _judge_overload(test, rail)


def _judge_droop(test: Trial, rail: Rail) -> bool:
    name = f"{rail.name}.load_droop"

    def measure(careful: bool) -> dict[str, Reading]:
        return {name: droop(rail, careful)[1]}

    return test.record(name, decide(test, measure(False), partial(measure, True))[name])


def _judge_overload(test: Trial, rail: Rail) -> None:
    chip, timeline, volts = bias_chip(test), test.bench.timeline, working_volts(test.product)

    def is_flagged() -> bool:
        return f"{rail.name}_short" in chip.bias_flags()

    def has_recovered() -> bool:
        return near(magnitude(test, rail.name), volts, 0.04 * volts) and not is_flagged()

    clear = not (is_flagged() and timeline.until(is_flagged, _OVERLOAD_SECONDS, ""))  # starting up may set it
    rail.load(OVERLOAD_AMPS)
    seen = timeline.until(is_flagged, _OVERLOAD_SECONDS, "a rail's short flag")
    rail.load(RATED_AMPS)
    recovered = timeline.until(has_recovered, PATIENCE, f"{rail.name.upper()} to recover")
    what = "is set with no overload" if not clear else "never set" if not seen else "or rail did not recover"
    note = f"{rail.name.upper()}'s short flag {what}: replace the chip"
    test.record(f"{rail.name}.short_detect", clear and seen and recovered, note)


def _boost_limits(product: Product) -> Iterator[Limit]:
    if product.rails:
        hint = f"LCM_OUT's capacitor does not follow the bias boost: check {suspects(product, 'lcm_out')}"
        yield check("lcm_out.follows", hint)


@step(_boost_limits, needs=[bias_accuracy], uses=lambda _: Uses(mux=["lcm_out"]), optional=True)
def lcm_out_joint(test: Trial) -> None:
    """The rails are fed inside the chip, so they can work with the boost's capacitor cut off."""
    product, bench = test.product, test.bench
    volts = working_volts(product)
    switch_on(test, {product.rails[0]: volts})
    follows = bench.timeline.until(
        lambda: bench.fast_voltage("lcm_out", 8).value > volts, PATIENCE, "LCM_OUT to rise"
    )
    test.record("lcm_out.follows", follows)
    bias_chip(test).rails_off()
