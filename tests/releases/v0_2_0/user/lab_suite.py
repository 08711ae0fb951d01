"""A user's pytest file for an LM36274. Its name keeps the project's own suite from collecting it."""

import pytest

from instruments import Bench, Chip, Reading, Refused
from sequences import BoardTest

pytestmark = pytest.mark.station_needs("lm36274", "lm36273", "sim")


def test_start_up(bench, dut, check):
    assert isinstance(bench, Bench) and isinstance(dut, Chip)
    dut.write_register(0x08, 0x1F)
    dut.write_register(0x09, 0x9E)
    bench.wait(0.1)
    first, second = bench.led_current(1), bench.led_current(2)
    assert isinstance(first, Reading) and first.unit == "A" and 0 < first.uncertainty < first.value
    check(first, "led1.current.lin_max")
    check(first + second, "pair", low=0.05, high=0.07)
    check(first - second, "difference", low=-0.002, high=0.002)
    check((first * 2 / second).value, "ratio", low=1.8, high=2.2, unit="")
    check(bench.voltage("vpos"), "vpos", low=5.3, high=5.7)
    check(bench.supply_current(), "vin.current", low=0.1, high=1)
    with bench.load("vpos", 0.02):
        check(bench.voltage("vpos"), "vpos.loaded", low=5.3, high=5.7)
    with bench.open_string(1):
        bench.wait(0.1)
        check(bench.led_current(1), "led1.opened", high=1e-4)


@pytest.mark.station_needs("vpos", "vneg", "led4", "pwm")
def test_registers_pins_and_sources(bench, dut):
    dut.write_field("vpos", 28)
    assert dut.read_field("vpos") == dut.read_register(0x0D) == 28
    dut.reset()
    assert dut.read_field("vpos") == 30
    bench.set_supply(volts=3.8, limit=0.5)
    bench.set_pwm(duty=0.5, hertz=10_000)
    bench.set_pin("lcm_en1", True)
    bench.wait(0.1)
    assert bench.voltage("vin").value == pytest.approx(3.8, abs=0.05)
    with bench.short_string(2):
        assert abs(bench.led_current(2).value) < 1e-4
    with bench.force("led1", limit=0.001, ceiling=2) as smu:
        smu.set(volts=1.0)
        assert abs(smu.current().value) < 1e-4
    with pytest.raises(Refused):
        bench.set_supply(9, 0.5)


def test_a_production_step(check):
    check.step("bias_accuracy")


@pytest.mark.station_fault("led1.gain=1.2")
def test_fails_on_a_bright_string(bench, dut, check):
    dut.write_register(0x08, 0x1F)
    bench.wait(0.1)
    check(bench.led_current(1), "led1.current.lin_max")


@pytest.mark.station_needs("eeprom")
def test_skips_without_an_eeprom(dut):
    raise AssertionError("this board has no EEPROM")


def test_the_fixtures_longer_names(station_bench, station_dut, station_check):
    assert isinstance(station_bench, Bench) and isinstance(station_dut, Chip)
    station_check(station_bench.voltage("vin"), "vin", low=3.5, high=3.7)


def test_what_an_own_step_is_handed(station_test):
    assert isinstance(station_test, BoardTest)
    assert station_test.serial and dict(station_test.meta) == {}
    station_test.chip.write_register(0x08, 0x1F)
    station_test.bench.wait(0.1)
    assert station_test.record("led2.current.lin_max", station_test.bench.led_current(2))
    assert not station_test.i2c(0x48).is_present()
    station_test.attach("scope.bin", b"\x00\x01")
