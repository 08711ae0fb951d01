"""The chip models on their own. Addresses, codes and expected values are the datasheets'."""

from dataclasses import replace
from itertools import combinations, pairwise
from random import Random
from statistics import mean
from typing import Any

import pytest
from pytest import approx

from instruments.virtual.chips import MODELS
from instruments.virtual.chips.base import Drive, Pins, Sense, Silicon

MS = 1e-3
every_chip = pytest.mark.parametrize("name", MODELS)


class Rig:
    """Steps a model as the circuit does, with healthy pins except where `forced` says otherwise."""

    def __init__(self, name: str, seed: int = 0, spread: float = 0.0, **silicon: Any) -> None:
        self.name = name
        self.reports: list[str] = []
        self.chip = MODELS[name](Random(seed), Silicon(spread=spread, **silicon), self.reports.append)
        self.now = 0.0
        self.pins = Pins()
        self.forced: dict[str, Any] = {}
        self.set_pins(powered=True, hwen=True)
        self.wait(1 * MS)

    @property
    def drive(self) -> Drive:
        return self.chip.drive(self.now)

    @property
    def amps(self) -> list[float]:
        return [sink.amps for sink in self.drive.sinks]

    def set_pins(self, **changes: Any) -> None:
        self.pins = replace(self.pins, **changes)
        self.chip.set_pins(self.pins, self.now)

    def write(self, *pairs: tuple[int, int]) -> None:
        for register, value in pairs:
            self.chip.write(register, value, self.now)

    def read(self, register: int) -> int:
        return self.chip.read(register, self.now)

    def step(self, seconds: float) -> None:
        self.now += seconds
        drive = self.drive
        healthy = Sense(
            vin=3.6,
            bl_out=16.0 if drive.boost else 3.3,
            pins=[drive.headroom if sink.amps else 0.0 for sink in drive.sinks],
            over_voltage=False,
            over_current=False,
            lcm_out=drive.lcm_out or 0.0,
            vpos=drive.vpos.volts or 0.0,
            vneg=drive.vneg.volts or 0.0,
            vpos_limited=False,
        )
        self.chip.sense(replace(healthy, **self.forced), self.now)

    def wait(self, seconds: float, **forced: Any) -> None:
        """It stops stepping as soon as the model allows, so a timer that forgets `busy_until` fails."""
        self.forced = forced
        end, step = self.now + seconds, 0.1 * MS
        while self.now < end - 1e-12:
            self.step(min(step, end - self.now))
            step *= 2
            if self.now >= self.chip.busy_until:
                break
        self.now = end

    def enable(self, code: int | None = None, exponential: bool = False) -> None:
        """All strings under I²C control, by default at full scale."""
        if self.name == "lm3630a":
            self.write((0x05, 0x14), (0x06, 0x14), (0x00, 0x06 if exponential else 0x1E))
            self.wait(2 * MS)
            self.write((0x03, code or 255), (0x04, code or 255))
            return
        high, low = divmod(code or 2047, 8)
        if self.name == "lm36923h":
            self.write((0x10, 0x01), (0x11, 0x80 * exponential), (0x18, low), (0x19, high), (0x10, 0x0F))
        else:
            self.write((0x02, 0x20 if exponential else 0x28), (0x04, low), (0x05, high))
            self.write((0x08, 0x1F if self.name == "lm36274" else 0x17))


def lit(name: str, code: int | None = None, exponential: bool = False, **silicon: Any) -> Rig:
    rig = Rig(name, **silicon)
    rig.enable(code, exponential)
    rig.wait(10 * MS)
    return rig


def biased(*setup: tuple[int, int], **silicon: Any) -> Rig:
    rig = Rig("lm36274", **silicon)
    rig.write(*setup, (0x09, 0x9E))
    rig.wait(10 * MS)
    return rig


def linear_3627x(code: float) -> float:
    return 45.37e-6 + 14.63e-6 * code


def linear_36923h(code: float) -> float:
    return 37.806e-6 + 12.195e-6 * code


# Registers and resets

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


# Brightness


