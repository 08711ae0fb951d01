"""The defect campaign. Limits are the datasheets'; a bad board fails on the name of its fault."""

import pytest

from tests.harness import CHIPS, STRINGS, assert_unharmed, gains, line, run_one, shipped

BIAS_CHIPS = ("lm36274", "lm36273")
ACCURACY = {"lm36274": 0.03, "lm36273": 0.03, "lm36923h": 0.03, "lm3630a": 0.05}
# The shifts from typical at which the first threshold leaves its window.
OVP = {"lm36274": (-0.5, 0.5), "lm36273": (-0.5, 0.5), "lm36923h": (-1, 0.5), "lm3630a": (-1, 1)}
IDLE = {
    "lm36274": (2.8e-6, 7e-6),
    "lm36273": (2.8e-6, 7e-6),
    "lm36923h": (5e-6, 5e-6),
    "lm3630a": (4e-6, 4e-6),
}
TYPICAL_IDLE = {"lm36274": (0.2e-6, 1e-6), "lm36273": (0.2e-6, 1e-6), "lm3630a": (1e-6, 1e-6)}
HEADROOM = {"lm36274": 0.05, "lm36273": 0.05, "lm36923h": 0.05, "lm3630a": 0.24}
# By matching formula: one string this far from the others is on the limit.
MISMATCH = {"lm36274": 0.02 * 4 / 2.98, "lm36273": 0.02 * 3 / 1.98, "lm36923h": 0.02 / 0.99, "lm3630a": 0.01}


def faults(chip):
    """(settings, the measurement that fails first, words of the diagnosis)."""
    yield {"vin.short": 1}, "supply.power_up_current", "VIN shorted"
    yield {"vin.leak": 1e-3}, "supply.shutdown_current", "VIN leaks"
    yield {"sda.stuck": 1}, "i2c.sda_idle", "SDA stuck low"
    yield {"scl.stuck": 1}, "i2c.scl_idle", "SCL stuck low"
    yield {"hwen.open": 1}, "chip.acknowledge", "HWEN"
    yield {"open_detect.dead": 1}, "led1.open_detect", "missed the open"
    for n in STRINGS[chip]:
        yield {f"led{n}.open": 1}, f"led{n}.", f"LED{n} open"
        yield {f"led{n}.short": 1}, f"led{n}.string_voltage", f"LED{n} shorted"
        yield {f"led{n}.gain": 1.2}, f"led{n}.current", f"LED{n}"
        yield {f"led{n}.gain": 0.5}, f"led{n}.current", f"LED{n}"
        if n > 1:
            yield {f"led{n}.bridge": n - 1}, f"led{n - 1}.isolation", f"bridged to LED{n}"
    if chip in BIAS_CHIPS:
        yield {"bias_detect.dead": 1}, "vpos.short_detect", "never set"
        for rail in ("vpos", "vneg"):
            yield {f"{rail}.short": 1}, f"{rail}.voltage", f"{rail.upper()} shorted"
            yield {f"{rail}.weak": 0.06}, f"{rail}.load_droop", f"{rail.upper()} is weak"
    else:
        yield {"short_detect.dead": 1}, "led1.short_detect", "missed the short"
        yield {"address": 0x37 if chip == "lm36923h" else 0x38}, "chip.acknowledge", "address strap"
    if chip == "lm3630a":
        yield {"intn.open": 1}, "ovp.interrupt", "INTN"


def edges(chip):
    """(settings just inside, settings just outside, the measurement that then fails)."""
    for sign in (1, -1):
        inside, outside = (gains(chip, 1 + sign * (ACCURACY[chip] + each)) for each in (-0.005, 0.005))
        yield inside, outside, "led1.current"
        shift = OVP[chip][sign > 0]
        yield {"ovp.shift": shift - sign * 0.1}, {"ovp.shift": shift + sign * 0.1}, "ovp.threshold"
        for rail in ("vpos", "vneg") if chip in BIAS_CHIPS else ():
            yield {f"{rail}.gain": 1 + sign * 0.012}, {f"{rail}.gain": 1 + sign * 0.018}, f"{rail}.voltage"
    for n in STRINGS[chip]:
        others = gains(chip, 0.99)
        inside, outside = (others | {f"led{n}.gain": 0.99 * (1 + MISMATCH[chip] * k)} for k in (0.85, 1.1))
        yield inside, outside, "led.match"
    typical = TYPICAL_IDLE.get(chip, (1.2e-6, 1.2e-6))
    for key, most, usual, name in zip(
        ("vin.leak", "standby.leak"), IDLE[chip], typical, ("shutdown", "standby"), strict=True
    ):
        if (chip, name) != ("lm36923h", "shutdown"):  # its datasheet has no figure with HWEN low
            yield {key: most - usual - 0.2e-6}, {key: most - usual + 0.2e-6}, f"supply.{name}_current"


def full_plan_edges(chip):
    for n in STRINGS[chip]:
        key = f"led{n}.headroom"
        yield {key: 0.9 * HEADROOM[chip]}, {key: 1.1 * HEADROOM[chip]}, key, "headroom"
    yield {}, {"pwm.open": 1}, "pwm.", "pwm"
    if chip in BIAS_CHIPS:
        yield {"vpos.ohms": 0.22}, {"vpos.ohms": 0.28}, "vpos.load_regulation", "bias_regulation"
        yield {"vpos.dropout": 0.14}, {"vpos.dropout": 0.18}, "vpos.dropout", "bias_regulation"
        yield {"vpos.discharge": 250}, {"vpos.discharge": 290}, "vpos.discharge", "bias_discharge"
        yield {"vpos.discharge": 33}, {"vpos.discharge": 27}, "vpos.discharge", "bias_discharge"
        yield {"vneg.discharge": 18}, {"vneg.discharge": 22}, "vneg.discharge", "bias_discharge"
        yield {}, {"lcm_en1.open": 1}, "vpos.enable_pin", "bias_modes"
        yield {}, {"lcm_en2.open": 1}, "vneg.enable_pin", "bias_modes"


