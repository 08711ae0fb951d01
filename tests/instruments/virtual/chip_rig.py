"""A chip model on its own, with its pins and its bus in the test's hands."""

from dataclasses import replace
from random import Random
from typing import Any

import pytest

from instruments.virtual.chips import MODELS
from instruments.virtual.chips.base import Drive, Pins, Sense, Silicon

MS = 1e-3
every_chip = pytest.mark.parametrize("name", MODELS)


class Rig:
    """Steps a model as the circuit does, with healthy pins except where `forced` says otherwise."""

    def __init__(self, name: str, seed: int = 0, spread: float = 0.0, **silicon: Any) -> None:
        self.name = name
        self.reports: list[str] = []
        self.chip = MODELS[name](Random(seed), Silicon(spread=spread, **silicon), self.reports.append)
        self.now = 0.0
        self.pins = Pins()
        self.forced: dict[str, Any] = {}
        self.set_pins(powered=True, hwen=True)
        self.wait(1 * MS)

    @property
    def drive(self) -> Drive:
        return self.chip.drive(self.now)

    @property
    def amps(self) -> list[float]:
        return [sink.amps for sink in self.drive.sinks]

    def set_pins(self, **changes: Any) -> None:
        self.pins = replace(self.pins, **changes)
        self.chip.set_pins(self.pins, self.now)

    def write(self, *pairs: tuple[int, int]) -> None:
        for register, value in pairs:
            self.chip.write(register, value, self.now)

    def read(self, register: int) -> int:
        return self.chip.read(register, self.now)

    def step(self, seconds: float) -> None:
        self.now += seconds
        drive = self.drive
        healthy = Sense(
            vin=3.6,
            bl_out=16.0 if drive.boost else 3.3,
            pins=[drive.headroom if sink.amps else 0.0 for sink in drive.sinks],
            over_voltage=False,
            over_current=False,
            lcm_out=drive.lcm_out or 0.0,
            vpos=drive.vpos.volts or 0.0,
            vneg=drive.vneg.volts or 0.0,
            vpos_limited=False,
        )
        self.chip.sense(replace(healthy, **self.forced), self.now)

    def wait(self, seconds: float, **forced: Any) -> None:
        """It stops stepping as soon as the model allows, so a timer that forgets `busy_until` fails."""
        self.forced = forced
        end, step = self.now + seconds, 0.1 * MS
        while self.now < end - 1e-12:
            self.step(min(step, end - self.now))
            step *= 2
            if self.now >= self.chip.busy_until:
                break
        self.now = end

    def enable(self, code: int | None = None, exponential: bool = False) -> None:
        """All strings under I²C control, by default at full scale."""
        if self.name == "lm3630a":
            self.write((0x05, 0x14), (0x06, 0x14), (0x00, 0x06 if exponential else 0x1E))
            self.wait(2 * MS)
            self.write((0x03, code or 255), (0x04, code or 255))
            return
        high, low = divmod(code or 2047, 8)
        if self.name == "lm36923h":
            self.write((0x10, 0x01), (0x11, 0x80 * exponential), (0x18, low), (0x19, high), (0x10, 0x0F))
        else:
            self.write((0x02, 0x20 if exponential else 0x28), (0x04, low), (0x05, high))
            self.write((0x08, 0x1F if self.name == "lm36274" else 0x17))


def lit(name: str, code: int | None = None, exponential: bool = False, **silicon: Any) -> Rig:
    rig = Rig(name, **silicon)
    rig.enable(code, exponential)
    rig.wait(10 * MS)
    return rig


def biased(*setup: tuple[int, int], **silicon: Any) -> Rig:
    rig = Rig("lm36274", **silicon)
    rig.write(*setup, (0x09, 0x9E))
    rig.wait(10 * MS)
    return rig


def linear_3627x(code: float) -> float:
    return 45.37e-6 + 14.63e-6 * code


def linear_36923h(code: float) -> float:
    return 37.806e-6 + 12.195e-6 * code
