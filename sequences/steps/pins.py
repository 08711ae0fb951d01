"""The optional logic pins are soldered, and are not bridged to each other."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from ..engine.context import StepContext
from ..engine.limits import Limit, check
from ..engine.requirements import Requirements
from ..engine.step import Step, step
from ..measure.ammeter import ammeter, ammeter_requirements
from ..measure.rails import magnitude, switch_rails_on
from ..measure.readings import PWM_TIMEOUT, SHORT_TIMEOUT, TIMEOUT
from ..product import Product

_ON, _OFF = 0.7, 0.3  # an output is on above the first share of its setting, and off below the second
_PWM_AMPS = 0.01  # a current that a fast reading sees plainly


def _pin_limits(product: Product, pin: str) -> Iterator[Limit]:
    if pin in (product.pins or ()):
        yield check(f"pin.{pin}")


def _output_follows(test: StepContext, pin: str, output: Callable[[], float], timeout: float) -> bool:
    """Raise only this pin, and then only the others. Return whether the output goes on, and then off.

    `output` returns the share of its setting that the output has reached.
    """
    bench, event = test.bench, f"{pin.upper()} to act"
    with bench.raised([pin]):
        goes_on = bench.wait_until(lambda: output() > _ON, timeout, event)
    with bench.raised([each for each in test.product.logic_inputs if each != pin]):
        return goes_on and bench.wait_until(lambda: output() < _OFF, timeout, event)


def _intn_limits(product: Product) -> Iterator[Limit]:
    if product.hwen == "driven":
        yield from _pin_limits(product, "intn")


@step(limits=_intn_limits, requires=lambda _: Requirements(pins=["intn", "hwen"]), optional=True)
def intn_pin(test: StepContext) -> None:
    """Check that INTN is high while HWEN is low. Bridged to HWEN, it would reset the chip at a flag."""
    test.chip.shut_down()
    rises = test.bench.wait_until(lambda: test.bench.read_pin("intn"), SHORT_TIMEOUT, "INTN to rise")
    test.record("pin.intn", rises)
    test.chip.enable()
    test.chip.answers()


@step(
    limits=lambda product: _pin_limits(product, "pwm"),
    requires=lambda product: replace(ammeter_requirements(product), pins=["pwm"]),
    optional=True,
)
def pwm_pin(test: StepContext) -> None:
    """Put the last string under PWM control, and check that it follows a steady high and low on that pin."""
    with ammeter(test, test.product.strings[-1]) as meter:
        amps = test.product.allowed_amps(_PWM_AMPS)
        meter.light(test.product.level_near(amps), pwm="high")
        follows = _output_follows(test, "pwm", lambda: meter.fast_current().value / amps, PWM_TIMEOUT)
        test.record("pin.pwm", follows)
    test.chip.leds_off()


def _rail_switched_by(product: Product, pin: str) -> str | None:
    """Return the pin's own rail if the board has it, or else one that the pin switches in the sequence."""
    if not product.rails:
        return None
    own = [rail for rail in product.rails if product.bias.enable_pins[rail] == pin]
    in_sequence = product.rails if pin == product.bias.sequence_pin else []
    return next(iter(own or in_sequence), None)


def _enable_pin_step(pin: str) -> Step:
    def procedure(test: StepContext) -> None:
        """Put a rail under this enable pin's control, and check that it follows the pin."""
        rail, volts = _rail_switched_by(test.product, pin), test.product.working_rail
        assert rail
        is_own_pin = test.product.bias.enable_pins[rail] == pin
        switch_rails_on(test, {rail: volts}, "normal" if is_own_pin else "auto_sequence", by_pins=True)
        test.record(f"pin.{pin}", _output_follows(test, pin, lambda: magnitude(test, rail) / volts, TIMEOUT))
        test.chip.bias.rails_off()

    return Step(
        f"{pin}_pin",
        procedure,
        limits=lambda product: _pin_limits(product, pin) if _rail_switched_by(product, pin) else (),
        requires=lambda product: Requirements(mux=product.rails, pins=[pin]),
        optional=True,
    )


lcm_en1_pin = _enable_pin_step("lcm_en1")
lcm_en2_pin = _enable_pin_step("lcm_en2")
