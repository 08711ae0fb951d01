"""`station lab step`: looping, and pausing with the board powered."""

import contextlib
import signal
import statistics

import pytest

from tests.bad_boards import faults
from tests.harness import CHIPS

STEP = "lab step --sim --product lm36274 --db r.db"
HIGH_SINK = "--sim-set led2.gain=1.05 --sim-set spread=0"


def stored(cli):
    return cli("show LAB --db r.db --json").json


def test_a_loop_gives_the_statistics_of_the_runs_that_it_stored_and_no_verdict(cli):
    result = cli(f"{STEP} shutdown_current --loop 6 --sim-set vin.leak=40e-6 --json")
    assert (result.code, result.json["runs"], result.json["failed"]) == (1, 6, 6)
    runs = stored(cli)
    assert {(run["kind"], *(step["name"] for step in run["steps"])) for run in runs} == {
        ("lab", "power_up", "shutdown_current")
    }
    amps = [run["measurements"][-1]["value"] for run in runs]
    found = result.json["measurements"][-1]
    assert (found["name"], found["min"], found["max"], found["failed"]) == (
        "supply.shutdown_current",
        min(amps),
        max(amps),
        6,
    )
    assert (found["mean"], found["sigma"]) == pytest.approx((statistics.mean(amps), statistics.stdev(amps)))
    assert found["mean"] == pytest.approx(40e-6, rel=0.05)
    assert cli("status LAB --db r.db").code == 1


def test_a_loop_draws_a_histogram_of_every_run(cli):
    result = cli(f"{STEP} standby_current --loop 12")
    assert result.code == 0
    assert sum(line.count("#") for line in result.out.splitlines()) == 12
    assert "0 of 12 run(s) failed" in result.out
    assert "0 of 2 run(s) failed. supply.standby_current: mean" in result.err


def test_a_step_of_the_full_plan_runs_and_one_that_needs_a_failed_step_does_not(cli):
    assert cli(f"{STEP} bias_discharge").code == 0
    result = cli(f"{STEP} led_current --sim-set led2.open=1 --json")
    assert (result.code, "LED2 open" in result.err) == (1, True)
    assert "led_current" not in {each["step"] for each in result.json["measurements"]}


def test_a_station_fault_is_no_failure(cli):
    result = cli(f"{STEP} bridges --loop 2 --sim-set board.absent=1 --json")
    assert (result.code, result.json["failed"], "no board found" in result.err) == (3, 0, True)


@pytest.mark.parametrize(
    ("words", "code", "message"),
    [
        ("bridgs", 2, "did you mean bridges?"),
        ("bridges --loop 0", 2, "--loop"),
        ("bias_accuracy --product lm3630a", 2, "has no step bias_accuracy"),
        ("store_constants --product eeprom.toml", 2, "EEPROM"),
        ("open_short --product eeprom.toml", 2, "left out of the plan: the board has its own LEDs"),
        ("output_capacitor --sim-bench desk", 3, "cannot run output_capacitor"),
    ],
)
def test_a_step_that_cannot_be_run_is_refused(cli, tmp_path, words, code, message):
    (tmp_path / "eeprom.toml").write_text('chip = "lm36274"\nleds = "board"\n[eeprom]\nmodel = "24C02"')
    result = cli(f"{STEP} {words}")
    assert (result.code, message in result.err) == (code, True), result.err


def test_a_pause_leaves_the_board_as_it_was_for_the_failing_reading(cli):
    typed = "led2.current\nnonsense vin\nbl_en\nbl_en=0 wait=0.1 led2.current\nquit\nvin\n"
    result = cli(f"{STEP} led_current {HIGH_SINK} --pause --loop 3", stdin=typed)
    assert result.code == 1
    _, shown = result.err.split("PAUSED. THE BOARD IS POWERED, and will be powered down in 120 s.")
    # The first point to fail is the lowest code: 60 µA, which this sink gives 5 % more of.
    lit, dark = (float(line.split()[2]) for line in shown.splitlines() if line.startswith("led2.current ="))
    assert (lit, "led2.current = 6" in shown, dark < 1000) == (pytest.approx(63, abs=0.5), True, True)
    assert all(each in shown for each in ("3.6 V on VIN, limited to 1 A", "'nonsense' is not", "bl_en = 1"))
    assert "vin =" not in shown
    (run,) = stored(cli)
    assert (run["safe"], run["sim"]["safe"]) == (True, True)


def test_a_pause_keeps_the_logic_pins_of_its_step_high(cli):
    result = cli(f"{STEP} bridges --sim-set ball.bridge=C1-C2 --pause", stdin="led4\n")
    assert all(each in result.err for each in ("led4.dark_voltage = 1.", "lcm_en1, lcm_en2", "led4 = 1."))


def test_nothing_is_written_while_the_force_smu_holds_a_net(cli):
    result = cli(f"{STEP} ovp_thresholds --sim-set ovp.shift=0.6 --pause", stdin="bl_en=0\nhwen=0\nbl_en\n")
    assert result.err.count("could overstress the board") == 2
    assert all(each in result.err for each in ("V on BL_OUT, limited to 10 mA", "bl_en = 1"))
    assert stored(cli)[0]["sim"] == {"violations": [], "safe": True}


