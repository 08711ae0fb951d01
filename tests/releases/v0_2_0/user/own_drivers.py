"""A driver of each kind, with the fields that 0.2.0 added to an SMU's `setup`."""

from typing import ClassVar

from instruments import Generator, Multimeter, SourceMeter, Switch

SHARED_HEADERS = {
    "output": ":OUTP",
    "level": ":SOUR:VOLT:LEV",
    "source_range": ":SOUR:VOLT:RANG",
    "range": ":SENS:CURR:RANG",
    "nplc": ":SENS:CURR:NPLC",
    "read": ":READ?",
}


class Force(SourceMeter):
    models = ("2400",)
    envelope = ((21.0, 1.05), (210.0, 0.105))
    current_ranges: ClassVar = {
        1e-4: (2.5e-4, 6e-9),
        1e-3: (2.7e-4, 60e-9),
        1e-2: (3.5e-4, 600e-9),
        1e-1: (5.5e-4, 6e-6),
        1.0: (2.2e-3, 570e-6),
    }
    setup = (
        ":OUTP OFF",
        ":ROUT:TERM {terminals}",
        ":SYST:LFR {hz}",
        ":OUTP:SMOD HIMP",
        ":SOUR{c}:FUNC VOLT",
        ":SOUR:VOLT:RANG:AUTO 0",
        ':SENS:FUNC "CURR"',
        ":SENS:CURR:RANG:AUTO 0",
        ":FORM:ELEM CURR",
    )
    headers: ClassVar = {
        **SHARED_HEADERS,
        "limit": ":SENS:CURR:PROT",
        "sense": ":SYST:RSEN",
        "limited": ":SENS:CURR:PROT:TRIP?",
    }

    def interlock_closed(self):
        return True


class Meter(Multimeter):
    models = ("DMM6500",)
    ranges: ClassVar = {0.1: (30e-6, 35e-6), 1.0: (25e-6, 6e-6), 10.0: (25e-6, 5e-6), 100.0: (40e-6, 6e-6)}
    setup = (':SENS:FUNC "VOLT:DC"', ":SENS:VOLT:RANG:AUTO 0", ":SENS:VOLT:AZER 1")


class Mainframe(Switch):
    models = ("34970A",)

    def move(self, *, opening=(), closing=()):
        super().move(opening=opening)
        super().move(closing=closing)


class Pulser(Generator):
    models = ("33500B", "33509B", "33511B", "33521B", "33522B")