@pytest.mark.parametrize(
    ("name", "exponential", "code", "amps"),
    [
        ("lm36274", False, 1, 60e-6),
        ("lm36274", False, 2047, 30e-3),
        ("lm36273", True, 1024, 1.3437e-3),
        ("lm36273", True, 2047, 30e-3),
        ("lm36923h", False, 1, 50e-6),
        ("lm36923h", False, 2047, 25e-3),
        ("lm36923h", True, 2047, 25e-3),
        ("lm3630a", False, 51, 4e-3),
        ("lm3630a", True, 1, 16.6e-6),
        ("lm3630a", True, 255, 20e-3),
    ],
)
def test_mapping(name: str, exponential: bool, code: int, amps: float) -> None:
    rig = lit(name, code, exponential)
    assert rig.amps == approx([amps] * rig.chip.string_count, rel=2e-3)
    assert rig.drive.boost


@pytest.mark.parametrize(("name", "lsb"), [("lm36274", 0x04), ("lm36923h", 0x18)])
def test_brightness_latches_on_the_msb(name: str, lsb: int) -> None:
    rig = lit(name, 8)
    before = rig.amps[0]
    rig.write((lsb, 7))
    rig.wait(5 * MS)
    assert rig.amps[0] == before
    rig.write((lsb + 1, 1))
    rig.wait(5 * MS)
    assert rig.amps[0] == rig.chip.true_current(1, False, 15)


@pytest.mark.parametrize(("name", "lsb"), [("lm36274", 0x04), ("lm36923h", 0x18)])
def test_code_zero_is_standby_and_a_new_code_starts_again(name: str, lsb: int) -> None:
    rig = lit(name)
    rig.write((lsb, 0), (lsb + 1, 0))
    rig.wait(5 * MS)
    assert not rig.drive.boost
    assert rig.drive.quiescent == rig.chip.true_idle_current(True)
    rig.write((lsb + 1, 1))
    assert not rig.drive.boost
    rig.wait(5 * MS)
    assert rig.amps[0] == rig.chip.true_current(1, False, 8)


def test_lm3627x_ramp_takes_a_fixed_time() -> None:
    rig = Rig("lm36274")
    rig.write((0x03, 0xCD))
    rig.enable(400)
    rig.wait(0.2)
    rig.write((0x05, 100))
    assert rig.chip.busy_until == approx(rig.now + 0.1)
    rig.wait(0.05)
    assert rig.amps[0] == approx(linear_3627x(600))


def test_lm36923h_ramp_follows_equation_4() -> None:
    rig = Rig("lm36923h")
    rig.write((0x10, 0x01), (0x11, 0x16), (0x18, 0x04), (0x19, 0x88), (0x10, 0x0F))
    rig.wait(2)
    rig.write((0x18, 0x07), (0x19, 0xFF))
    assert rig.chip.busy_until == approx(rig.now + 0.954)


@pytest.mark.parametrize(("code", "seconds"), [(200, 0.261), (50, 0.522), (0, 1.045)])
def test_lm3630a_has_a_ramp_for_each_direction(code: int, seconds: float) -> None:
    rig = lit("lm3630a", 100)
    rig.write((0x07, 0x03), (0x08, 0x0A), (0x03, code))
    rig.wait(seconds / 2)
    assert rig.amps == approx([20e-3 * (100 + code) / 2 / 255, 20e-3 * 100 / 255])


def test_lm3630a_led2_can_follow_bank_a() -> None:
    rig = lit("lm3630a")
    rig.write((0x01, 0x08), (0x00, 0x15), (0x03, 51))
    rig.wait(5 * MS)
    assert rig.amps == approx([4e-3, 4e-3])
    assert [sink.feedback for sink in rig.drive.sinks] == [True, True]


@pytest.mark.parametrize(("option", "feedback"), [(0x0E, [False, True, True, True]), (0x7E, [False] * 4)])
def test_lm3627x_feedback_disables(option: int, feedback: list[bool]) -> None:
    rig = Rig("lm36274")
    rig.write((0x10, option), (0x08, 0x1F))
    rig.wait(5 * MS)
    assert [sink.feedback for sink in rig.drive.sinks] == feedback
    assert rig.drive.boost == any(feedback)
    assert all(rig.amps)


@pytest.mark.parametrize(
    ("name", "code", "regulated", "minimum"),
    [("lm36274", 339, 0.12, 0.03), ("lm36923h", 407, 0.1, 0.035), ("lm3630a", 255, 0.3, 0.16)],
)
def test_headroom(name: str, code: int, regulated: float, minimum: float) -> None:
    drive = lit(name, code, led_headroom={2: 0.07}).drive
    assert drive.headroom == approx(regulated, rel=1e-3)
    assert [0.95 * sink.knee for sink in drive.sinks[:2]] == approx([minimum, 0.07], rel=1e-3)


