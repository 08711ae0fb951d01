"""Defects as changes to the circuit, the referee's view of the fixture, and boards as they are built."""

import pytest
from pytest import approx

from instruments.virtual import Settings, defects
from instruments.virtual.circuit.fixture import HWEN, LCM_EN1, LCM_EN2, OPEN, PWM, SHORT

from .board_rig import MS, BoardRig, design_of
from .chip_rig import every_chip

FULL_SCALE = {"lm36274": 0.03, "lm36273": 0.03, "lm36923h": 0.025, "lm3630a": 0.02}


def harmless(chip, **design):
    return {each.value for each in defects(design_of(chip, **design)) if not each.changes_circuit}


def behaviour(rig):
    rig.power_up().light()
    return [rig.answers(), *(round(rig.volts(net), 4) for net in ("bl_out", "shunt1", "shunt2")), rig.amps()]


@pytest.mark.parametrize(
    ("name", "rows", "columns"), [("lm36274", 6, 4), ("lm36923h", 4, 3), ("lm3630a", 4, 3)]
)
def test_the_catalogue_has_every_ball_and_every_pair_of_neighbours(name, rows, columns):
    keys = [each.key for each in defects(design_of(name))]
    assert keys.count("ball.open") == rows * columns
    assert keys.count("ball.bridge") == rows * (columns - 1) + columns * (rows - 1)


def test_what_leaves_the_circuit_unchanged_depends_on_the_design():
    both = {"F3", "F4", "F3-F4", "E2-E3", "E3-E4"}
    assert harmless("lm36274") == both
    assert harmless("lm36273") == both | {"C1", "B1-C1", "C1-C2", "C1-D1"}
    assert harmless("lm36274", pins=("pwm",)) == both | {"B2", "B3"}
    assert harmless("lm36923h") == {"A2-A3"}
    assert harmless("lm36923h", address=0x37, hwen_tied=True) == {"D2-D3"}
    assert harmless("lm3630a") == set()
    assert harmless("lm3630a", address=0x38) == {"C2-C3"}


@every_chip
def test_every_defect_can_be_run_and_a_harmless_one_changes_nothing(name):
    sound = behaviour(BoardRig(name))
    for defect in defects(design_of(name)):
        seen = behaviour(BoardRig(name, defect.settings))
        assert defect.changes_circuit or seen == approx(sound), defect


def test_a_diagnosis_names_a_defect_only_in_whole_words():
    (defect,) = [each for each in defects(design_of("lm36923h")) if str(each) == "ball.open=B3"]
    assert defect.named_in("check ball B3") and defect.named_in("SW is open")
    assert not defect.named_in("the switch, or ball B2")


@pytest.mark.parametrize(
    ("key", "text", "message"),
    [
        ("ball.open", "E1", "balls are A1 to D3"),
        ("ball.bridge", "A1-B2", "neighbours"),
        ("ovp.dead", "21", "it has 16, 24, 32, 40"),
        ("fly.farads", "0", "no bias rails"),
    ],
)
def test_a_defect_that_the_chip_cannot_have_is_refused(key, text, message):
    with pytest.raises(ValueError, match=message):
        Settings.parse("lm3630a", {key: text})


@every_chip
@pytest.mark.parametrize(("key", "volts"), [("inductor.open", 0), ("diode.open", 0), ("diode.short", 3.6)])
def test_the_boosts_parts_show_on_bl_out_before_it_runs(name, key, volts):
    assert BoardRig(name).power_up().volts("bl_out") == approx(3.3, abs=0.05)
    assert BoardRig(name, {key: 1}).power_up().volts("bl_out") == approx(volts, abs=0.01)


def test_a_missing_capacitor_leaves_a_nanofarad():
    rig = BoardRig("lm36274", {"vpos.farads": 0, "rail.off_ohms": 4e7}).force("vpos", 5.0, 1e-6).wait(1 * MS)
    assert rig.circuit.volts("vpos") == approx(1e-6 * MS / 1e-9, rel=0.02)


def test_a_dead_ovp_setting_lets_an_open_string_break_the_maximum():
    for dead, harmed in ((32, False), (24, True)):
        rig = BoardRig("lm3630a", {"ovp.dead": dead}).power_up().close(OPEN[1]).light(0b1)
        assert (rig.volts("bl_out") > 45) == harmed
        assert any("exceeded on bl_out" in each for each in rig.bench.violations) == harmed


def test_a_grounded_led_pin_overdrives_the_fixture():
    rig = BoardRig("lm36923h", {"led1.ground": 1}).power_up().write((0x13, 0x67)).light(0b1)  # OVP at 24 V
    assert rig.volts("shunt1") / 100 > 0.05
    assert [each.partition(":")[0] for each in rig.bench.violations] == [
        "LEDs overdriven in string 1",
        "shunt 1 overloaded",
    ]


def test_a_short_relay_that_empties_bl_out_into_ground_is_overloaded():
    rig = BoardRig("lm36274", {"led1.ground": 1}).power_up().close(SHORT[1]).wait(1 * MS)
    assert "a short relay overloaded" in rig.bench.violations[0]
    assert BoardRig("lm36274").power_up().close(SHORT[1]).wait(1 * MS).bench.violations == []


