"""Run with: pytest --station-sim --station-product lm36274"""

import pytest

pytestmark = pytest.mark.station_needs("lm36274", "lm36273")

# A firmware's start-up: full brightness, then the backlight and three strings on.
FIRMWARE = [(0x04, 0x07), (0x05, 0xFF), (0x08, 0x17)]


def test_the_firmware_lights_the_strings(bench, dut, check):
    for address, value in FIRMWARE:
        dut.write_register(address, value)
    bench.wait(0.01)
    for n in (1, 2, 3):
        check(bench.led_current(n), f"led{n}.current.lin_max")


def test_nothing_lights_without_the_enable_write(bench, dut, check):
    for address, value in FIRMWARE[:-1]:
        dut.write_register(address, value)
    bench.wait(0.01)
    check(bench.led_current(1), "led1.dark", high=1e-6)


@pytest.mark.station_needs("vpos")
def test_vpos_holds_under_load(bench, dut, check):
    dut.write_field("lcm_out", 36)  # 5.8 V
    dut.write_field("vpos", 28)  # 5.4 V
    dut.write_field("vpos_en", 1)
    dut.write_field("lcm_en", 4)
    bench.wait(0.01)
    with bench.load("vpos", 0.05):
        check(bench.voltage("vpos"), "vpos.voltage.5v4")


@pytest.mark.station_fault("led2.open=1")
def test_an_open_string_raises_the_ovp_flag(bench, dut):
    for address, value in FIRMWARE:
        dut.write_register(address, value)
    bench.wait(0.01)
    assert dut.read_field("bl_ovp_flag") == 1


def test_the_ovp_thresholds_as_production_measures_them(check):
    check.step("ovp_thresholds")
