"""From the duty cycle on the PWM pin to the chip's read-back and the LED current."""

from collections.abc import Iterator

from instruments.chips.chip import Level, Lighting, Polarity

from ..limits import Limit, around
from ..product import Product
from ..step import Trial, step
from ..uses import Uses
from .strings import continuity

_POINTS: dict[str, tuple[Polarity, float]] = {
    "25": ("high", 0.25),
    "50": ("high", 0.5),
    "100": ("high", 1.0),
    "25_active_low": ("low", 0.25),
}


def _active(polarity: Polarity, duty: float) -> float:
    return duty if polarity == "high" else 1 - duty


def _limits(product: Product) -> Iterator[Limit]:
    driver, accuracy = product.driver, product.sheet["led_accuracy"]
    full, resolution = Level("linear", driver.codes[-1]), driver.pwm_resolution
    hint = f"the chip does not follow its PWM pin: check {product.ball('pwm')} and its trace"
    for name, point in _POINTS.items():
        if driver.has_pwm_readback:
            source = "the sampler's resolution and hysteresis"
            yield around(f"pwm.duty.{name}", "%", 100 * _active(*point), 100 * resolution, source, hint)
        amps = driver.nominal(full, _active(*point))
        distance = accuracy.tolerance * amps + resolution * driver.nominal(full)
        yield around(f"pwm.current.{name}", "A", amps, distance, accuracy.source("with PWM"), hint)
    yield Limit("pwm.timeout_current", "A", high=10e-6, source="a fifth of the lowest current", hint=hint)


@step(_limits, needs=[continuity], uses=lambda product: Uses(pwm_source=True))
def pwm(test: Trial) -> None:
    chip, bench, n = test.chip, test.bench, test.product.strings[0]
    full = Level("linear", chip.codes[-1])
    ovp = test.product.ovp_settings(chip.nominal(full))[0]
    for name, (polarity, duty) in _POINTS.items():
        chip.light(Lighting([n], full, ovp, pwm=polarity))
        bench.set_pwm(duty)
        if chip.has_pwm_readback:
            test.record(f"pwm.duty.{name}", 100 * chip.pwm_duty())
        test.record(f"pwm.current.{name}", bench.led_current(n, expect=chip.nominal(full)))
    chip.light(Lighting([n], full, ovp, pwm="high"))
    bench.wait(0.01)
    bench.set_pwm(0)
    bench.wait(chip.pwm_timeout)
    test.record("pwm.timeout_current", bench.led_current(n, expect=0))
    chip.dark()
