"""The guesses and defects that show only in a corner: at a limit, on one pin or in one mode."""

from statistics import stdev

import pytest
from pytest import approx

from instruments.virtual.chips import MODELS
from instruments.virtual.circuit.fixture import HWEN, LCM_EN2, OPEN, PWM

from .board_rig import MS, BoardRig


@pytest.mark.parametrize(
    ("settings", "limit", "hertz", "henries"),
    [
        ({"boost.limit": -1}, 0.792, 1e6, 4.7e-6),
        ({"boost.limit": 1}, 1.008, 1e6, 4.7e-6),
        ({"boost.frequency": -1}, 0.9, 0.9e6, 4.7e-6),
        ({"inductor.error": -0.2}, 0.9, 1e6, 3.76e-6),
    ],
)
def test_each_term_of_equation_5_moves_the_most_that_the_boost_draws(settings, limit, hertz, henries):
    rig = BoardRig("lm36274", {"led.vf": 3.6, **settings}, henries=4.7e-6).power_up(2.7)
    rig.write((0x02, 0x68), (0x11, 0x34)).light().wait(0.1)
    vin, out = rig.volts("vin"), rig.volts("bl_out")
    assert rig.amps() + vin * (out - vin * 0.86) / (2 * hertz * henries * out) == approx(limit, rel=0.01)


@pytest.mark.parametrize("leak", [1e-8, 1e-6])
def test_a_sink_that_is_off_leaks(leak):
    rig = BoardRig("lm36274", {"sink.leak": leak}).power_up().light(0b1)
    assert rig.volts("shunt2") / 100 == approx(leak, rel=1e-3)


def test_the_smus_noise_scales():
    def noise(times):
        rig = BoardRig("lm36274", {"smu.noise": times})
        rig.bench.remove()
        channel = rig.bench.instruments["supply"].channels[0]
        channel.of["CURR"].auto = False
        return stdev(channel.measure(50)["CURR"] for _ in range(20))

    assert noise(3) == approx(10 * noise(0.3))


@pytest.mark.parametrize("ohms", [1, 10])
def test_wake_1_passes_vin_to_vpos_through_a_resistance(ohms):
    rig = BoardRig("lm36274", {"rail.wake_ohms": ohms}).power_up().write((0x09, 0xC4))
    rig.gpio(HWEN | LCM_EN2).wait(20 * MS).force("vpos", 1.0, 0.02).wait(50 * MS)
    assert rig.volts("vin") - rig.volts("vpos") == approx(0.02 * ohms, abs=0.005)


def test_a_chip_may_be_deaf_after_a_reset():
    rig = BoardRig("lm36274", {"chip.wake": 1 * MS}).supply().wait(5 * MS).gpio(HWEN)
    assert rig.seconds_until(rig.answers, step=0.05 * MS) == approx(1 * MS, abs=0.06 * MS)


def test_an_open_ground_ball_stops_its_boost_or_makes_it_lossy():
    sound, stopped, lossy = (
        BoardRig("lm36274", settings).power_up().light(0b1).wait(0.1)
        for settings in ({}, {"ball.open": "E4"}, {"ball.open": "E4", "ground.path": 1})
    )
    assert stopped.volts("shunt1") == approx(0, abs=1e-6)
    assert lossy.volts("shunt1") == approx(3.0, rel=0.001)
    assert lossy.amps() > 1.3 * sound.amps()


def test_without_its_flying_capacitor_vneg_carries_no_load():
    for farads, holds in ((2.2e-6, True), (0, False)):
        rig = BoardRig("lm36274", {"fly.farads": farads}).power_up().rails_on()
        assert (rig.force("vneg", -3.0, 0.02).wait(0.1).volts("vneg") < -5.3) == holds


@pytest.mark.parametrize(
    ("name", "ball", "pwm_on"), [("lm36274", "D2", (0x02, 0x29)), ("lm36923h", "D1", (0x11, 0x20))]
)
def test_an_open_pwm_ball_leaves_the_leds_dark(name, ball, pwm_on):
    for settings, lit in (({}, True), ({"ball.open": ball}, False)):
        rig = BoardRig(name, settings).power_up().write((0x10, 0x00), pwm_on)
        rig.write((0x08, 0x11) if name == "lm36274" else (0x10, 0x03)).gpio(HWEN | PWM).wait(0.1)
        assert (rig.volts("shunt1") > 2) == lit


@pytest.mark.parametrize(
    ("name", "register", "rest", "shift"),
    [("lm36274", 0x02, 0x08, 5), ("lm36923h", 0x13, 0x63, 2), ("lm3630a", 0x02, 0x18, 5)],
)
def test_only_the_dead_ovp_setting_fails_to_trip(name, register, rest, shift):
    settings = MODELS[name].ovp_settings
    for dead in settings:
        for field, volts in enumerate(settings):
            rig = BoardRig(name, {"ovp.dead": dead}).power_up().close(*OPEN.values())
            rig.write((register, rest | field << shift)).light(0b1)
            assert (rig.volts("bl_out") > volts + 3) == (volts == dead)
