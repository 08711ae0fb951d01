"""The chip models against their datasheets: LCD bias."""

from typing import Any

import pytest
from pytest import approx

from tests.instruments.virtual.chip_rig import MS, Rig, biased


@pytest.mark.parametrize(
    ("config", "en1", "en2", "vpos", "vneg"),
    [
        (0x06, True, True, None, None),
        (0x80, True, True, None, None),
        (0x84, False, False, 5.5, None),
        (0x82, False, False, None, 5.4),
        (0x87, True, False, 5.5, None),
        (0x81, False, True, None, 5.4),
        (0xA6, False, False, 5.5, 5.4),
        (0xA1, False, True, 5.5, 5.4),
        (0xA1, True, False, None, None),
        (0xC6, False, True, 4.2, 4.2),
        (0xC6, True, False, None, None),
        (0xE2, False, True, None, 5.4),
    ],
)
def test_bias_modes_of_table_8(
    config: int, en1: bool, en2: bool, vpos: float | None, vneg: float | None
) -> None:
    rig = Rig("lm36273")
    rig.set_pins(lcm_en1=en1, lcm_en2=en2)
    rig.write((0x09, config))
    rig.wait(10 * MS, vin=4.2)
    assert (rig.drive.vpos.volts, rig.drive.vneg.volts) == approx((vpos, vneg))
    assert (rig.drive.lcm_out is None) == (vpos is None and vneg is None)
    assert rig.read(0x0F) == 0


def test_rail_codes_need_an_off_and_on_but_the_boost_code_does_not() -> None:
    rig = biased()
    rig.write((0x0C, 0x3F), (0x0D, 0x3F), (0x0E, 0x01))
    rig.wait(5 * MS)
    assert (rig.drive.lcm_out, rig.drive.vpos.volts, rig.drive.vneg.volts) == approx((7.15, 5.5, 5.4))
    rig.write((0x09, 0x98), (0x09, 0x9E))
    rig.wait(5 * MS)
    assert (rig.drive.vpos.volts, rig.drive.vneg.volts) == approx((6.5, 4.05))


def test_vneg_ramps_at_its_programmed_rate() -> None:
    rig = Rig("lm36274")
    rig.write((0x0A, 0x1F), (0x0B, 0x0F), (0x09, 0x9E))
    rig.wait(2 * MS)
    early = rig.drive.vneg.volts or 0.0
    rig.wait(4.096 * MS)
    assert rig.drive.vneg.volts == approx(early + 5.4 / 2)
    rig.wait(10 * MS)
    assert rig.read(0x0F) == 0


def test_auto_sequence_has_vpos_on_first_and_off_last() -> None:
    rig = Rig("lm36274")
    for config in (0xBE, 0xB8):
        rig.write((0x09, config))
        rig.wait(0.8 * MS)
        assert rig.drive.vpos.volts
        assert rig.drive.vneg.volts is None
        rig.wait(10 * MS)
    assert rig.drive.lcm_out is None


@pytest.mark.parametrize(("config", "ohms"), [(0x18, (80, 6)), (0x10, (80, None)), (0x00, (None, None))])
def test_discharge(config: int, ohms: tuple[float | None, float | None]) -> None:
    rig = Rig("lm36274")
    rig.write((0x09, config))
    assert (rig.drive.vpos.discharge_ohms, rig.drive.vneg.discharge_ohms) == ohms


def test_inrush_is_not_a_short_even_with_the_fastest_filter() -> None:
    rig = Rig("lm36274")
    rig.write((0x0A, 0x00), (0x0B, 0x0F), (0x09, 0x9E))
    rig.wait(1.2 * MS, vpos_limited=True, vneg=1.0)
    rig.wait(10 * MS)
    assert rig.read(0x0F) == 0


@pytest.mark.parametrize(
    ("filters", "forced", "seconds", "flag"),
    [
        (0x03, {"vpos_limited": True}, 2 * MS, 0x08),
        (0x08, {"vpos_limited": True}, 0.5 * MS, 0x08),
        (0x0D, {"vneg": 0.83 * 5.4}, 1 * MS, 0x04),
    ],
)
def test_bias_short_filters(filters: int, forced: dict[str, Any], seconds: float, flag: int) -> None:
    rig = biased((0x0B, filters))
    rig.wait(0.9 * seconds, **forced)
    rig.wait(1 * MS)
    assert rig.read(0x0F) == 0
    rig.wait(seconds + 0.2 * MS, **forced)
    assert rig.read(0x0F) == flag


@pytest.mark.parametrize(
    ("mode", "rails", "backlight"), [(1, True, True), (2, False, True), (3, False, False)]
)
def test_bias_short_modes(mode: int, rails: bool, backlight: bool) -> None:
    rig = biased((0x0A, mode << 6 | 0x11), (0x08, 0x1F))
    rig.wait(5 * MS, vpos_limited=True)
    assert (rig.drive.vneg.volts is not None, rig.drive.boost) == (rails, backlight)
    assert rig.read(0x0F) == 0x08
    rig.write((0x09, 0x9E))
    rig.wait(5 * MS)
    assert rig.drive.vpos.volts == approx(5.5)


def test_dead_bias_detector_leaves_lcm_ovp_working() -> None:
    rig = biased(bias_detect_dead=True)
    rig.wait(5 * MS, vpos_limited=True, vneg=0.0, lcm_out=7.9)
    assert rig.read(0x0F) == 0x20
