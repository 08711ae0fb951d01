"""Making the bench safe leaves every source really off, or says that it could not."""

import pytest

from instruments import StationFault
from tests.guards import SMALL, plan_with_own_step
from tests.harness import BENCHES, assert_unharmed, line, plan_of, run_one


def powered(runner):
    """Put a board in and power it. Returns its bench and its chip."""
    station = runner.station
    station.connect()
    station.insert("A")
    bench, chip = station.attach(runner.plan.product)
    bench.set_supply(3.6, 0.5)
    chip.enable()
    return bench, chip


@pytest.mark.parametrize("bench", BENCHES)
def test_every_source_and_pin_that_was_left_on_goes_off(bench):
    with line(SMALL, bench=bench) as runner:
        station, fixture = runner.station, runner.station.virtual.circuit.fixture
        nets, _ = powered(runner)
        nets.set_pwm(0.5)
        station.rack.switch.move(closing=[station.rack.wiring.open["led2"]])
        station.rack.force.program(1.0, 0.001, 2.0)
        station.rack.force.switch(True)
        assert fixture.supply.on and fixture.force.on and fixture.generator and fixture.gpio
        station.make_safe()
        assert (fixture.supply.on, fixture.force.on, fixture.generator, fixture.gpio) == (
            False,
            False,
            None,
            0,
        )
        assert fixture.closed == {station.rack.wiring.bleeder}
        assert station.virtual.violations == []


def test_the_pins_go_low_though_the_adapter_was_closed():
    with line(SMALL) as runner:
        powered(runner)
        runner.station.rack.adapter.close()
        runner.station.virtual.circuit.fixture.gpio = 1
        runner.station.make_safe()
        assert runner.station.virtual.safe


def test_a_forced_bl_out_is_bled_before_the_sinks_go_off():
    """Four dimly lit LEDs keep the pins under their 30 V maximum, and four that are off do not."""
    with line(plan_of("lm36923h", leds_per_string=4), {"bl_out.farads": 10e-6}) as runner:
        station, rack = runner.station, runner.station.rack
        nets, chip = powered(runner)
        # Disable the LEDs, take the brightness from its register alone, set it low, and enable them.
        for register, value in ((0x10, 0x00), (0x11, 0x05), (0x18, 0x07), (0x19, 0x00), (0x10, 0x0F)):
            chip.write_register(register, value)
        nets.wait(0.05)
        rack.force.program(nets.voltage("bl_out").value, 0.01, 40.0)
        rack.switch.move(closing=[rack.wiring.force["bl_out"]])
        rack.force.switch(True)
        for volts in (38.0, 39.5):  # one step would overshoot the absolute maximum
            rack.force.set_level(volts)
            nets.wait(0.1)
        assert 29 < nets.voltage("led1").value < 30
        station.make_safe()
        assert station.virtual.violations == []


def test_the_ovp_search_lowers_bl_out_before_the_sinks_go_off():
    plan = plan_of("lm36923h", strings=[1]).only(["ovp_thresholds"])
    record = run_one(plan, {"led.vf": 2.7, "sink.leak": 1e-8, "ovp.shift": 0.4, "bl_out.farads": 10e-6})
    assert record.outcome == "PASS", record.reason
    assert_unharmed(record)


def test_a_stop_at_the_top_of_the_ovp_search_bleeds_bl_out_before_the_sinks_go_off(monkeypatch):
    plan = plan_of("lm36923h", strings=[1]).only(["ovp_thresholds"])
    with line(plan, {"led.vf": 2.7, "sink.leak": 1e-8, "ovp.shift": 0.4, "bl_out.farads": 10e-6}) as runner:
        timeline, circuit = runner.station.timeline, runner.station.virtual.circuit
        log = timeline.log

        def press_ctrl_c_near_the_top(who, *words):
            log(who, *words)
            if who == "i2c" and circuit.fixture.force.volts > 38.3:
                monkeypatch.setattr(timeline, "log", log)
                raise KeyboardInterrupt

        monkeypatch.setattr(timeline, "log", press_ctrl_c_near_the_top)
        record = runner.run("A")
    assert record.outcome == "ABORTED"
    assert_unharmed(record)


@pytest.mark.parametrize(
    ("role", "words"),
    [
        ("supply", "supply did not switch its output off"),
        ("pwm", "pwm did not switch its output off"),
        ("switch", "switch did not open relay"),
    ],
)
def test_an_instrument_that_obeys_nothing_is_reported_and_no_other_board_is_powered(tmp_path, role, words):
    plan = plan_with_own_step(tmp_path, "test.bench.set_pwm(0.5)\ntest.ask('Ready?')")
    with line(plan, bench="keithley") as runner:
        instrument = runner.station.virtual.instruments[role]
        obeying = instrument.ignores

        def stop_obeying(question):
            instrument.ignores = lambda channel: True
            raise StationFault("the step ends here")

        runner.station.rack.person.answerer = stop_obeying
        record = runner.run("A")
        instrument.ignores = obeying
        after = runner.run("B")
    assert (record.outcome, record.safe) == ("ERROR", False)
    assert "MAY STILL BE POWERED" in record.reason and words in record.reason
    assert (after.outcome, after.steps) == ("ERROR", [])
    assert "could not be confirmed safe after the last board" in after.reason


def test_what_a_users_step_left_on_is_off_before_the_next_step(tmp_path):
    body = "test.bench.set_supply(5.0, 0.1)\ntest.bench.set_pwm(0.5)\ntest.bench.set_pin('lcm_en1', True)"
    with line(plan_with_own_step(tmp_path, body)) as runner:
        fixture, seen = runner.station.virtual.circuit.fixture, []
        runner.observer.finished = lambda _: seen.append(
            (round(fixture.supply.volts, 1), fixture.generator, fixture.gpio)
        )
        assert runner.run("A").outcome == "PASS"
    assert seen[-1] == (3.6, None, 1)  # HWEN alone is high


def test_a_start_closes_the_bleeder():
    with line(SMALL) as runner:
        runner.station.connect()
        assert runner.station.virtual.circuit.fixture.closed == {runner.station.rack.wiring.bleeder}
