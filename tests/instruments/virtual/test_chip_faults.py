"""The chip models against their datasheets: backlight faults."""

from typing import Any

import pytest
from pytest import approx

from tests.instruments.virtual.chip_rig import MS, Rig, lit


@pytest.mark.parametrize(
    ("name", "write", "ovp", "limit"),
    [
        ("lm36274", (0x02, 0xE8), 29, 1.2),
        ("lm36273", (0x11, 0x37), 21, 1.8),
        ("lm36923h", (0x13, 0x68), 31, 0.75),
        ("lm3630a", (0x02, 0x68), 41, 0.8),
    ],
)
def test_boost_settings(name: str, write: tuple[int, int], ovp: float, limit: float) -> None:
    rig = Rig(name, ovp_shift=0.25)
    rig.write(write)
    assert (rig.drive.ovp, rig.drive.switch_limit) == approx((ovp + 0.25, limit))


@pytest.mark.parametrize(
    ("name", "register", "flag"), [("lm36274", 0x0F, 0x02), ("lm36923h", 0x1F, 0x01), ("lm3630a", 0x09, 0x02)]
)
def test_ovp_flag_clears_on_read_and_returns_while_the_cause_lasts(
    name: str, register: int, flag: int
) -> None:
    rig = lit(name)
    if name == "lm3630a":
        rig.write((0x0A, 0x87))
    rig.wait(2 * MS, over_voltage=True)
    assert rig.read(register) == flag
    rig.wait(0.1 * MS, over_voltage=True)
    rig.wait(1 * MS)
    assert [rig.read(register), rig.read(register)] == [flag, 0]
    assert rig.drive.boost


@pytest.mark.parametrize(
    ("name", "register", "flag"), [("lm36274", 0x0F, 0x01), ("lm36923h", 0x1F, 0x02), ("lm3630a", 0x09, 0x04)]
)
def test_ocp_is_blanked_at_start_up(name: str, register: int, flag: int) -> None:
    rig = Rig(name)
    if name == "lm3630a":
        rig.write((0x0A, 0x87))
    rig.enable()
    rig.wait(4.9 * MS, over_current=True)
    assert rig.read(register) == 0
    rig.wait(2 * MS, over_current=True)
    assert rig.read(register) == flag


@pytest.mark.parametrize(("dead", "enable"), [(False, 0x0F), (True, 0x1F)])
def test_lm3627x_open_string_clears_bl_en(dead: bool, enable: int) -> None:
    rig = lit("lm36274", open_detect_dead=dead, ovp_clocked=True)
    rig.write((0x02, 0x38))
    rig.wait(5 * MS, over_voltage=True)
    assert rig.read(0x08) == 0x1F
    rig.wait(5 * MS, over_voltage=True, pins=[5, 0, 5, 5])
    rig.write((0x08, 0x1F))
    assert rig.read(0x08) == enable
    assert rig.drive.boost == dead
    assert rig.read(0x0F) == 0x02
    rig.write((0x08, 0x1F))
    rig.wait(5 * MS)
    assert rig.drive.boost


@pytest.mark.parametrize(("dead", "flags"), [(False, 0x11), (True, 0x01)])
def test_lm36923h_open_string(dead: bool, flags: int) -> None:
    rig = lit("lm36923h", open_detect_dead=dead)
    rig.wait(0.9 * MS, over_voltage=True, pins=[0, 5, 5])
    assert rig.read(0x1F) == 0
    rig.wait(3.1 * MS, over_voltage=True, pins=[0, 5, 5])
    assert rig.read(0x1F) == flags


@pytest.mark.parametrize(("control", "cause"), [(0x06, "over_voltage"), (0x05, "over_current")])
def test_lm36923h_shutdown_holds_until_the_flags_are_read(control: int, cause: str) -> None:
    rig = lit("lm36923h")
    rig.write((0x1E, control))
    rig.wait(4 * MS, **{cause: True})
    rig.write((0x10, 0x0F))
    rig.wait(5 * MS)
    assert not rig.drive.boost
    rig.read(0x1F)
    rig.write((0x10, 0x0F))
    rig.wait(5 * MS)
    assert rig.drive.boost


@pytest.mark.parametrize(
    ("control", "dead", "flags"), [(0x0F, False, 0x08), (0x07, False, 0), (0x0F, True, 0)]
)
def test_lm36923h_short_shows_within_4_ms_even_in_one_step(control: int, dead: bool, flags: int) -> None:
    rig = Rig("lm36923h", short_detect_dead=dead)
    rig.write((0x10, 0x01), (0x11, 0x00), (0x1E, control), (0x10, 0x03))
    rig.forced = {"pins": [3.3, 0, 0]}
    rig.step(4 * MS)
    assert rig.read(0x1F) == flags


@pytest.mark.parametrize(
    ("config", "forced", "silicon", "status"),
    [
        (0x18, {}, {}, 0x04),
        (0x18, {"over_voltage": True, "pins": [0.1, 5]}, {}, 0x24),
        (0x18, {"over_voltage": True, "pins": [0.1, 5]}, {"open_detect_dead": True}, 0x04),
        (0x18, {"pins": [0.3, 15.5]}, {}, 0x14),
        (0x18, {"pins": [0.3, 15.5]}, {"short_detect_dead": True}, 0x04),
        (0x18, {"pins": [3.0, 0.3]}, {}, 0x04),
        (0x10, {"pins": [3.0, 0.3]}, {}, 0x0C),  # without feedback the reference is VIN
    ],
)
def test_lm3630a_string_tests(
    config: int, forced: dict[str, Any], silicon: dict[str, Any], status: int
) -> None:
    rig = lit("lm3630a", **silicon)
    rig.write((0x01, config), (0x0B, 0x04))
    rig.wait(4 * MS, **forced)
    rig.wait(1 * MS)
    assert [rig.read(0x0B), rig.read(0x0B)] == [status, status]


def test_lm3630a_manufacturing_ovp_stops_the_boost_until_reset() -> None:
    rig = lit("lm3630a")
    rig.write((0x0B, 0x01))
    rig.wait(1 * MS, over_voltage=True)
    rig.write((0x0B, 0x00))
    rig.wait(10 * MS)
    assert (rig.read(0x0B), rig.drive.boost, rig.drive.interrupt) == (0x02, False, False)
    rig.write((0x0F, 1))
    rig.wait(2 * MS)
    rig.enable()
    rig.wait(5 * MS)
    assert (rig.read(0x0B), rig.drive.boost) == (0, True)


@pytest.mark.parametrize(("enables", "status"), [(0x82, 0x02), (0x02, 0), (0x84, 0)])
def test_lm3630a_interrupt_needs_both_enables(enables: int, status: int) -> None:
    rig = lit("lm3630a")
    rig.write((0x0A, enables))
    rig.wait(1 * MS, over_voltage=True)
    assert rig.drive.interrupt == bool(status)
    assert rig.read(0x09) == status
    assert not rig.drive.interrupt


def test_lm3630a_keeps_its_interrupt_status_while_asleep() -> None:
    rig = lit("lm3630a")
    rig.write((0x0A, 0x82))
    rig.wait(1 * MS, over_voltage=True)
    rig.write((0x00, 0x9E))
    rig.wait(2 * MS)
    assert [rig.read(0x09), rig.read(0x09)] == [0x02, 0x02]
    assert not any(rig.amps)
    rig.write((0x0A, 0x80))
    assert not rig.drive.interrupt
