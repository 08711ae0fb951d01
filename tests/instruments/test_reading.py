"""Arithmetic on readings: values, units and uncertainties."""

import operator

import pytest

from instruments import Reading
from instruments.reading import mean

VOLTS = Reading(4.0, "V", "34461A", 10.0).with_sigma("gain", 0.03).exposed_to(0.002)
AMPS = Reading(0.5, "A").with_sigma("shunt", 0.005)


@pytest.mark.parametrize(
    ("result", "value", "unit", "uncertainty"),
    [
        (2 * VOLTS, 8, "V", 0.12),
        (1 + VOLTS, 5, "V", 0.06),
        (1 - VOLTS, -3, "V", 0.06),
        (5 / VOLTS, 1.25, "1/V", 0.01875),
        (-VOLTS, -4, "V", 0.06),
        (abs(VOLTS), 4, "V", 0.06),
        (abs(1 - VOLTS), 3, "V", 0.06),
        (abs(-VOLTS) - VOLTS, 0, "V", 0),
        (-VOLTS + VOLTS, 0, "V", 0),
        (sum([VOLTS, VOLTS, VOLTS]), 12, "V", 0.18),
        (VOLTS * AMPS, 2, "W", 0.05),  # 0.75 % and 1 % add in quadrature to 1.25 %
        (VOLTS / AMPS, 8, "Ohm", 0.2),
    ],
)
def test_a_result_has_its_value_unit_and_uncertainty(result, value, unit, uncertainty):
    assert (result.value, result.uncertainty) == pytest.approx((value, uncertainty))
    assert (result.unit, result.instrument, result.range) == (unit, "34461A", 10.0)


def test_a_number_on_the_left_scales_the_exposure_to_hum():
    assert [(3 * VOLTS).exposure, (-VOLTS).exposure, (8 / VOLTS).exposure] == pytest.approx(
        [6e-3, 2e-3, 1e-3]
    )


@pytest.mark.parametrize(
    ("left", "right", "product", "quotient"),
    [
        ("V", "A", "W", "Ohm"),
        ("A", "V", "W", "A/V"),
        ("V", "Ohm", "V*Ohm", "A"),
        ("A", "Ohm", "V", "A/Ohm"),
        ("W", "V", "W*V", "A"),
        ("W", "A", "W*A", "V"),
        ("V", "V", "V^2", ""),
        ("V^2", "Ohm", "V^2*Ohm", "W"),
        ("A^2", "Ohm", "W", "A^2/Ohm"),
        ("Ohm", "F", "s", "Ohm/F"),
        ("A*s", "V", "A*s*V", "F"),
        ("", "s", "s", "Hz"),
        ("V", "", "V", "V"),
        ("1/V", "V", "", "1/V^2"),
        ("lm", "W", "lm*W", "lm/W"),
        ("cd/m2", "A", "cd*A/m2", "cd/m2/A"),
        ("cd/m2", "cd/m2", "cd^2/m2^2", ""),
        ("V", "mA", "V*mA", "V/mA"),
        ("V", "W/(m*K)", "V*(W/(m*K))", "V/(W/(m*K))"),
    ],
)
def test_the_unit_of_a_product_and_of_a_quotient(left, right, product, quotient):
    one, other = Reading(6, left), Reading(2, right)
    assert ((one * other).unit, (one / other).unit) == (product, quotient)


@pytest.mark.parametrize("operation", [operator.add, operator.sub])
@pytest.mark.parametrize(
    "amps", [AMPS, -AMPS, abs(-AMPS), sum([AMPS]), mean([AMPS]), (VOLTS / 8).in_unit("A")]
)
def test_volts_and_amperes_cannot_be_added(operation, amps):
    with pytest.raises(ValueError, match="in V and in A"):
        operation(VOLTS, amps)


def test_two_spellings_of_one_unit_can_be_added():
    assert (Reading(1, "V*s") + Reading(2, "s*V")).value == 3


def test_a_sum_that_starts_without_a_unit_takes_the_unit_of_its_terms():
    assert (Reading(0.0) + AMPS).unit == "A"


def test_a_plain_number_may_stand_for_a_resistance():
    results = [VOLTS - AMPS * 2, (2 * AMPS).with_bound("resistor", 0.01) + VOLTS, AMPS - VOLTS / 16]
    assert [(each.value, each.unit) for each in results] == [(3, "V"), (5, "V"), (0.25, "A")]