@pytest.mark.parametrize("words", ["bridges --sim-set diode.open=1", "led_current --sim-set led1.gain=1.5"])
def test_nothing_is_written_to_a_board_that_lighting_could_harm(cli, words):
    result = cli(f"{STEP} {words} --pause", stdin="0x05=0xff\n0x08=0x1f\nwait=0.1 bl_out\n")
    assert (result.err.count("could overstress the board"), "bl_out = " in result.err) == (2, True)
    assert stored(cli)[0]["sim"] == {"violations": [], "safe": True}


@pytest.mark.parametrize(
    "words",
    [
        "bias_overload --sim-set bias_detect.dead=1",
        "bias_overload --sim-set vpos.weak=0.01",
        "bias_discharge --sim-set vpos.discharge=20",
    ],
)
def test_a_board_that_a_pause_would_harm_gets_none(cli, words):
    result = cli(f"{STEP} {words} --pause", stdin="vpos\n")
    assert (result.code, "without a pause" in result.err, "PAUSED" in result.err) == (1, True, False)


def test_a_passing_board_is_not_paused_and_a_wait_cannot_outlast_a_pause(cli):
    assert cli(f"{STEP} bridges --pause").code == 0
    result = cli(f"{STEP} led_current {HIGH_SINK} --pause --pause-seconds 30", stdin="wait=60 vin\n")
    assert ("reached its 30 s" in result.err, "vin =" in result.err) == (True, False)
    assert stored(cli)[-1]["duration_s"] < 40


@pytest.mark.slow
@pytest.mark.parametrize("chip", CHIPS)
def test_a_long_pause_harms_no_bad_board(cli, chip):
    steps = " ".join(each["step"] for each in cli(f"plan --product {chip} --json").json)
    for settings, _, _ in faults(chip):
        keys = " ".join(f"--sim-set {key}={value}" for key, value in settings.items())
        result = cli(f"{STEP} {steps} --product {chip} {keys} --pause", stdin="wait=5\n")
        assert (result.code, "Overstress" in result.err) == (1, False), (settings, result.err)


@pytest.fixture
def own_step(tmp_path):
    """A user's step that fails. It has a deadline, so it runs in a thread of its own."""
    (tmp_path / "mine.py").write_text('def glow(test):\n    test.record("lit", False)\n')
    (tmp_path / "p.toml").write_text(
        'chip = "lm3630a"\n[[steps]]\ncall = "mine:glow"\nchecks = ["lit"]\ntimeout = 30'
    )


def test_a_users_step_has_full_power_and_its_deadline_does_not_cut_a_pause(cli, own_step):
    result = cli(f"{STEP} glow --product p.toml --pause --json", stdin="wait=60 vin\n")
    assert (result.code, result.json["errors"]) == (1, 0)
    assert all(each in result.err for each in ("limited to 1 A", "vin = 3."))


@pytest.fixture
def paused(tmp_path, own_step):
    pytest.importorskip("termios")
    from tests.terminal import Terminal

    def pause(*more):
        terminal.start(*more, command=f"{STEP} --pause")
        terminal.wait_for(b"pause> ")
        return terminal

    with contextlib.ExitStack() as stack:
        terminal = Terminal(tmp_path, stack)
        yield pause


@pytest.mark.parametrize("ending", ["time-out", "Ctrl-C", "Ctrl-D", "SIGTERM", "closed terminal"])
@pytest.mark.parametrize(
    "step",
    ["continuity --sim-set led2.open=1", pytest.param("glow --product p.toml", marks=pytest.mark.slow)],
)
def test_a_pause_ends_safely(cli, paused, step, ending):
    terminal = paused(*step.split(), "--pause-seconds", "2" if ending == "time-out" else "900")
    if ending == "closed terminal":
        terminal.close()
        assert terminal.process.wait(60) != 0
    else:
        if ending == "SIGTERM":
            terminal.process.send_signal(signal.SIGTERM)
        terminal.key({"Ctrl-C": b"vp\x03", "Ctrl-D": b"\x04"}.get(ending, b""))
        assert terminal.exit_code() == (4 if ending in ("Ctrl-C", "SIGTERM") else 1)
    (run,) = stored(cli)
    assert (run["outcome"], run["safe"], run["sim"]) == ("ABORTED", True, {"violations": [], "safe": True})
    assert run["measurements"][-1]["verdict"] == "FAIL"


def test_a_terminal_gets_live_statistics_and_the_results_after_ctrl_c(tmp_path):
    pytest.importorskip("termios")
    from tests.terminal import Terminal

    with contextlib.ExitStack() as stack:
        terminal = Terminal(tmp_path, stack)
        terminal.start(command=f"{STEP} shutdown_current --loop 100000")
        terminal.wait_for(b"Sigma")
        terminal.wait_for(b"0 of 3 run(s) failed")
        terminal.key(b"\x03")
        terminal.wait_for(b"These runs are no verdict")
        assert terminal.exit_code() == 4
