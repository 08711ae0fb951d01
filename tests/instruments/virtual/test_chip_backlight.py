"""The chip models against their datasheets: brightness and PWM."""

import pytest
from pytest import approx

from tests.instruments.virtual.chip_rig import MS, Rig, linear_3627x, linear_36923h, lit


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
