"""The 33500B, wired to the PWM pin."""

from collections.abc import Callable
from random import Random

from .. import timing
from ..circuit.circuit import Circuit
from .scpi import OVERLOAD, VirtualInstrument, boolean, choice, first, number


def _volts(text: str) -> float:
    return number(text, -10.0, 10.0)


class Virtual33500B(VirtualInstrument):
    identity = "Agilent Technologies,33511B,SIM33500001,3.05-1.19-2.00-52-00"

    def __init__(self, circuit: Circuit, rng: Random) -> None:
        super().__init__(circuit, rng)
        self.reset()
        shapes = ("SINusoid", "SQUare", "PULSe", "DC")
        self._setting("[:SOURce#]:FUNCtion", "shape", lambda text: choice(text, shapes))
        self._setting("[:SOURce#]:FREQuency", "hertz", lambda text: number(text, 1e-6, 20e6))
        self._setting("[:SOURce#]:VOLTage:HIGH", "high", _volts)
        self._setting("[:SOURce#]:VOLTage:LOW", "low", _volts)
        self._setting("[:SOURce#]:VOLTage", "amplitude", lambda text: number(text, 0.001, 20.0))
        self._setting("[:SOURce#]:VOLTage:OFFSet", "offset", _volts)
        for shape in ("SQUare", "PULSe"):
            self._setting(
                f"[:SOURce#]:FUNCtion:{shape}:DCYCle", "duty", lambda text: number(text, 0.01, 99.99)
            )
        self._setting(":OUTPut#[:STATe]", "output", boolean)
        self.on(":OUTPut#:LOAD", self._set_load)
        self.on(":OUTPut#:LOAD?", lambda *_: self.show(self.load))

    def _setting(self, pattern: str, name: str, parse: Callable[[str], object]) -> None:
        self.setting(pattern, lambda _: self, name, parse, lambda _: self._drive())

    def reset(self) -> None:
        self.shape, self.hertz, self.duty, self.output = "SIN", 1000.0, 50.0, False
        self.high, self.low, self.load = 0.05, -0.05, 50.0
        self._drive()

    @property
    def amplitude(self) -> float:
        return self.high - self.low

    @amplitude.setter
    def amplitude(self, volts: float) -> None:
        self.high, self.low = self.offset + volts / 2, self.offset - volts / 2

    @property
    def offset(self) -> float:
        return (self.high + self.low) / 2

    @offset.setter
    def offset(self, volts: float) -> None:
        self.high, self.low = volts + self.amplitude / 2, volts - self.amplitude / 2

    @property
    def _open_circuit(self) -> float:
        """The ratio of the voltage at a logic pin to the setting. The source impedance is always 50 Ω."""
        return 1 + 50 / self.load

    def _set_load(self, arguments: list[str], _: int) -> None:
        text, before = first(arguments), self._open_circuit
        self.load = OVERLOAD if text.upper() in ("INF", "INFINITY") else number(text, 1.0, 10e3)
        # The output stays as it is; the settings are rescaled to describe it.
        self.high, self.low = (level * before / self._open_circuit for level in (self.high, self.low))

    def _drive(self) -> None:
        fixture = self.circuit.fixture
        if self.output != (fixture.generator is not None):
            self.clock.spend_about(timing.GENERATOR_OUTPUT)
        high, low = (self.offset, self.offset) if self.shape == "DC" else (self.high, self.low)
        high, low = high * self._open_circuit, low * self._open_circuit
        if self.output and low < -0.3 and self.circuit.board:
            self.circuit.overstress.report("absolute maximum exceeded on PWM", f": {low:.2f} V")
        duty = 1.0 if low > 0.4 else 0.0 if high <= 0.4 else 0.5 if self.shape == "SIN" else self.duty / 100
        with self.circuit.change():
            fixture.generator = (duty, self.hertz, high) if self.output else None