def test_bridged_led_pins_share_one_sink_and_harm_nothing():
    rig = BoardRig("lm36274", {"ball.bridge": "F1-E1"}).power_up().light(0b1)
    assert [rig.volts("shunt1"), rig.volts("shunt2")] == approx([1.5, 1.5], rel=0.05)
    assert rig.bench.violations == []


@pytest.mark.parametrize(("threshold", "volts"), [(0.4, 5.5), (1.2, 0.0)])
def test_two_logic_pins_that_fight_may_read_either_way(threshold, volts):
    rig = BoardRig("lm36274", {"ball.bridge": "B2-B3", "logic.threshold": threshold}).power_up()
    rig.write((0x09, 0x99)).gpio(HWEN | LCM_EN1).wait(20 * MS)
    assert rig.volts("vpos") == approx(volts, abs=0.02)


@pytest.mark.parametrize("floating", [0, 1])
def test_an_open_input_floats_unless_the_chip_pulls_it_down(floating):
    assert BoardRig("lm3630a", {"ball.open": "B1", "floating": floating}).power_up().answers() == floating
    assert not BoardRig("lm36274", {"ball.open": "D3", "floating": floating}).power_up().answers()


@every_chip
def test_the_force_smu_can_feed_a_sink_of_a_board_with_its_own_leds(name):
    rig = BoardRig(name, own_leds=True).power_up().force("led1", 1.0, 0.04).light(0b1)
    assert rig.amps("force") == approx(FULL_SCALE[name], rel=0.001)
    assert rig.volts("bl_out") < 3.6
    assert rig.bench.violations == []


def test_own_leds_have_no_shunt_and_no_relay():
    rig = BoardRig("lm36274", own_leds=True).power_up().close(OPEN[1], SHORT[1]).light(0b1)
    assert rig.volts("shunt1") == 0
    assert rig.volts("bl_out") - rig.volts("led1") == approx(5 * 3.1, abs=0.01)


def test_a_broken_string_leaves_its_sink_on_the_test_point():
    # With the joint open instead, the boost rises and drives the LEDs into the SMU.
    for key, amps in (("led1.broken", 0.03), ("led1.open", -0.04)):
        rig = BoardRig("lm36274", {key: 1}, own_leds=True).power_up().force("led1", 1.0, 0.04).light(0b1)
        assert rig.amps("force") == approx(amps, abs=1e-4)
        assert BoardRig("lm36274", {key: 1}, own_leds=True).power_up().light(0b1).read(0x0F) & 0x02


@every_chip
def test_a_tied_hwen_follows_vin_and_not_the_adapter(name):
    rig = BoardRig(name, hwen_tied=True).supply().wait(5 * MS)
    assert rig.answers() and rig.gpio(HWEN).gpio(0).answers()
    assert rig.wait(20).amps() == approx(rig.bench.truth.idle_current(True), abs=3e-8)
    assert not rig.supply(0.0).wait(5 * MS).answers()


def test_a_pin_that_is_not_brought_out_ignores_the_fixture():
    rig = BoardRig("lm36274", pins=("lcm_en1",)).power_up().write((0x09, 0x99))
    rig.gpio(HWEN | LCM_EN1 | LCM_EN2).wait(20 * MS)
    assert [rig.volts("vpos"), rig.volts("vneg")] == approx([5.5, 0], abs=0.02)
    for pins, amps in ((("pwm",), 0.025), ((), 0)):  # after a reset the LM36923H multiplies by PWM
        rig = BoardRig("lm36923h", {"floating": 1}, pins=pins).power_up().gpio(HWEN | PWM).wait(20 * MS)
        assert rig.volts("shunt1") / 100 == approx(amps, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "henries", "right", "wrong"),
    [
        ("lm36274", 4.7e-6, (0x11, 0x35), (0x11, 0x75)),
        ("lm36274", 10e-6, (0x11, 0x75), (0x11, 0x35)),
        ("lm36274", 15e-6, (0x11, 0xB5), (0x11, 0x75)),
        ("lm36923h", 6.8e-6, (0x13, 0x6F), (0x13, 0x7F)),
        ("lm36923h", 10e-6, (0x13, 0x7F), (0x13, 0x6F)),
    ],
)
def test_the_boost_must_be_set_for_its_inductor(name, henries, right, wrong):
    assert BoardRig(name, henries=henries).power_up().write(right).light(0b1).bench.violations == []
    (entry,) = BoardRig(name, henries=henries).power_up().write(wrong).light(0b1).bench.violations
    assert "inductor" in entry


@pytest.mark.parametrize(
    ("name", "leds", "ovp"), [("lm36274", 8, (0x02, 0x68)), ("lm36923h", 11, (0x13, 0x6F))]
)
def test_the_longest_strings_fit_under_the_top_ovp_if_their_leds_allow(name, leds, ovp):
    for volts, fits in ((2.95, True), (3.5, False)):
        rig = BoardRig(name, {"led.vf": volts}, leds_per_string=leds).power_up().write(ovp).light(0b1)
        assert (rig.volts("shunt1") / 100 == approx(FULL_SCALE[name], rel=0.001)) == fits
        assert rig.bench.violations == []
