"""Which steps a product gets, in what order and with what limits, and whether a bench can serve them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from instruments import Refused
from instruments.rack import Rack

from .limits import Limit
from .product import Product
from .skipping import unserved, with_dependants
from .step import Step
from .steps import (
    bias,
    bias_full,
    bias_parts,
    bridges,
    calibration,
    capacitors,
    efficiency,
    idle,
    led_current,
    open_short,
    ovp,
    pins,
    pwm,
    registers,
    sinks,
    strings,
    supply,
)
from .validation import Invalid

# All that can be learnt at low energy comes before any boost runs.
_FIRST = (
    supply.power_up,
    registers.identity,
    registers.registers,
    registers.intn_pin,
    bridges.bridges,
    idle.shutdown_current,
    idle.standby_current,
    capacitors.input_capacitor,
    bias_parts.lcm_capacitor,
    bias_parts.rail_capacitors,
    capacitors.output_capacitor,
    strings.continuity,
    ovp.ovp_thresholds,
)
_PRODUCTION = (
    led_current.led_current,
    sinks.brightness_walk,
    pins.pwm_pin,
    efficiency.boost_efficiency,
    bias.bias_accuracy,
    bias.lcm_out_joint,
    bias.bias_overload,
    pins.lcm_en2_pin,
    pins.lcm_en1_pin,
    open_short.open_short,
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
    efficiency.efficiency,
)
_LAST = (calibration.calibration, calibration.store_constants)

PLANS = {
    "production": (*_FIRST, *_PRODUCTION),
    # The bits come before the currents, so that a stuck one is named as such.
    "full": (*_FIRST, sinks.brightness_bits, *_PRODUCTION, *_IN_DEPTH),
}

BUILT_IN = [step.name for step in (*PLANS["full"], *_LAST)]


@dataclass(frozen=True)
class Plan:
    name: str
    product: Product
    steps: Sequence[Step]
    declared: Mapping[str, Mapping[str, Limit]]  # by step, then by measurement
    skipped: Mapping[str, str] = field(default_factory=dict)  # why each of these steps is left out
    unmeasured: Mapping[str, Mapping[str, Limit]] = field(default_factory=dict)  # what those would declare

    @classmethod
    def build(cls, product: Product, name: str, custom: Sequence[Step] = ()) -> "Plan":
        """Custom steps come after the built-in tests and before calibration."""
        return cls.of(product, name, (*PLANS[name], *custom, *_LAST))

    @classmethod
    def of(cls, product: Product, name: str, steps: Sequence[Step]) -> "Plan":
        declared: dict[str, dict[str, Limit]] = {}
        for step in steps:
            try:
                if limits := {limit.name: limit for limit in step.declares(product)}:
                    declared[step.name] = limits
            except Invalid:  # the product does not suit the step, which may be why it is skipped
                if step.name not in with_dependants(steps, product.skip):
                    raise
                declared[step.name] = {}
        steps = [step for step in steps if step.name in declared]
        unsuited = {step.name: why for step in steps if (why := step.unless(product))}
        return cls(name, product, steps, declared).without(unsuited | with_dependants(steps, product.skip))

    @property
    def limits(self) -> dict[str, Limit]:
        return {name: limit for limits in self.declared.values() for name, limit in limits.items()}

    @property
    def known_limits(self) -> dict[str, Limit]:
        """With those of the skipped steps, which a file of limits may go on naming."""
        return self.limits | {name: each[name] for each in self.unmeasured.values() for name in each}

    def with_limits(self, changed: Mapping[str, Limit]) -> "Plan":
        declared = {
            step: {name: changed.get(name, limit) for name, limit in limits.items()}
            for step, limits in {**self.declared, **self.unmeasured}.items()
        }
        unmeasured = {step: declared.pop(step) for step in self.unmeasured}
        return replace(self, declared=declared, unmeasured=unmeasured)

    def only(self, names: Iterable[str]) -> "Plan":
        """These steps, and all that they need."""
        wanted = set(names)
        for step in reversed(self.steps):
            if step.name in wanted:
                wanted |= {need.name for need in step.needs}
        return self._keeping([step for step in self.steps if step.name in wanted])

    def built_in(self) -> "Plan":
        """Without the user's own steps, which may need a person or equipment of their own."""
        return self._keeping([step for step in self.steps if not step.is_own])

    def _keeping(self, steps: Sequence[Step]) -> "Plan":
        return replace(self, steps=steps, declared={step.name: self.declared[step.name] for step in steps})

    def without(self, reasons: Mapping[str, str]) -> "Plan":
        """Leave these steps out. Those that need them stay: whoever asks has made sure that they may."""
        kept = self._keeping([step for step in self.steps if step.name not in reasons])
        skipped = {**self.skipped, **reasons}
        unmeasured = {**self.unmeasured, **{name: self.declared[name] for name in reasons}}
        return replace(kept, skipped=skipped, unmeasured=unmeasured)

    def on(self, rack: Rack) -> "Plan":
        """Without the optional steps that this bench is not wired for."""
        lacks = self.lacking(rack)
        optional = [step.name for step in self.steps if step.optional and step.name in lacks]
        return self.without({name: f"it needs {lacks[name]}" for name in optional})

    def check_bench(self, rack: Rack) -> None:
        """Raise `Refused`, with the remedy, if this bench cannot run the plan. Nothing is powered."""
        product = self.product
        rack.check_capacitive_drive()
        rack.supply.check(product.driver.absolute_maximum["vin"][1], product.supply_limit)
        if lacks := self.on(rack).lacking(rack):
            raise Refused(unserved(product.name, self.name, lacks))

    def lacking(self, rack: Rack) -> dict[str, str]:
        """What this bench lacks, for each step that it cannot serve."""
        lacks = {step.name: step.uses(self.product).lacking(rack) for step in self.steps}
        return {name: what for name, what in lacks.items() if what}