def each_chip(cases):
    return [pytest.param(chip, *case, id=f"{chip}-{case[:2]}") for chip in CHIPS for case in cases(chip)]


def attempt(runner, settings):
    runner.station.next_board = {"spread": 0, **settings}
    record = runner.run("SN1")
    assert_unharmed(record)
    return record


def assert_fails_on(record, name):
    assert record.outcome == "FAIL", record.reason
    assert record.failures[0].name.startswith(name), record.failures[0]
    assert record.calibration is None


@pytest.mark.parametrize(("chip", "settings", "name", "words"), each_chip(faults))
def test_a_fault_is_named_and_nothing_is_overstressed_even_going_on(chip, settings, name, words):
    with line(chip, keep_going=True) as runner:
        record = attempt(runner, settings)
    assert_fails_on(record, name)
    assert words in record.reason


@pytest.mark.parametrize(("chip", "inside", "outside", "name"), each_chip(edges))
def test_just_inside_passes_and_just_outside_fails(chip, inside, outside, name):
    with line(chip) as runner:
        assert attempt(runner, inside).reason == ""
        assert_fails_on(attempt(runner, outside), name)


@pytest.mark.parametrize(("chip", "inside", "outside", "name", "step"), each_chip(full_plan_edges))
def test_the_full_plan_judges_its_own_limits(chip, inside, outside, name, step):
    with line(shipped(chip, "full").only([step])) as runner:
        assert attempt(runner, inside).reason == ""
        assert_fails_on(attempt(runner, outside), name)


@pytest.mark.parametrize("chip", CHIPS)
@pytest.mark.parametrize("level", ["low", "high"])
def test_the_full_plan_names_every_stuck_brightness_bit(chip, level):
    with line(shipped(chip, "full")) as runner:
        for bit in range(8 if chip == "lm3630a" else 11):
            record = attempt(runner, {f"brightness.stuck_{level}": bit})
            assert record.outcome == "FAIL"
            assert f"led1.bit.{bit}" in [each.name for each in record.failures], record.reason


@pytest.mark.parametrize("chip", ["lm36274", "lm36923h", "lm3630a"])
@pytest.mark.parametrize("level", ["low", "high"])
def test_the_production_plan_passes_no_stuck_brightness_bit(chip, level):
    with line(chip) as runner:
        for bit in range(8 if chip == "lm3630a" else 11):
            assert_fails_on(attempt(runner, {f"brightness.stuck_{level}": bit}), ("led", "chip.brightness"))


@pytest.mark.parametrize(("chip", "outcome"), [("lm36923h", "PASS"), ("lm3630a", "FAIL")])
def test_matching_follows_each_chips_own_formula(chip, outcome):
    record = run_one(chip, {"spread": 0, "led1.gain": 1.008, "led2.gain": 0.992})
    assert record.outcome == outcome
    assert all(each.name.startswith("led.match") for each in record.failures)


@pytest.mark.parametrize(
    ("product", "fitted"),
    [(one, other) for one in CHIPS for other in CHIPS if one != other and {one, other} != set(BIAS_CHIPS)],
)
def test_the_wrong_chip_fails_before_anything_is_lit(product, fitted):
    record = run_one(product, {"chip": fitted, "spread": 0}, keep_going=True)
    assert_fails_on(record, "chip.")
    assert "wrong chip" in record.reason
    assert not [each for each in record.measurements if each.name.startswith(("led", "vpos"))]
    assert_unharmed(record)


def test_an_lm36273_in_place_of_an_lm36274_fails_on_its_missing_string():
    record = run_one("lm36274", {"chip": "lm36273"})
    assert_fails_on(record, "led4.")
    assert "LM36273" in record.reason


@pytest.mark.parametrize("chip", CHIPS)
def test_hwen_stuck_high_fails(chip):
    record = run_one(chip, {"hwen.stuck": 1, "spread": 0}, keep_going=True)
    assert record.outcome == "FAIL"
    assert "chip.hwen_reset" in [each.name for each in record.failures]


def test_an_open_string_is_traced_to_its_ball():
    assert run_one("lm36274", {"led2.open": 1}).reason == "LED2 open: check ball E1 and its trace"


def test_a_dead_ovp_comparator_fails_and_no_string_is_then_opened():
    record = run_one("lm36274", {"ovp.shift": 3}, keep_going=True)
    assert_fails_on(record, "ovp.threshold")
    assert {step.name: step.outcome for step in record.steps}["open_short"] == "SKIPPED"
    assert_unharmed(record)


def test_a_run_stops_at_the_first_failed_step_unless_told_to_go_on():
    settings = {"led1.gain": 1.1, "vpos.gain": 1.02}
    assert not [each for each in run_one("lm36274", settings).failures if each.name.startswith("vpos")]
    assert [
        each
        for each in run_one("lm36274", settings, keep_going=True).failures
        if each.name.startswith("vpos")
    ]
