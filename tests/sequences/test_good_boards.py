import pytest

from tests.harness import BENCHES, CHIPS, assert_unharmed, line, plan_of, run_one, shipped, values, with_truth


@pytest.mark.parametrize("bench", BENCHES)
@pytest.mark.parametrize("plan", ["production", "full"])
@pytest.mark.parametrize("chip", CHIPS)
def test_a_good_board_passes_with_every_declared_measurement(chip, plan, bench):
    record = run_one(shipped(chip, plan), bench=bench, seed=7)
    assert (record.outcome, record.reason, record.retries) == ("PASS", "", [])
    assert set(values(record)) == set(shipped(chip, plan).limits)
    assert_unharmed(record)


@pytest.mark.parametrize("chip", CHIPS)
def test_the_production_plan_takes_no_more_than_three_modelled_seconds(chip):
    assert run_one(chip).duration_s <= 3.0


@pytest.mark.parametrize("bench", BENCHES)
@pytest.mark.parametrize("chip", CHIPS)
def test_the_stated_uncertainty_covers_the_truth_and_keeps_within_its_caps(chip, bench):
    covered = []
    for seed in range(5):
        with line(chip, bench=bench, seed=seed) as runner:
            record, truth = with_truth(runner, "SN1")
        assert record.outcome == "PASS"
        for each in (each for each in record.measurements if each.name in truth):
            covered.append(abs(each.value - truth[each.name]) <= each.uncertainty)
            if ".current." in each.name:
                assert each.uncertainty <= 0.0015 * each.value, each
            elif each.name.startswith("led.match") and each.verdict != "INFO":
                assert each.uncertainty <= (0.15 if chip.startswith("lm3627") else 0.1), each
            elif ".voltage." in each.name:
                assert each.uncertainty <= 0.004, each
            elif each.name.startswith("ovp"):
                assert each.uncertainty <= 0.04, each
                assert each.value == pytest.approx(truth[each.name], abs=0.05)
    assert len(covered) > 100
    assert sum(covered) / len(covered) >= 0.95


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
