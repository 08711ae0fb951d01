from typing import ClassVar

from instruments import Generator, Multimeter, StationFault


class Meter(Multimeter):
    models = ("34461A",)
    ranges: ClassVar = {0.1: (50e-6, 35e-6), 1.0: (40e-6, 7e-6), 10.0: (35e-6, 5e-6), 100.0: (45e-6, 6e-6)}
    setup = (':SENS:FUNC "VOLT"', ":SENS:VOLT:DC:RANG:AUTO OFF", ":SENS:VOLT:DC:ZERO:AUTO ON")

    def read(self, range_, nplc):
        settings = (f":SENS:VOLT:DC:RANG {range_}", f":SENS:VOLT:DC:NPLC {nplc}")
        (volts,) = self.link.send(*settings, (":READ?", float))
        return volts if abs(volts) < 1e30 else None


class Pulser(Generator):
    models = ("33500B", "33509B", "33511B", "33521B", "33522B")

    def configure(self):
        self.link.send(":OUTP:LOAD INF")
        self.switch_off()

    def switch_off(self):
        if self.link.send(":OUTP 0", (":OUTP?", float)) != [0.0]:
            raise StationFault("the generator is still on")
