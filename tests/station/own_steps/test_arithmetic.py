"""Arithmetic on readings, as an own step uses it."""

import pytest

from station import run_board

READINGS = """
test.bench.set_supply(4.0, 0.5)
with test.bench.force("bl_out", 0.01, 12) as smu:
    smu.set(10.0)
    test.bench.wait(0.1)
    volts = test.bench.voltage("bl_out")
from instruments import Reading
amps = volts / Reading(500, "Ohm")
"""
LIMIT = 'limits.power = { low = 190, high = 210, unit = "mW" }'


def test_volts_times_amperes_is_judged_in_watts(product):
    record = run_board(
        product(f"{READINGS}test.record('power', volts * amps)", LIMIT), "A", sim=True, db="r.db"
    )
    assert record.outcome == "PASS", record.reason
    (power,) = [each for each in record.measurements if each.name == "power"]
    assert (power.value, power.unit) == (pytest.approx(0.2, rel=0.01), "W")
    assert 0 < power.uncertainty < 0.002


def test_volts_plus_amperes_is_an_error_that_names_both_units(product):
    body = "test.record('power', test.bench.voltage('vin') + test.bench.supply_current())"
    record = run_board(product(body, LIMIT), "A", sim=True, db="r.db")
    assert record.outcome == "ERROR" and "in V and in A" in record.reason
