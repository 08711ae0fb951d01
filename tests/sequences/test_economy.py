"""Steps share messages and connections, and neither that nor a slow link costs any margin."""

import pytest

from instruments.virtual.chips import lm36923h
from sequences.engine.limits import check
from sequences.engine.step import Step
from sequences.plan import Plan
from tests.harness import BENCHES, assert_unharmed, counted_run, line, plan_of, run_one, shipped, with_truth

SLOWEST = {"bench.slowness": 35}


def assert_true_to_the_board(runner, *kinds):
    record, truth = with_truth(runner, "SN1")
    assert (record.outcome, record.reason) == ("PASS", "")
    assert_unharmed(record)
    judged = [each for each in record.measurements if any(kind in each.name for kind in kinds)]
    assert judged
    assert [each for each in judged if abs(each.value - truth[each.name]) > each.uncertainty] == []
    return judged


def test_an_lm36274_takes_few_messages_and_relay_cycles():
    record, messages, cycles = counted_run("lm36274")
    assert record.outcome == "PASS"
    # LCM_OUT and BL_OUT take one connection each. Three steps that each visit both rails take four.
    assert cycles == 6
    assert messages.total() < 400


@pytest.mark.parametrize("after", ["output_capacitor", "ovp_thresholds", "rail_capacitors", "bias_accuracy"])
def test_the_force_smu_is_off_and_disconnected_for_a_step_that_does_not_share_it(after):
    def probe(test):
        test.record("probe", not test.bench.forcing and not test.bench.closed_relays)

    plan = plan_of("lm36274", strings=[1], rails=["vpos"]).only([after])
    steps = [*plan.steps, Step("probe", probe, lambda _: [check("probe")])]
    record = run_one(Plan.of(plan.product, "production", steps))
    assert (record.outcome, record.steps[-1].name) == ("PASS", "probe")
    assert_unharmed(record)


def test_a_failure_is_confirmed_with_the_force_smu_disconnected():
    record = run_one(shipped("lm36923h").only(["continuity"]), {"led2.open": 1})
    before, _, repeat = record.transcript.partition("continuity (again")
    assert record.outcome == "FAIL"
    assert "open force.bl_out" in before.partition("== continuity ==")[2]
    assert "force.bl_out" not in repeat


@pytest.mark.parametrize("tuning", [{}, {"calibration": {"cycles": 1}}])
def test_a_rail_is_calibrated_in_its_accuracy_step_unless_calibration_is_tuned(tuning):
    plan = plan_of("lm36274", strings=[1], rails=["vpos"], tuning=tuning).only(["calibration"])
    with line(plan, {"spread": 0, "rail.inl": 0, "vpos.gain": 1.01}) as runner:
        runner.trace = True
        record = runner.run("SN1")
    # Code 28 is 5.4 V and the codes are 50 mV apart, so a rail that is 54 mV high needs the one below.
    assert record.calibration["vpos"]["code"] == 27
    assert ("close force.vpos" in record.transcript.partition("== calibration ==")[2]) == bool(tuning)


@pytest.mark.parametrize("seconds", [0.001, 0.008, 0.06])
def test_a_slow_flag_does_not_move_a_threshold(monkeypatch, seconds):
    monkeypatch.setattr(lm36923h, "_OVP_FILTER", seconds)
    with line(plan_of("lm36923h", strings=[1]).only(["ovp_thresholds"])) as runner:
        assert_true_to_the_board(runner, "ovp.threshold")


@pytest.mark.parametrize("shift", [-2.5, -0.8])
def test_a_threshold_far_below_where_the_search_begins_is_still_measured(shift):
    plan = plan_of("lm36274", strings=[1], leds_per_string=3).only(["ovp_thresholds"])
    record = run_one(plan, {"spread": 0, "ovp.shift": shift, "smu.overshoot": 0.15})
    assert [each.value for each in record.failures] == pytest.approx(
        [setting + shift for setting in (17, 21, 25, 29)], abs=0.04
    )


@pytest.mark.parametrize("bench", BENCHES)
@pytest.mark.parametrize("link", [{}, {"bench.latency": 0.005}, SLOWEST])
@pytest.mark.parametrize("farads", [2.2e-6, 22e-6])
def test_a_ramp_is_timed_within_its_uncertainty_on_any_link(bench, link, farads):
    plan = plan_of("lm36274", strings=[1], rails=["vneg"]).only(["input_capacitor", "rail_capacitors"])
    with line(plan, {**link, "vin.farads": farads, "vneg.farads": farads}, bench=bench) as runner:
        for each in assert_true_to_the_board(runner, "capacitance"):
            assert each.uncertainty < 0.4 * each.value


@pytest.mark.parametrize("bench", BENCHES)
@pytest.mark.parametrize("slowness", [5, 20])
def test_a_resistive_load_does_not_inflate_a_small_capacitor_on_a_slow_link(bench, slowness):
    plan = plan_of("lm36274", strings=[1], rails=["vneg"]).only(["lcm_capacitor", "rail_capacitors"])
    board = {"rail.off_ohms": 1e5, "lcm_out.farads": 2.5e-6, "vneg.farads": 2.5e-6}
    with line(plan, {**board, "bench.slowness": slowness}, bench=bench) as runner:
        found = assert_true_to_the_board(runner, "lcm_out.capacitance", "vneg.capacitance")
    assert [each.value for each in found] == pytest.approx([2.5e-6, 2.5e-6], rel=0.12)


@pytest.mark.parametrize("bench", BENCHES)
def test_an_open_sense_lead_does_no_harm_on_a_slow_link(bench):
    record = run_one(
        "lm36923h", {**SLOWEST, "bench.latency": 0.1, "sense.open": 1, "vin.farads": 2.2e-6}, bench=bench
    )
    assert record.outcome == "ERROR" and "does not sense VIN" in record.reason
    assert_unharmed(record)


@pytest.mark.parametrize(("bench", "command"), [("keysight", ":TRIG:DEL 0"), ("keithley", ":TRAC:CLE")])
def test_samples_do_not_count_if_the_meter_ignored_a_command_for_them(bench, command):
    with line(shipped("lm36923h").only(["input_capacitor"]), bench=bench) as runner:
        link, lost = runner.station.rack.dmm.link, []
        send = link.send

        def lose_it_once(*parts, **options):
            if not lost:
                lost.extend(each for each in parts if str(each).startswith(command))
                parts = [each for each in parts if each not in lost]
            return send(*parts, **options)

        link.send = lose_it_once
        record = runner.run("SN1")
    farads = record.measurements[-1]
    assert (record.outcome, len(record.retries)) == ("PASS", 1)
    assert farads.value == pytest.approx(2.2e-6, abs=farads.uncertainty)


@pytest.mark.parametrize("bench", BENCHES)
def test_a_capacitor_that_leaks_away_before_a_slow_meter_answers_is_not_called_missing(bench):
    board = {"lcm_out.farads": 2.2e-6, "rail.off_ohms": 1e5, "lcm_out.diode": 0}
    record = run_one(shipped("lm36274").only(["lcm_capacitor"]), {**SLOWEST, **board}, bench=bench)
    assert record.outcome == "ERROR" and "faster link" in record.reason
