"""A bench with no switch, force SMU or board-present contact, and with few wires."""

import pytest
from pytest import approx

from instruments.virtual.circuit.fixture import BOARD_PRESENT, HWEN, INTN, LCM_EN1, LCM_EN2
from instruments.virtual.instruments.mpsse import Mpsse

from .board_rig import MS, BoardRig

DESK = {"models": {"supply": "2450", "dmm": "34461A"}}


def high_pins(rig):
    engine = Mpsse(rig.circuit, rig.bench.bus)
    engine.write(b"\x83")
    return engine.received[0]


def test_the_meter_reads_what_its_leads_are_on():
    rig = BoardRig("lm36274", **DESK).power_up().light(0b1).rails_on()
    assert set(rig.bench.resources) == {"supply", "dmm"}
    for net, volts in (("shunt1", 3.0), ("vneg", -5.4), ("vin", 3.6), (None, 0.0)):
        rig.bench.clip(net)
        assert float(rig.bench.instruments["dmm"].handle(":READ?")) == approx(volts, abs=0.01)
    assert rig.bench.violations == []


def test_what_the_bench_lacks_is_refused():
    with pytest.raises(ValueError, match="not a test point"):
        BoardRig("lm36274", **DESK).bench.clip("sw")
    with pytest.raises(ValueError, match="wired to its switch"):
        BoardRig("lm36274").bench.clip("vin")
    with pytest.raises(ValueError, match="has no switch"):
        BoardRig("lm36274", {"relay.stuck": 101}, **DESK)


@pytest.mark.parametrize("present", [True, False])
def test_only_a_contact_tells_of_the_board(present):
    assert bool(high_pins(BoardRig("lm36274", present=present)) & BOARD_PRESENT) != present


def test_an_output_with_no_wire_moves_nothing():
    rig = BoardRig("lm36274", wired=("hwen", "lcm_en2")).power_up().write((0x09, 0x99))
    rig.gpio(HWEN | LCM_EN1 | LCM_EN2).wait(20 * MS)
    assert [rig.volts("vpos"), rig.volts("vneg")] == approx([0, -5.4], abs=0.02)
    assert not BoardRig("lm36274", wired=()).power_up().answers()


@pytest.mark.parametrize(("wired", "level"), [(("hwen", "intn"), 0), (("hwen",), INTN)])
def test_an_input_with_no_wire_stays_high(wired, level):
    rig = BoardRig("lm3630a", {"ball.bridge": "B1-B2"}, wired=wired).power_up().gpio(0)  # HWEN drags INTN
    assert high_pins(rig) & INTN == level


@pytest.mark.parametrize(("model", "volts"), [("2450", 37.0), ("B2902A", 42.0)])
def test_an_open_interlock_only_limits_the_supply(model, volts):
    rig = BoardRig("lm36274", {"interlock.open": 1}, models={"supply": model, "dmm": "34461A"})
    rig.bench.remove()
    rig.bench.clip("vin")
    rig.bench.instruments["supply"].handle(":SOUR:VOLT 50;:OUTP ON")
    assert rig.volts("vin") == approx(volts)
