"""From the duty cycle on the PWM pin to the chip's read-back and the LED current."""

from collections.abc import Iterator

from instruments import Reading
from instruments.chips.chip import Polarity

from ..limits import Limit, around
from ..product import Product
from ..step import Trial, step
from ..uses import Uses
from .ammeter import Ammeter, ammeter, ammeter_uses
from .led_current import overdrive
from .pins import PWM_PATIENCE
from .strings import continuity

_POINTS: dict[str, tuple[Polarity, float]] = {
    "25": ("high", 0.25),
    "50": ("high", 0.5),
    "100": ("high", 1.0),
    "25_active_low": ("low", 0.25),
}
_SAMPLED_WITHIN = 0.1  # seconds that shipping firmware allows the LM3630A


def _active(polarity: Polarity, duty: float) -> float:
    return duty if polarity == "high" else 1 - duty


def _limits(product: Product) -> Iterator[Limit]:
    if product.pins is not None and "pwm" not in product.pins:
        return
    driver, accuracy = product.driver, product.sheet["led_accuracy"]
    full, resolution = product.top_level, driver.pwm_resolution
    hint = f"the chip does not follow its PWM pin: check {product.ball('pwm')} and its trace"
    for name, point in _POINTS.items():
        if driver.has_pwm_readback:
            source = "the sampler's resolution and hysteresis"
            yield around(f"pwm.duty.{name}", "%", 100 * _active(*point), 100 * resolution, source, hint)
        amps = driver.nominal(full, _active(*point))
        distance = accuracy.tolerance * amps + resolution * driver.nominal(full)
        yield around(f"pwm.current.{name}", "A", amps, distance, accuracy.source("with PWM"), hint)
    yield Limit("pwm.timeout_current", "A", high=10e-6, source="a fifth of the lowest current", hint=hint)


def _uses(product: Product) -> Uses:
    meter = ammeter_uses(product)
    return Uses(mux=meter.mux, force=meter.force, pwm_source=True)


def _hazard(test: Trial) -> str:
    return overdrive(test, test.chip.nominal(test.product.top_level))


@step(_limits, needs=[continuity], uses=_uses, hazard=_hazard)
def pwm(test: Trial) -> None:
    chip, bench = test.chip, test.bench
    full = test.product.top_level
    with ammeter(test, test.product.strings[0]) as meter:
        for name, (polarity, duty) in _POINTS.items():
            meter.light(full, polarity)
            bench.set_pwm(duty)
            current = _final_current(test, meter, chip.nominal(full, _active(polarity, duty)))
            if chip.has_pwm_readback:
                test.record(f"pwm.duty.{name}", 100 * chip.pwm_duty())
            test.record(f"pwm.current.{name}", current)
        meter.light(full, "high")
        _final_current(test, meter, chip.nominal(full, duty))
        bench.set_pwm(0)
        test.record("pwm.timeout_current", meter.dark_current(PWM_PATIENCE))
    chip.leds_off()


def _final_current(test: Trial, meter: Ammeter, amps: float) -> Reading:
    """A sampled and filtered duty cycle arrives in steps, so the current must hold for a while."""
    last = meter.settled(amps, amps, careful=True, patience=PWM_PATIENCE)
    for _ in test.bench.timeline.polls(PWM_PATIENCE, "PWM to act"):
        test.bench.wait(_SAMPLED_WITHIN)
        before, last = last, meter.settled(amps, amps, careful=True, patience=0.0)
        if abs((last - before).value) < 0.002 * amps:
            break
    return last