# PWM


def pwm_3627x(duty: float, hz: float = 2e3, config: int = 0x29) -> Rig:
    rig = Rig("lm36274")
    rig.set_pins(pwm_duty=duty, pwm_hz=hz)
    rig.write((0x02, config), (0x04, 0x04), (0x05, 0xAA), (0x08, 0x1F))
    rig.wait(10 * MS)
    return rig


def readback(rig: Rig) -> int:
    return rig.read(0x13) << 8 | rig.read(0x12)


def test_lm3627x_pwm_example() -> None:
    assert pwm_3627x(0.5).amps[0] == approx(10.018e-3, rel=1e-3)


@pytest.mark.parametrize(
    ("duty", "hz", "config", "code"),
    [
        (0.25, 2e3, 0x29, 512),
        (0.25, 2e3, 0x2D, 1535),  # active low
        (1.0, 0.0, 0x29, 2047),
        (0.255, 50e3, 0x29, 512),  # only 80 samples in a period
        (0.01, 10e3, 0x29, 0),  # under the minimum on time
        (0.5, 200.0, 0x29, 0),  # slower than the timeout
        (0.5, 2e3, 0x28, 0),  # disabled
    ],
)
def test_lm3627x_pwm_readback(duty: float, hz: float, config: int, code: int) -> None:
    assert readback(pwm_3627x(duty, hz, config)) == code


def test_lm3627x_pwm_times_out() -> None:
    rig = pwm_3627x(0.5)
    rig.set_pins(pwm_duty=0.0)
    rig.wait(2.9 * MS)
    assert rig.drive.boost
    rig.wait(0.2 * MS)
    assert not rig.drive.boost


def test_pwm_hysteresis_acts_only_on_a_reversal() -> None:
    rig = pwm_3627x(1000 / 2047, hz=500)
    codes = []
    for code in (1001, 998, 997, 996):
        rig.set_pins(pwm_duty=code / 2047)
        rig.wait(5 * MS)
        codes.append(readback(rig))
    assert codes == [1001, 1001, 997, 996]


def test_lm36923h_lights_from_pwm_alone_after_its_turn_on_delay() -> None:
    rig = Rig("lm36923h")
    rig.set_pins(pwm_duty=0.5, pwm_hz=10e3)
    rig.wait(3.4 * MS)
    assert not any(rig.amps)
    rig.wait(0.2 * MS)
    assert rig.amps == approx([12.52e-3] * 3, rel=1e-3)
    rig.set_pins(hwen=False)
    rig.wait(10 * MS)
    assert not any(rig.amps)


@pytest.mark.parametrize(
    ("mode", "soon", "settled"), [(0, 1092, 1092), (1, 1032, 1535), (2, 554, 819), (3, 819, 819)]
)
def test_lm36923h_brightness_modes(mode: int, soon: int, settled: int) -> None:
    rig = Rig("lm36923h")
    rig.set_pins(pwm_duty=0.5, pwm_hz=10e3)
    rig.write((0x10, 0x01), (0x11, mode << 5 | 0x16), (0x18, 0x04), (0x19, 0x88), (0x10, 0x0F))
    rig.wait(2)
    rig.set_pins(pwm_duty=0.75)
    rig.wait(10 * MS)
    assert rig.amps[0] == approx(linear_36923h(soon))
    rig.wait(2)
    assert rig.amps[0] == approx(linear_36923h(settled))


@pytest.mark.parametrize(
    ("duty", "config", "current", "code"),
    [
        (0.25, 0x19, 0x14, 64),
        (0.25, 0x1D, 0x14, 192),
        (1.0, 0x19, 0x14, 256),
        (1 / 256, 0x19, 0x14, 0),
        (3 / 256, 0x19, 0x14, 6),
        (3 / 256, 0x19, 0x54, 3),
    ],
)
def test_lm3630a_pwm_scales_only_its_bank(duty: float, config: int, current: int, code: int) -> None:
    rig = lit("lm3630a")
    rig.write((0x01, config), (0x05, current))
    rig.set_pins(pwm_duty=duty, pwm_hz=30e3)
    rig.wait(10 * MS)
    assert readback(rig) == code
    assert rig.amps == approx([20e-3 * code / 256, 20e-3])


# Backlight faults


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
    rig = lit("lm36274", open_detect_dead=dead)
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


# LCD bias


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


# Silicon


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
