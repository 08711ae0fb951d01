"""PyMeasure's drivers, unmodified, against `station sim serve`."""

import contextlib
import json
import subprocess
import time

import pytest
from pymeasure.instruments.agilent import Agilent33500
from pymeasure.instruments.keithley import Keithley2400, Keithley2450, KeithleyDMM6500
from pyvisa import ResourceManager

from tests.harness import STATION

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")
ENDS = {"read_termination": "\n", "write_termination": "\n"}


@pytest.fixture
def connect():
    command = [*STATION, "sim", "serve", "--product", "lm36274", "--sim-bench", "keithley"]
    with contextlib.ExitStack() as stack:
        server = stack.enter_context(
            subprocess.Popen([*command, "--sim-set=vin.leak=0.002"], stdout=subprocess.PIPE)
        )
        stack.callback(server.terminate)
        addresses = json.loads(server.stdout.readline())
        assert set(addresses) == {"supply", "force", "dmm", "switch", "pwm"}

        def open_one(role, driver=None):
            if driver is None:
                return stack.enter_context(ResourceManager("@py").open_resource(addresses[role], **ENDS))
            instrument = driver(addresses[role], visa_library="@py", **ENDS)
            stack.callback(instrument.adapter.close)
            return instrument

        yield open_one


def test_a_2450_powers_the_board_and_a_dmm6500_sees_it(connect):
    supply, meter = connect("supply", Keithley2450), connect("dmm", KeithleyDMM6500)
    supply.reset()
    supply.apply_voltage(compliance_current=0.01)
    supply.source_voltage = 3.6
    supply.measure_current()
    supply.enable_source()
    time.sleep(0.1)
    assert supply.current == pytest.approx(0.002, rel=0.02)
    assert connect("switch").query("ROUT:CLOS (@113);*OPC?") == "1"
    meter.measure_voltage(max_voltage=10)
    assert meter.voltage == pytest.approx(3.6, abs=0.01)
    supply.shutdown()
    assert not supply.check_errors()
    assert not meter.check_errors()


def test_a_2400_drives_the_bleeder(connect):
    force = connect("force", Keithley2400)
    assert connect("switch").query("ROUT:CLOS (@213,217);*OPC?") == "1"
    force.reset()
    force.apply_voltage(compliance_current=0.1)
    force.source_voltage = 10.1
    force.measure_current()
    force.enable_source()
    time.sleep(0.1)
    assert force.current == pytest.approx(10.1 / (1000 + 10), rel=0.01)  # the bleeder and the series resistor
    force.shutdown()
    assert not force.check_errors()


def test_a_33500_makes_a_square_wave(connect):
    generator = connect("pwm", Agilent33500)
    generator.output_load = "INF"
    generator.shape = "SQU"
    generator.frequency = 2000
    generator.voltage_high = 1.8
    generator.voltage_low = 0
    generator.square_dutycycle = 25
    generator.output = True
    assert (generator.shape, generator.frequency, generator.square_dutycycle) == ("SQU", 2000, 25)
    assert (generator.amplitude, generator.offset, generator.output) == (1.8, 0.9, True)
    assert not generator.check_errors()


def test_the_grammar_and_the_error_queue(connect):
    meter = connect("dmm")
    assert float(meter.query("sense:voltage:dc:range 10;NPLCycles 0.2;:VOLT:NPLC?")) == 0.2
    meter.write("VOLT:RANGG 10")
    assert meter.query("SYST:ERR?").startswith("-113")
    assert meter.query("SYST:ERR?").startswith("0")
