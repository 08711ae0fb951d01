"""An SMU's overshoot, settling and compliance flag, its sense lead, and the lid."""

import pytest
from pytest import approx

from instruments.virtual.circuit.fixture import LID, OPEN

from .board_rig import MS, BoardRig
from .test_desk import high_pins


def forcing(settings, relay=213, volts=5.0, limit=0.1, range_=20):
    rig = BoardRig("lm36274", {"absorption": 0, **settings}).power_up().close(relay, *OPEN.values())
    smu = rig.bench.instruments["force"]
    smu.handle(f":OUTP2:HCAP ON;:SOUR2:VOLT:RANG {range_};:SENS2:CURR:PROT {limit}")
    smu.handle(f":SOUR2:VOLT {volts};:OUTP2 ON")
    return rig.wait(0.1), smu.channels[1]


def trace(rig, net, seconds, step=0.02 * MS):
    return [rig.wait(step).circuit.volts(net) for _ in range(round(seconds / step))]


@pytest.mark.parametrize("limit", [0.1, 0.002])
@pytest.mark.parametrize(("start", "end"), [(8, 18), (18, 8)])
def test_a_step_into_a_capacitor_overshoots_by_its_share_within_the_current_limit(start, end, limit):
    rig, channel = forcing({"smu.overshoot": 0.15}, volts=start, limit=limit)
    channel.set_level("VOLT", end)
    seen = trace(rig, "bl_out", 10 * MS)
    assert (max if end > start else min)(seen) == approx(end + 0.15 * (end - start), abs=0.1)
    assert seen[-1] == approx(end, abs=0.01)
    assert abs(seen[49] - start) <= 1.01 * limit * 1 * MS / 1e-6


def test_a_pin_with_no_capacitor_does_not_overshoot():
    rig, channel = forcing({"smu.overshoot": 0.15}, relay=209, volts=1)
    channel.set_level("VOLT", 2)
    assert max(trace(rig, "led1", 3 * MS)) == approx(2, abs=0.01)


@pytest.mark.parametrize(("overshoot", "harmed"), [(0.03, False), (0.15, True)])
def test_the_monitor_sees_the_supply_overshoot_as_it_comes_on(overshoot, harmed):
    rig = BoardRig("lm36274", {"smu.overshoot": overshoot})
    rig.bench.instruments["supply"].handle(":OUTP:HCAP ON;:SENS:CURR:PROT 0.01;:SOUR:VOLT 5.5;:OUTP ON")
    assert rig.wait(1).volts("vin") == approx(5.5, abs=0.01)
    assert any("exceeded on vin" in each for each in rig.bench.violations) == harmed


@pytest.mark.parametrize(("overshoot", "flag"), [(0, 0), (0.15, 0x02)])
def test_the_ovp_comparator_sees_an_overshoot(overshoot, flag):
    rig, channel = forcing({"smu.overshoot": overshoot}, volts=10)
    with rig.circuit.change():
        rig.fixture.closed -= {OPEN[1]}
    rig.write((0x02, 0x28), (0x05, 0x01)).light(0b1).read(0x0F)  # OVP at 21 V, and a dim string
    channel.set_level("VOLT", 20.5)
    assert rig.wait(0.1).read(0x0F) & 0x02 == flag


def test_only_the_programmed_level_counts_as_pulling_bl_out_below_vin():
    rig, channel = forcing({"smu.overshoot": 0.15}, volts=15)
    channel.set_level("VOLT", 3.6)
    assert rig.wait(0.1).gpio(0).bench.violations == []


@pytest.mark.parametrize(("range_", "seconds"), [(20, 1.5 * MS), (200, 20 * MS)])
def test_high_capacitance_mode_takes_its_documented_time(range_, seconds):
    rig, channel = forcing({"smu.overshoot": 0}, range_=range_)
    start = rig.circuit.volts("bl_out")
    channel.set_level("VOLT", 15)
    assert rig.wait(0.9 * seconds).circuit.volts("bl_out") - start < 9.9
    assert rig.wait(0.11 * seconds).circuit.volts("bl_out") - start == approx(10, abs=0.01)


@pytest.mark.parametrize(("live", "flags"), [(1, "1100"), (0, "0110")])
def test_the_compliance_flag_may_wait_for_a_reading(live, flags):
    rig = BoardRig("lm36274", {"smu.trip_live": live, "vin.leak": 0.1})
    supply, seen = rig.bench.instruments["supply"], ""
    for message in (":SOUR:VOLT 3.6;:OUTP ON", ":MEAS? (@1)", ":SENS:CURR:PROT 1", ":MEAS? (@1)"):
        supply.handle(message)
        rig.wait(10 * MS)
        seen += supply.handle(":SENS:CURR:PROT:TRIP?").strip()
    assert seen == flags


@pytest.mark.parametrize(("remote", "level", "volts"), [("ON", 0.5, 21), ("ON", 0, 0), ("OFF", 0.5, 0.5)])
def test_an_open_sense_lead_drives_the_supply_to_the_top_of_its_range(remote, level, volts):
    rig = BoardRig("lm36923h", {"sense.open": 1, "absorption": 0, "vin.farads": 10e-6, "diode.open": 1})
    supply = rig.bench.instruments["supply"]
    supply.handle(f":SENS:REM {remote};:SOUR:VOLT:RANG 20;:SENS:CURR:PROT 1e-3;:SOUR:VOLT {level};:OUTP ON")
    assert rig.wait(20 * MS).circuit.volts("vin") == approx(min(volts, 1e-3 * 20 * MS / 10e-6), abs=0.25)
    assert rig.wait(1).volts("vin") == approx(volts, abs=0.01)
    assert float(supply.handle(":MEAS:VOLT?")) == approx(level * (remote == "OFF"), abs=0.02)


def test_the_lid_opens_before_the_nth_reading_and_is_closed_for_the_next_board():
    rig = BoardRig("lm36274", {"lid.open_at": 2, "vin.leak": 0.01})
    supply, dmm = rig.bench.instruments["supply"], rig.bench.instruments["dmm"]
    supply.handle(":SENS:CURR:PROT 0.1;:SOUR:VOLT 3.6;:OUTP ON")

    def state():
        rig.wait(0.1)
        return bool(high_pins(rig) & LID), int(supply.handle(":SYST:INT:TRIP?")), rig.volts("vin") > 1

    dmm.handle(":READ?")
    assert state() == (False, 0, True)
    dmm.handle(":READ?")
    assert state() == (True, 1, False)
    assert rig.amps() == approx(0, abs=1e-9)
    rig.bench.remove()
    rig.bench.insert("SN2")
    assert state() == (False, 0, True)


def test_only_a_lid_pulls_its_pin_low():
    assert not high_pins(BoardRig("lm36274", {"interlock.open": 1})) & LID
    assert high_pins(BoardRig("lm36274", has_lid=False)) & LID
    with pytest.raises(ValueError, match="has no lid"):
        BoardRig("lm36274", {"lid.open_at": 1}, has_lid=False)
