"""The backlight's boost in its switch limit, and with the wrong inductor."""

import pytest
from pytest import approx

from .board_rig import MS, BoardRig

LIMITS = {"lm36274": (0.9, 1.2, 1.5, 1.8), "lm36923h": (0.75, 1, 1.25, 1.5), "lm3630a": (0.6, 0.8, 1, 1.2)}
OVER_CURRENT = {"lm36274": (0x0F, 0x01), "lm36923h": (0x1F, 0x02), "lm3630a": (0x09, 0x04)}


def set_boost(rig, setting, hertz):
    fast = hertz == 1e6
    if rig.name == "lm36274":
        return rig.write((0x11, 0x74 | setting), (0x03, 0x0D | fast << 7))
    if rig.name == "lm36923h":
        return rig.write((0x13, 0x5C | fast << 5 | setting))
    return rig.write((0x02, 0x20 | setting << 3 | fast), (0x0A, 0x84))


def peak_amps(rig, hertz, henries=10e-6):
    """Equation 5, from what can be measured."""
    vin, out, amps = rig.volts("vin"), rig.volts("bl_out"), rig.amps()
    efficiency = -rig.amps("force") * out / (vin * amps)
    return amps + vin * (out - vin * efficiency) / (2 * hertz * henries * out), efficiency


@pytest.mark.parametrize(("ohms", "limit"), [(0, 0.4), (10, 0.4), (10, 1.0)])
@pytest.mark.parametrize("hertz", [500e3, 1e6])
@pytest.mark.parametrize("setting", range(4))
@pytest.mark.parametrize("name", LIMITS)
def test_a_heavy_load_holds_the_boost_at_the_peak_of_equation_5(name, setting, hertz, ohms, limit):
    rig = set_boost(BoardRig(name, force_series_ohms=ohms).power_up().supply(3.6, 3.0), setting, hertz)
    rig.light(0b1).force("bl_out", 3.6, limit).wait(20 * MS)
    assert 3.6 < rig.volts("bl_out") < 14
    assert peak_amps(rig, hertz) == approx((LIMITS[name][setting], 0.86), rel=0.015)
    assert rig.bench.truth.switch_limit(setting) == LIMITS[name][setting]
    register, flag = OVER_CURRENT[name]
    assert rig.read(register) & flag
    assert rig.bench.violations == []


def test_bl_out_rises_again_when_the_load_eases():
    rig = set_boost(BoardRig("lm36274").power_up(), 0, 1e6).light(0b1)
    for amps in (0.45, 0.2):
        rig.force("bl_out", 3.6, amps).wait(10 * MS)
        assert rig.amps("force") == approx(-amps)
        assert peak_amps(rig, 1e6) == approx((0.9, 0.86), rel=0.015)


def test_the_wrong_inductor_still_follows_equation_5():
    rig = set_boost(BoardRig("lm36274", {"inductor.error": -0.78}).power_up().supply(3.6, 3.0), 2, 1e6)
    rig.light(0b1).force("bl_out", 3.6, 0.4).wait(20 * MS)
    assert rig.bench.truth.henries() == approx(2.2e-6)
    assert peak_amps(rig, 1e6, 2.2e-6)[0] == approx(1.5, rel=0.015)


def efficiency(name, henries, error):
    rig = BoardRig(name, {"inductor.error": error}, henries=henries).power_up().light(0b1).wait(0.1)
    return rig.volts("bl_out") * rig.volts("shunt1") / 100 / (rig.volts("vin") * rig.amps())


@pytest.mark.parametrize(("name", "least", "most"), [("lm36274", 4.7e-6, 15e-6), ("lm3630a", 10e-6, 22e-6)])
def test_only_an_inductor_below_the_datasheets_range_costs_efficiency(name, least, most):
    assert [efficiency(name, least, -0.2), efficiency(name, most, 10)] == approx([0.86, 0.86], rel=0.02)
    seen = [efficiency(name, least, error) for error in (-0.2, -0.5, -0.78)]
    assert seen[0] > seen[1] > seen[2]
    assert BoardRig(name, {"inductor.error": -0.99}).power_up().light(0b1).volts("shunt1") < 1.9
