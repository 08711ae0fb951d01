"""Which of the chip's OVP settings can be measured on a product, and where each should trip."""

from ..product import PAST_THE_LIMIT, USUAL_LED, Product
from ..product.datasheet import tidy

BARELY_LIT_AMPS = 100e-6  # more than the dimmest code of any of these chips gives

_ABOVE_THE_STRING = 0.9  # volts between a barely lit string and a threshold that the search can get below
_LEAST_WINDOW = 1.5  # volts to either side of a setting for which the datasheet gives no limits


def _is_specified(product: Product, setting: int) -> bool:
    return f"ovp_{setting}" in product.sheet


def threshold_limits(product: Product, setting: int) -> tuple[float, float]:
    """Return the lowest and highest voltage at which this setting may trip."""
    low, high = product.ovp_window(setting)
    if not _is_specified(product, setting):
        high = max(min(high, tidy(product.bl_out_ceiling - PAST_THE_LIMIT)), setting + _LEAST_WINDOW)
    return low, high


def search_span(product: Product, setting: int) -> tuple[float, float]:
    """Return the voltages between which the threshold is looked for."""
    low, high = threshold_limits(product, setting)
    return low - PAST_THE_LIMIT, high + PAST_THE_LIMIT


def tested_settings(product: Product) -> list[int]:
    """Return every setting that a step relies on, and each other one that can be reached safely."""
    floor = product.string_volts(BARELY_LIT_AMPS, USUAL_LED) + _ABOVE_THE_STRING
    settings = {product.working_ovp, product.ovp_for(product.detect_amps)}
    for setting in product.driver.ovp_settings:
        low, high = threshold_limits(product, setting)
        low = low if _is_specified(product, setting) else setting - _LEAST_WINDOW
        if floor <= low and high + PAST_THE_LIMIT <= product.bl_out_ceiling + 1e-6:
            settings.add(setting)
    return sorted(settings)


def highest_forced_volts(product: Product) -> float:
    """Return the highest voltage that the search will put on BL_OUT."""
    return search_span(product, tested_settings(product)[-1])[1]
