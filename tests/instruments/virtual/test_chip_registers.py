"""The chip models against their datasheets: registers and resets."""

import pytest
from pytest import approx

from tests.instruments.virtual.chip_rig import MS, Rig, every_chip, lit

LM3627X_RESET = dict(enumerate(bytes.fromhex("01 28 8D 07 FF 00 00 00 18 11 00 28 1E 1C 00 06 35 00 00"), 1))
RESET_VALUES = {
    "lm36274": LM3627X_RESET,
    "lm36273": LM3627X_RESET,
    "lm36923h": {0x01: 0, 0x10: 0x0F, 0x11: 0x60, 0x13: 0x6F, 0x18: 0x07, 0x19: 0xFF, 0x1E: 0x07, 0x1F: 0},
    "lm3630a": dict(enumerate(bytes.fromhex("C0 18 38 00 00 1F 1F 00 00 00 00 00"))) | {0x0F: 0, 0x1F: 0x02},
}
SOFTWARE_RESET = {"lm36274": (0x08, 0x80), "lm36273": (0x08, 0x80), "lm36923h": (1, 1), "lm3630a": (0x0F, 1)}


@every_chip
@pytest.mark.parametrize("cause", ["software", "hwen", "powered"])
def test_every_reset_restores_the_defaults_and_darkens(name: str, cause: str) -> None:
    rig = lit(name, 100)
    if cause == "software":
        rig.write(SOFTWARE_RESET[name])
    else:
        rig.set_pins(**{cause: False})
        assert not rig.chip.acknowledges(rig.now)
        rig.set_pins(**{cause: True})
    rig.wait(10 * MS)
    assert {register: rig.read(register) for register in RESET_VALUES[name]} == RESET_VALUES[name]
    assert not any(rig.amps)
    assert not rig.drive.boost
    assert rig.reports == []


@pytest.mark.parametrize(
    ("name", "register", "reads"),
    [
        ("lm36274", 0x01, 0x01),
        ("lm36274", 0x04, 0x07),
        ("lm36274", 0x0D, 0x3F),
        ("lm36274", 0x0F, 0x00),
        ("lm36923h", 0x10, 0x0F),
        ("lm36923h", 0x1F, 0x00),
        ("lm3630a", 0x05, 0xDF),
        ("lm3630a", 0x0A, 0x87),
        ("lm3630a", 0x0B, 0x05),
    ],
)
def test_only_writable_bits_take_a_write(name: str, register: int, reads: int) -> None:
    rig = Rig(name)
    rig.write((register, 0xFF))
    assert rig.read(register) == reads


@pytest.mark.parametrize(
    ("name", "register", "value", "reason"),
    [
        ("lm36273", 0x08, 0x1F, "reset value"),
        ("lm36274", 0x11, 0x01, "reset value"),
        ("lm36274", 0x14, 0x00, "undefined"),
        ("lm36274", 0x02, 0x20, "disabled"),
        ("lm36274", 0x10, 0x0E, "disabled"),
        ("lm36923h", 0x11, 0x80, "disabled"),
        ("lm36923h", 0x14, 0x00, "undefined"),
        ("lm3630a", 0x01, 0x38, "reset value"),
    ],
)
def test_forbidden_write_is_reported(name: str, register: int, value: int, reason: str) -> None:
    rig = lit(name)
    rig.write((register, value))
    [report] = rig.reports
    assert reason in report
    assert f"register 0x{register:02X}" in report


def test_reads_and_writes_that_leave_guarded_fields_alone_are_not_reported() -> None:
    rig = lit("lm36274")
    rig.write((0x02, 0x58), (0x03, 0x8D), (0x11, 0x77), (0x08, 0x0F), (0x02, 0x20))
    assert rig.read(0x40) == 0
    assert rig.reports == []


def test_lm3630a_nacks_for_a_millisecond_after_reset() -> None:
    rig = Rig("lm3630a")
    rig.write((0x0F, 1))
    assert not rig.chip.acknowledges(rig.now + 0.9 * MS)
    assert rig.chip.acknowledges(rig.now + 1.1 * MS)


def test_lm3630a_ignores_brightness_until_it_is_awake() -> None:
    rig = Rig("lm3630a")
    rig.write((0x00, 0x14), (0x03, 0x80))
    assert (rig.read(0x00), rig.read(0x03)) == (0x54, 0)
    rig.wait(2 * MS)
    rig.write((0x03, 0x80))
    assert (rig.read(0x00), rig.read(0x03)) == (0x14, 0x80)
    assert rig.drive.quiescent == approx(350e-6)
