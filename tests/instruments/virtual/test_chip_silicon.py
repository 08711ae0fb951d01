"""The chip models against their datasheets: silicon."""

from itertools import combinations, pairwise
from random import Random
from statistics import mean
from typing import Any

import pytest
from pytest import approx

from instruments.virtual.chips import MODELS
from instruments.virtual.chips.base import Silicon
from tests.instruments.virtual.chip_rig import Rig, every_chip, linear_3627x, lit


class Extremes(Random):
    """Puts every error at one bound or the other."""

    calls = 0
    end = 0.0

    def random(self) -> float:
        if self.calls % 3 == 0:
            self.end = float(super().random() < 0.5)
        self.calls += 1
        return self.end


def mismatch(name: str, amps: list[float]) -> float:
    if name.startswith("lm3627"):
        average = sum(amps) / len(amps)
        return max(abs(each / average - 1) for each in amps)
    worst = max(abs(a - b) / (a + b) for a, b in combinations(amps, 2))
    return 2 * worst if name == "lm3630a" else worst


@pytest.mark.parametrize(
    ("name", "accuracy", "matching"),
    [("lm36274", 0.03, 0.02), ("lm36273", 0.03, 0.02), ("lm36923h", 0.03, 0.01), ("lm3630a", 0.05, 0.01)],
)
def test_worst_case_currents_use_70_percent_of_the_limits(
    name: str, accuracy: float, matching: float
) -> None:
    ideal = Rig(name).chip
    errors, mismatches = [], []
    for seed in range(300):
        chip = MODELS[name](Extremes(seed), Silicon(), print)
        for exponential, code in ((False, 1), (True, 1), (False, 2**chip.brightness_bits - 1)):
            amps = [chip.true_current(n + 1, exponential, code) for n in range(chip.string_count)]
            errors += [abs(each / ideal.true_current(1, exponential, code) - 1) for each in amps]
            mismatches.append(mismatch(name, amps))
    assert 0.5 * accuracy < max(errors) <= 0.7 * accuracy
    assert 0.5 * matching < max(mismatches) <= 0.7 * matching


@pytest.mark.parametrize(
    ("name", "setting", "low", "high"),
    [
        ("lm36274", 3, 28.65, 29.35),
        ("lm36923h", 0, 16.3, 17.35),
        ("lm3630a", 3, 39.6, 43.1),
        ("lm3630a", 0, 15.65, 16.35),
    ],
)
def test_worst_case_ovp(name: str, setting: int, low: float, high: float) -> None:
    volts = [MODELS[name](Extremes(seed), Silicon(), print).true_ovp(setting) for seed in range(20)]
    assert (min(volts), max(volts)) == approx((low, high))


def test_rails_scatter_around_nominal_within_70_percent_of_the_limit() -> None:
    volts = [MODELS["lm36274"](Random(seed), Silicon(), print).true_rail("vneg", 28) for seed in range(200)]
    assert mean(volts) == approx(5.4, abs=0.005)
    assert 0.03 < max(abs(each - 5.4) for each in volts) <= 0.7 * 0.081


@every_chip
def test_drive_is_the_truth_and_has_headroom_to_spare(name: str) -> None:
    for seed in range(10):
        rig = lit(name, seed=seed, spread=1.0)
        top = 2**rig.chip.brightness_bits - 1
        assert rig.amps == [rig.chip.true_current(n + 1, False, top, 0x14) for n in range(len(rig.amps))]
        assert all(sink.knee < rig.drive.headroom for sink in rig.drive.sinks)


@every_chip
@pytest.mark.parametrize("exponential", [False, True])
def test_transfer_function_is_monotonic(name: str, exponential: bool) -> None:
    chip = Rig(name, spread=1.0).chip
    amps = [chip.true_current(1, exponential, code) for code in range(2**chip.brightness_bits)]
    assert amps[0] == 0
    assert all(a < b for a, b in pairwise(amps))


def test_an_override_is_exact_and_leaves_the_other_draws_alone() -> None:
    plain = Rig("lm36274", spread=1.0).chip
    altered = Rig(
        "lm36274",
        spread=1.0,
        led_gain={1: 1.05},
        led_headroom={1: 0.1},
        ovp_shift=1.0,
        rail_gain={"vpos": 0.9},
    ).chip
    assert altered.true_current(1, False, 1) == approx(1.05 * 60e-6)
    assert (altered.true_ovp(1), altered.true_rail("vpos", 28)) == approx((22, 0.9 * 5.4))
    assert altered.true_current(2, False, 1) == plain.true_current(2, False, 1)
    assert altered.true_rail("vneg", 28) == plain.true_rail("vneg", 28)


@pytest.mark.parametrize(("fault", "code"), [({"stuck_low": 5}, 0x41), ({"stuck_high": 4}, 0x71)])
def test_stuck_bit_changes_the_current_but_not_the_register(fault: dict[str, Any], code: int) -> None:
    rig = lit("lm36274", 0x61, **fault)
    assert rig.amps[0] == approx(linear_3627x(code))
    assert rig.read(0x05) == 0x0C


@pytest.mark.parametrize(
    ("name", "shutdown", "standby"),
    [("lm36274", 0.2e-6, 1e-6), ("lm36923h", 1.2e-6, 1.2e-6), ("lm3630a", 1e-6, 1e-6)],
)
def test_idle_currents(name: str, shutdown: float, standby: float) -> None:
    rig = Rig(name, standby_leak=10e-6)
    assert rig.drive.quiescent == rig.chip.true_idle_current(True) == approx(standby + 10e-6)
    rig.set_pins(hwen=False)
    assert rig.drive.quiescent == rig.chip.true_idle_current(False) == approx(shutdown)
    rig.set_pins(powered=False)
    assert rig.drive.quiescent == 0
