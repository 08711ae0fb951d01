"""Why a measurement failed, and which part to check. Nothing here runs on a board that passes.

Most measurements have a fixed hint, in `repair_hints`. Those below also have a diagnoser, which the engine
calls as the measurement fails, with the board still as the step left it. A diagnoser may take further
readings. It returns what to check, returns "" to leave the hint in place, or raises `StationFault` if the
station is at fault.
"""

from fnmatch import fnmatchcase

from ..engine.context import Diagnoser, Failure, StepContext
from . import bias, bus, ovp, sinks, strings
from .bus import explain_missed_transfer
from .repair_hints import hint_for

__all__ = ["diagnose", "explain_missed_transfer", "hint_for"]

_DIAGNOSERS: dict[str, Diagnoser] = {
    "chip.acknowledge": bus.no_acknowledge,
    "chip.reset_values": bus.wrong_reset_values,
    "cal.eeprom": bus.block_not_stored,
    "bl_out.dark_voltage": strings.bl_out_is_low,
    "bl_out.dark_current": strings.bl_out_conducts,
    "led?.unbridged": strings.pin_does_not_float,
    "led?.string_voltage": strings.wrong_string_voltage,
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


def diagnose(test: StepContext, failure: Failure) -> str:
    """Return what to check for a built-in step's failed measurement, or "" if its hint says all."""
    for pattern, diagnoser in _DIAGNOSERS.items():
        if fnmatchcase(failure.measurement.name, pattern):
            return diagnoser(test, failure)
    return ""
