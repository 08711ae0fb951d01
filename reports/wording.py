"""A measurement put into words, the same on the screen and in every export."""

from datetime import datetime, tzinfo

from db.records import Measurement

from .units import show, show_limits


def is_yes_or_no(measurement: Measurement) -> bool:
    return not measurement.unit and measurement.low == measurement.high == 1


def value_text(measurement: Measurement) -> str:
    if measurement.value is None:
        return "none"
    if is_yes_or_no(measurement):
        return "yes" if measurement.value == 1 else "no"
    return show(measurement.value, measurement.unit)


def limits_text(measurement: Measurement) -> str:
    if is_yes_or_no(measurement):
        return "yes"
    return show_limits(measurement.low, measurement.high, measurement.unit)


def failure_text(measurement: Measurement) -> str:
    """What failed, and by how much."""
    name, value, unit = measurement.name, measurement.value, measurement.unit
    if is_yes_or_no(measurement):
        return f"{name}: no"
    limits = limits_text(measurement)
    if value is None:
        return f"{name}: nothing to measure (limits {limits})"
    if measurement.marginal:
        doubt = show(measurement.uncertainty, unit, 2)
        return f"{name} = {show(value, unit)} is marginal: inside {limits}, but by less than ±{doubt}"
    miss = ""
    if measurement.high is not None and value > measurement.high:
        miss = f", {show(value - measurement.high, unit, 3)} over"
    elif measurement.low is not None:
        miss = f", {show(measurement.low - value, unit, 3)} under"
    return f"{name} = {show(value, unit)}{miss} (limits {limits})"


def plain(text: object) -> str:
    """With control characters spelled out, so that no terminal or parser acts on them."""
    return "".join(each if each.isprintable() else repr(each)[1:-1] for each in str(text))


def verdict_text(measurement: Measurement) -> str:
    return "FAIL (marginal)" if measurement.marginal else measurement.verdict


def fixed(value: float | None, places: int = 2, suffix: str = "") -> str:
    return "" if value is None else f"{value:.{places}f}{suffix}"


def result_text(measurement: Measurement) -> str:
    return f"{value_text(measurement)} ({limits_text(measurement) or 'not judged'})"


def local(when: datetime, zone: tzinfo | None = None) -> str:
    return f"{when.astimezone(zone):%Y-%m-%d %H:%M:%S %Z}"
