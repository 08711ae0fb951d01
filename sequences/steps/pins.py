"""The optional logic pins, by their levels. Each is moved against the others, so a bridge shows too."""

from collections.abc import Callable, Iterator

from ..limits import Limit, check
from ..product import Product
from ..step import Step, Trial, step
from ..uses import Uses
from .ammeter import ammeter, ammeter_uses
from .bias import bias_accuracy, working_volts
from .blame import joint
from .measuring import PATIENCE
from .rail import bias_chip, magnitude, switch_on
from .strings import continuity

ENABLES = {"vpos": "lcm_en1", "vneg": "lcm_en2"}
PWM_PATIENCE = 2.0  # seconds: the LM3630A's sampler has no stated period, and shipping firmware allows 0.1
_AMPS = 0.01


def _limit(product: Product, pin: str) -> Iterator[Limit]:
    if pin in (product.pins or ()):
        yield check(f"pin.{pin}", f"the chip does not follow {pin.upper()}: check {joint(product, pin)}")


def _follows(test: Trial, pin: str, share: Callable[[], float], patience: float) -> bool:
    """`share` is how much of its output the pin has switched on."""
    bench = test.bench
    others = [each for each in test.product.pins or () if each not in (pin, "intn")]
    with bench.raised([pin]):
        rises = bench.timeline.until(lambda: share() > 0.7, patience, f"{pin.upper()} to act")
    with bench.raised(others):
        return rises and bench.timeline.until(lambda: share() < 0.3, patience, f"{pin.upper()} to act")


def _pwm_uses(product: Product) -> Uses:
    meter = ammeter_uses(product)
    return Uses(mux=meter.mux, force=meter.force, pins=["pwm"])


@step(lambda product: _limit(product, "pwm"), needs=[continuity], uses=_pwm_uses, optional=True)
def pwm_pin(test: Trial) -> None:
    level = test.chip.level_near(_AMPS)
    with ammeter(test, test.product.strings[-1]) as meter:
        meter.light(level, pwm="high")
        test.record(
            "pin.pwm", _follows(test, "pwm", lambda: meter.fast_current().value / _AMPS, PWM_PATIENCE)
        )
    test.chip.leds_off()


def _rail_for(product: Product, pin: str) -> str | None:
    """LCM_EN2 switches VNEG, and in the automatic sequence VPOS too."""
    rails = ("vpos",) if pin == "lcm_en1" else ("vneg", "vpos")
    return next((rail for rail in rails if rail in product.rails), None)


def _enable_step(pin: str) -> Step:
    def run(test: Trial) -> None:
        rail, volts = _rail_for(test.product, pin), working_volts(test.product)
        assert rail
        switch_on(test, {rail: volts}, "normal" if ENABLES[rail] == pin else "auto_sequence", by_pins=True)
        test.record(f"pin.{pin}", _follows(test, pin, lambda: magnitude(test, rail) / volts, PATIENCE))
        bias_chip(test).rails_off()

    return Step(
        f"{pin}_pin",
        run,
        lambda product: _limit(product, pin) if _rail_for(product, pin) else (),
        needs=[bias_accuracy],
        uses=lambda product: Uses(mux=product.rails, pins=[pin]),
        optional=True,
    )


lcm_en1_pin, lcm_en2_pin = map(_enable_step, ENABLES.values())
