"""Which steps a product gets, in what order and with what limits, and whether a bench can serve them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from instruments import Refused
from instruments.rack import Rack

from .limits import Limit
from .product import Product
from .step import Step
from .steps import (
    bias,
    bias_full,
    calibration,
    led_current,
    open_short,
    ovp,
    pwm,
    registers,
    sinks,
    strings,
    supply,
)

_FIRST = (
    supply.power_up,
    supply.shutdown_current,
    registers.identity,
    registers.standby_current,
    registers.registers,
    strings.continuity,
)
_PRODUCTION = (
    led_current.led_current,
    sinks.brightness_walk,
    bias.bias_accuracy,
    ovp.ovp_thresholds,
    open_short.open_short,
    bias.bias_overload,
)
_IN_DEPTH = (
    led_current.vin_corners,
    sinks.headroom,
    pwm.pwm,
    bias_full.lcm_out,
    bias_full.bias_range,
    bias_full.bias_regulation,
    bias_full.bias_discharge,
    bias_full.bias_modes,
    open_short.ovp_shutdown,
    sinks.efficiency,
)
_LAST = (calibration.calibration, calibration.store_constants)

PLANS = {
    "production": (*_FIRST, *_PRODUCTION),
    # The bits come before the currents, so that a stuck one is named as such.
    "full": (*_FIRST, sinks.brightness_bits, *_PRODUCTION, *_IN_DEPTH),
}


@dataclass(frozen=True)
class Plan:
    name: str
    product: Product
    steps: Sequence[Step]
    declared: Mapping[str, Mapping[str, Limit]]  # by step, then by measurement

    @classmethod
    def build(cls, product: Product, name: str, custom: Sequence[Step] = ()) -> "Plan":
        """Custom steps come after the built-in tests and before calibration."""
        return cls.of(product, name, (*PLANS[name], *custom, *_LAST))

    @classmethod
    def of(cls, product: Product, name: str, steps: Sequence[Step]) -> "Plan":
        declared = {step.name: {limit.name: limit for limit in step.declares(product)} for step in steps}
        steps = [step for step in steps if declared[step.name]]
        return cls(name, product, steps, {step.name: declared[step.name] for step in steps})

    @property
    def limits(self) -> dict[str, Limit]:
        return {name: limit for limits in self.declared.values() for name, limit in limits.items()}

    def with_limits(self, changed: Mapping[str, Limit]) -> "Plan":
        declared = {
            step: {name: changed.get(name, limit) for name, limit in limits.items()}
            for step, limits in self.declared.items()
        }
        return replace(self, declared=declared)

    def only(self, names: Iterable[str]) -> "Plan":
        """These steps, and all that they need."""
        wanted = set(names)
        for step in reversed(self.steps):
            if step.name in wanted:
                wanted |= {need.name for need in step.needs}
        steps = [step for step in self.steps if step.name in wanted]
        return replace(self, steps=steps, declared={step.name: self.declared[step.name] for step in steps})

    def check_bench(self, rack: Rack) -> None:
        """Raise `Refused`, with the remedy, if this bench cannot run the plan. Nothing is powered."""
        product, wiring = self.product, rack.wiring
        rack.check_capacitive_drive()
        rack.supply.check(product.driver.absolute_maximum["vin"][1], product.supply_limit)
        if ovp.ovp_thresholds in self.steps:
            rack.force.check(ovp.ceiling(product), ovp.FORCE_AMPS)
        if bias.bias_overload in self.steps:
            rack.force.check(6.5, bias.OVERLOAD_AMPS)
        if pwm.pwm in self.steps and rack.pwm is None:
            raise Refused(
                f"the {self.name} plan needs a PWM source: add [instruments.pwm] to the station file, "
                "or run the production plan"
            )
        leds = [f"led{n}" for n in product.strings]
        rails = list(product.rails)
        if bias_full.lcm_out in self.steps:
            rails.append("lcm_out")
        pins = ["intn"] if product.driver.has_interrupt_pin else []
        if bias_full.bias_modes in self.steps:
            pins += ["lcm_en1", "lcm_en2"]
        forced = ["bl_out", *rails]
        if sinks.headroom in self.steps:
            forced += leds
        needed: dict[str, tuple[Mapping[str, Any], list[str]]] = {
            "relays.mux": (
                wiring.mux,
                ["vin", "bl_out", *leds, *rails, *(f"shunt{n}" for n in product.strings)],
            ),
            "relays.force": (wiring.force, forced),
            "relays.open": (wiring.open, leds),
            "relays.short": (wiring.short, leds),
            "pins": (wiring.pins, pins),
        }
        for table, (wired, nets) in needed.items():
            if missing := [net for net in nets if net not in wired]:
                raise Refused(
                    f"{product.name} needs {', '.join(missing)} under [{table}] in the station file"
                )


def coverage(plans: Sequence[Plan]) -> list[dict[str, Any]]:
    """Each row of the electrical table, with the measurements that judge it or the reason that none does."""
    product, table = plans[0].product, []
    shipped = Plan.build(Product.from_table("", {"name": "shipped", "chip": product.chip}), "full")
    testable = {row for limit in shipped.limits.values() for row in limit.rows}
    for key, row in product.sheet.items():
        if key != row.key:
            continue
        by_plan = {
            plan.name: [name for name, limit in plan.limits.items() if key in limit.rows and limit.is_judged]
            for plan in plans
        }
        plan = next((name for name, names in by_plan.items() if names), None)
        left_out = "this product's file leaves it out" if key in testable else ""
        table.append(
            {
                **{
                    name: getattr(row, name)
                    for name in ("parameter", "condition", "min", "max", "unit", "section")
                },
                "plan": plan,
                "measurements": by_plan[plan] if plan else [],
                "reason": "" if plan else row.not_tested or left_out,
            }
        )
    return table
