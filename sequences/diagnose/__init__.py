"""Why a measurement failed, and which part to check. Nothing here runs on a board that passes.

Most measurements have a fixed hint, in `repair_hints`. Those below also have a diagnoser, which the engine
calls as a failure is confirmed, with the board still as the step left it. A diagnoser may take further
readings. It returns what to check, returns "" to leave the hint in place, or raises `StationFault` if the
station is at fault.
"""

from fnmatch import fnmatchcase

from ..engine.context import Diagnoser, Failure, StepContext
from ..measure.contacts import check_supply_contacts
from . import bias, boost, bus, ovp, sinks, strings, supply
from .bus import explain_missed_transfer
from .repair_hints import hint_for

__all__ = ["diagnose", "explain_missed_transfer", "hint_for"]

_DIAGNOSERS: dict[str, Diagnoser] = {
    "chip.acknowledge": bus.no_acknowledge,
    "chip.reset_values": bus.wrong_reset_values,
    "supply.s*_current": supply.wrong_idle_current,
    "*.capacitance": supply.wrong_capacitance,
    "boost.inductance": boost.wrong_inductance,
    "boost.switch_limit.?": boost.not_in_its_limit,
    "boost.carries_full_load": boost.cannot_carry_full_load,
    "led?.full_load_*": boost.cannot_carry_full_load,
    "cal.eeprom": bus.block_not_stored,
    "bl_out.dark_voltage": strings.bl_out_is_low,
    "bl_out.dark_current": strings.bl_out_conducts,
    "led?.unbridged": strings.pin_does_not_float,
    "led?.string_voltage": strings.wrong_string_voltage,
    "led?.below_other_strings": strings.below_the_others,
    "led?.continuity": strings.no_current,
    "led?.regulates": strings.does_not_regulate,
    "led?.isolation": strings.pins_are_bridged,
    "ovp.threshold.*": ovp.no_threshold,
    "ovp.trips": ovp.does_not_trip,
    "led?.current.*": sinks.current_is_wrong,
    "led?.linearity": sinks.full_scale_not_tried,
    "chip.brightness_bits": sinks.stuck_bits,
    "led?.open_detect": sinks.fault_not_detected,
    "led?.short_detect": sinks.fault_not_detected,
    "v???.voltage.*": bias.rail_voltage_is_wrong,
    "v???.short_detect": bias.overload_not_detected,
}

# Measurements under load, to which a probe's resistance adds unless the fixture is Kelvin.
_THROUGH_ITS_OWN_PROBE = ("*.load_*", "*.dropout", "*.discharge", "*.headroom")
_THROUGH_VINS_PROBE = ("boost.*", "led?.full_load_*", "led?.current.*")


def diagnose(test: StepContext, failure: Failure) -> str:
    """Return what to check for a built-in step's failed measurement. Raise if the station is at fault."""
    measurement, name = failure.measurement, failure.measurement.name
    if name == test.attempt.failures[0]:
        check_supply_contacts(test)
    diagnosers = (each for pattern, each in _DIAGNOSERS.items() if fnmatchcase(name, pattern))
    advice = next((each(test, failure) for each in diagnosers), "")
    if not advice and (advice := measurement.note) and measurement.unit and measurement.value is not None:
        advice += f" (the value is too {failure.side})"
    if not test.bench.is_kelvin and (net := _probe_in_the_path(failure)):
        return f"check the fixture's {net} probe and ground return first, as it is not Kelvin; then: {advice}"
    return advice


def _probe_in_the_path(failure: Failure) -> str:
    def is_one_of(patterns: tuple[str, ...]) -> bool:
        return any(fnmatchcase(failure.measurement.name, each) for each in patterns)

    if is_one_of(_THROUGH_ITS_OWN_PROBE):
        return failure.net.upper()
    is_too_much = failure.measurement.value is not None and failure.side == "high"  # a low VIN cannot do that
    return "VIN" if is_one_of(_THROUGH_VINS_PROBE) and not is_too_much else ""
