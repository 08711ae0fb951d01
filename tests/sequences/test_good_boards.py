import pytest

from tests.harness import CHIPS, assert_unharmed, plan_of, run_one, shipped, values


@pytest.mark.parametrize("bench", ["keysight", pytest.param("keithley", marks=pytest.mark.slow)])
@pytest.mark.parametrize("plan", ["production", "full"])
@pytest.mark.parametrize("chip", CHIPS)
def test_a_good_board_passes_with_every_declared_measurement(chip, plan, bench):
    record = run_one(shipped(chip, plan), bench=bench, seed=7)
    assert (record.outcome, record.reason, record.retries) == ("PASS", "", [])
    assert set(values(record)) == set(shipped(chip, plan).limits)
    assert_unharmed(record)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("chip", "keys", "absent"),
    [
        ("lm36274", {"strings": [1, 3]}, ("led2", "led4")),
        ("lm36274", {"rails": []}, ("vpos", "vneg", "cal.v", "lcm_out")),
        ("lm36273", {"strings": [2], "rails": ["vneg"]}, ("led1", "led.match", "vpos")),
        ("lm36274", {"leds_per_string": 7}, ("ovp.threshold.17v",)),
        ("lm36274", {"leds_per_string": 3, "vin": 4.2}, ()),
        ("lm36923h", {"address": 0x37, "strings": [2, 3]}, ("led1",)),
        ("lm36923h", {"max_bl_out": 35.0}, ("ovp.threshold.38v",)),
        ("lm3630a", {"address": 0x38, "strings": [2]}, ("led1",)),
    ],
)
def test_a_variant_needs_only_its_product_file(chip, keys, absent):
    record = run_one(plan_of(chip, "full", **keys))
    assert (record.outcome, record.reason) == ("PASS", "")
    assert not [name for name in values(record) if name.startswith(absent)]
    assert_unharmed(record)
