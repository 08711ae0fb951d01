"""Formatting values as an engineer reads them. Elsewhere they are SI floats, with no prefix."""

import math
from collections.abc import Iterable
from decimal import Decimal
from itertools import count

_PREFIXES = {-9: "n", -6: "µ", -3: "m", 0: "", 3: "k", 6: "M"}
_PREFIXED = ("V", "A", "s", "Hz", "Ohm", "W", "F", "H")
_MOST_DIGITS = 9


def scale_for(unit: str, *values: float | None) -> tuple[float, str]:
    """Return the divisor and the prefixed unit that suit the largest of these values."""
    size = max((abs(value) for value in values if value is not None), default=0.0)
    if unit not in _PREFIXED or not 0 < size < math.inf:
        return 1.0, unit
    power = max(-9, min(6, 3 * math.floor(math.log10(size) / 3 + 1e-9)))
    return 10.0**power, _PREFIXES[power] + unit


def show(value: float | None, unit: str, digits: int = 5) -> str:
    if value is None:
        return ""
    divisor, prefixed = scale_for(unit, value)
    return f"{float(f'{value / divisor:.{digits}g}'):.{digits + 3}g} {prefixed}".rstrip()


def show_measured(value: float, uncertainty: float, unit: str, limits: Iterable[float | None] = ()) -> str:
    """Format a value, rounded at the second digit of its uncertainty (GUM 7.2.6).

    More digits are shown if rounding would move the value onto or across a limit.
    """
    divisor, prefixed = scale_for(unit, value, uncertainty)
    exact, power = Decimal(str(value)), round(math.log10(divisor))
    ends = [Decimal(str(end)) for end in limits if end is not None]
    coarsest = max(Decimal(f"{uncertainty:.1e}").adjusted() - 1, exact.adjusted() - _MOST_DIGITS + 1)
    for place in count(coarsest, -1):  # this ends at the value's own last digit, if not before
        rounded = exact.quantize(Decimal(1).scaleb(place))
        if all(rounded.compare(end) == exact.compare(end) for end in ends):
            break
    return f"{rounded.scaleb(-power):zf} {prefixed}".rstrip()


def show_limits(low: float | None, high: float | None, unit: str) -> str:
    if low is None:
        return "" if high is None else f"<= {show(high, unit)}"
    if high is None:
        return f">= {show(low, unit)}"
    if low == high:
        return f"= {show(low, unit)}"
    divisor, prefixed = scale_for(unit, low, high)
    return f"{low / divisor:.5g} to {high / divisor:.5g} {prefixed}".rstrip()
