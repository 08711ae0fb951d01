"""A board as its product file states it, and the parts that assembly can get wrong."""

import pytest
from pytest import approx

from instruments.virtual import Settings, defects

from .board_rig import MS, BoardRig, design_of

NO_SOAK = {"absorption": 0}


def idle_amps(settings=(), chip="lm36274", **design):
    """Return VIN's current beyond the chip's own."""
    rig = BoardRig(chip, {**NO_SOAK, **dict(settings)}, **design).power_up().wait(0.1)
    return rig.amps() - rig.chip.true_idle_current(True)


def in_worlds(key, settings=(), count=60, **fields):
    design = design_of("lm36274", **fields)
    worlds = [Settings.parse("lm36274", {"world": n, **dict(settings)}) for n in range(count)]
    return [design.applied_to(each).value(key) for each in worlds]


def test_the_other_load_lies_in_its_span_and_can_be_missing():
    span = {"other_amps": (1e-3, 3e-3)}
    assert idle_amps(**span) == approx(2e-3, abs=1e-7)
    assert idle_amps({"other.absent": 1}, **span) == approx(0, abs=1e-7)
    design = design_of("lm36274", **span)
    drawn = [design.parts(Settings.parse("lm36274", {"world": n})).other_amps for n in range(60)]
    assert (min(drawn), max(drawn)) == (1e-3, 3e-3)
    with pytest.raises(ValueError, match="no other load"):
        BoardRig("lm36274", {"other.absent": 1})


@pytest.mark.parametrize(
    ("design", "amps"),
    [
        ({}, 2 * (3.6 - 1.8) / 6900),
        ({"pullup_volts": 3.3}, 2 * (3.3 - 1.8) / 6900),
        ({"pullup_volts": 1.8}, 0),
        ({"fixture_pullup_ohms": None}, 0),
    ],
)
def test_the_boards_pull_ups_work_against_the_fixtures(design, amps):
    assert idle_amps(pullup_ohms=4700, **design) == approx(amps, abs=1e-7)


def test_the_fixtures_pull_ups_feed_a_low_vin():
    rig = BoardRig("lm36274", NO_SOAK, pullup_ohms=4700).supply(0.0).wait(20 * MS)
    assert rig.amps() == approx(-2 * 1.8 / 6900, rel=1e-3)


def test_the_true_idle_current_has_the_pull_down_and_the_other_load_and_not_the_pull_ups():
    assert idle_amps(hwen_tied=True) == approx(3.6 / 300e3, abs=1e-7)
    assert idle_amps(chip="lm3630a", hwen_tied=True) == approx(0, abs=1e-7)
    truth = BoardRig("lm36274", hwen_tied=True, other_amps=(1e-4, 1e-4), pullup_ohms=4700).bench.truth
    assert truth.idle_current(True) == approx(1e-6 + 12e-6 + 1e-4)
    assert truth.idle_current(True, vin=3.0) == approx(1e-6 + 10e-6 + 1e-4)


@pytest.mark.parametrize(("rating", "harmed"), [(None, False), (0.028, False), (0.025, True)])
def test_the_leds_are_allowed_a_tenth_over_their_rating(rating, harmed):
    assert bool(BoardRig("lm36274", led_amps=rating).power_up().light(0b1).bench.violations) == harmed


@pytest.mark.parametrize("net", ["vin", "fly"])
def test_a_stated_capacitor_narrows_the_worlds_range(net):
    stated = {"nominal_farads": {net: 4.7e-6}}
    assert BoardRig("lm36274", **stated).bench.truth.farads(net) == 4.7e-6
    drawn = in_worlds(f"{net}.farads", **stated)
    assert [min(drawn), max(drawn)] == approx([0.5 * 4.7e-6, 1.2 * 4.7e-6])
    assert in_worlds(f"{net}.farads", {f"{net}.farads": 1e-6}, 1, **stated) == [1e-6]


def test_a_boards_own_leds_come_from_one_bin():
    bins, own, fixtures = in_worlds("led.vf"), in_worlds("led2.vf", own_leds=True), in_worlds("led2.vf")
    assert 0.02 < max(abs(each - middle) for each, middle in zip(own, bins, strict=True)) <= 0.1
    assert 2.7 <= min(own) < max(own) <= 3.6
    assert max(abs(each - middle) for each, middle in zip(fixtures, bins, strict=True)) > 0.3
    assert in_worlds("led2.vf", {"led2.vf": 3.0}, 1, own_leds=True) == [3.0]


@pytest.mark.parametrize("shorted", [0, 1, 5])
def test_a_shorted_led_takes_its_voltage_from_its_string(shorted):
    rig = BoardRig("lm36274", {"led2.leds_shorted": shorted}, own_leds=True).power_up().light(0b11)
    across = [rig.volts("bl_out") - rig.volts(f"led{n}") for n in (1, 2)]
    assert across == approx([5 * 3.1, (5 - shorted) * 3.1], abs=0.01)


@pytest.mark.parametrize(("own", "count", "message"), [(False, 1, "of its own"), (True, 6, "from 0 to 5")])
def test_only_leds_that_the_board_has_can_be_shorted(own, count, message):
    with pytest.raises(ValueError, match=message):
        BoardRig("lm36274", {"led1.leds_shorted": count}, own_leds=own)


def test_a_shorted_capacitor_takes_its_net_down():
    rig = BoardRig("lm36274", {"bl_out.short": 1}).supply(3.6, 0.1).wait(20 * MS)
    assert rig.amps() == approx(0.1) and rig.volts("vin") < 0.5
    for key, dead in (("lcm_out.short", ("lcm_out", "vpos", "vneg")), ("fly.short", ("vneg",))):
        rig = BoardRig("lm36274", {key: 1}).power_up().rails_on()
        assert [rig.volts(net) for net in dead] == approx([0] * len(dead), abs=0.1)
        assert rig.amps() > 0.1


def test_a_given_sink_offset_is_really_there_and_is_mostly_common():
    for seed in range(5):
        rig = BoardRig("lm3630a", {"sink.offset": 20e-6})
        rig.bench.insert(f"SN{seed}")
        offsets = [rig.bench.truth.current(n, False, 255) - 0.02 for n in (1, 2)]
        assert max(map(abs, offsets)) == approx(20e-6)
        assert abs(offsets[0] - offsets[1]) <= 2e-6
    exact = BoardRig("lm3630a", {"spread": 1, "led1.gain": 1.02}).bench.truth
    assert exact.current(1, False, 255) == approx(0.0204, rel=1e-9)
    other = [
        BoardRig("lm36274", {"sink.offset": amps}).bench.truth.current(1, False, 1) for amps in (0, 2e-5)
    ]
    assert other[0] == other[1]


def test_the_catalogue_has_the_wrong_and_the_shorted_parts():
    design = design_of("lm36274", own_leds=True, other_amps=(0, 1e-3), nominal_farads={"vpos": 4.7e-6})
    found = {str(each): each for each in defects(design)}
    for entry, diagnosis in {
        "inductor.error=-0.78": "the wrong inductor",
        "bl_out.short=1": "BL_OUT is shorted",
        "lcm_out.short=1": "a shorted capacitor",
        "fly.short=1": "check CFLY",
        "vpos.farads=4.7e-07": "VPOS",
        "vpos.farads=4.7e-05": "the wrong capacitor",
        "led4.leds_shorted=1": "LED4",
        "other.absent=1": "the other load",
    }.items():
        assert found[entry].named_in(diagnosis)
    plain = {each.key for each in defects(design_of("lm36274"))}
    assert not plain & {"boost.efficiency", "other.absent", "led1.leds_shorted"}
