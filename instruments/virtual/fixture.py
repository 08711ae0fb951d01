"""The reference fixture as built: its relays, its LED strings and the SMUs' terminals."""

import math
from dataclasses import dataclass, field
from random import Random

STRINGS = (1, 2, 3, 4)
MUX = {
    **{100 + n: f"shunt{n}" for n in STRINGS},
    **{104 + n: f"led{n}" for n in STRINGS},
    **{109: "bl_out", 110: "lcm_out", 111: "vpos", 112: "vneg", 113: "vin"},
}
OPEN = {n: 200 + n for n in STRINGS}
SHORT = {n: 204 + n for n in STRINGS}
FORCE = {**{208 + n: f"led{n}" for n in STRINGS}, 213: "bl_out", 214: "lcm_out", 215: "vpos", 216: "vneg"}
BLEEDER = 217
BLEEDER_OHMS = 1000.0
HWEN, LCM_EN1, LCM_EN2, PWM, INTN, BOARD_PRESENT = (1 << bit for bit in range(6))  # AC0 to AC5
LOGIC_VOLTS = 1.8
HUM_VOLTS = 80e-6  # guess: peak mains pick-up at the multimeter

# A white LED: 2.6 V at 100 µA and 3.2 V at 30 mA.
_SLOPE = 0.07
_SATURATION = 1e-4 * math.exp(-2.6 / _SLOPE)
_LED_OHMS = 6.7


@dataclass
class LedString:
    """LEDs in series with a shunt."""

    shunt_ohms: float
    leds: int
    scale: float  # of the LEDs' forward voltage

    def volts(self, amps: float) -> float:
        junctions = self.leds * self.scale * _SLOPE * math.log1p(amps / _SATURATION)
        return junctions + amps * (self.shunt_ohms + self.leds * _LED_OHMS)

    def amps(self, volts: float, extra_ohms: float = 0.0) -> float:
        slope = self.leds * self.scale * _SLOPE
        ohms = self.shunt_ohms + self.leds * _LED_OHMS + extra_ohms
        if volts < slope * 25:  # under a nanoampere
            return 0.0
        # Newton's method on ln(I), from above, where it converges without overshoot.
        x = min(volts / slope, math.log(volts / ohms / _SATURATION))
        for _ in range(50):
            drop = ohms * _SATURATION * math.exp(x)
            step = (slope * x + drop - volts) / (slope + drop)
            x -= step
            if abs(step) < 1e-9:
                break
        return _SATURATION * math.exp(x)


@dataclass
class Terminals:
    """An SMU's output: a voltage behind a resistance, up to a current limit."""

    series_ohms: float = 0.0
    connected: bool = False  # on, or off in a mode that holds 0 V
    on: bool = False
    high_capacitance: bool = False
    volts: float = 0.0
    limit: float = 1e-4
    amps: float = 0.0  # what flows
    seen: float = 0.0  # what its ammeter has settled to so far
    tau: float = 1e-5
    at: float = 0.0  # the voltage on the net

    @property
    def ohms(self) -> float:
        return self.series_ohms + 0.01

    def gives(self, volts: float) -> float:
        return max(-self.limit, min(self.limit, (self.volts - volts) / self.ohms))


@dataclass
class Fixture:
    strings: dict[int, LedString]
    offsets: dict[str, float]  # each multiplexer channel's thermal EMF
    supply: Terminals = field(default_factory=Terminals)
    force: Terminals = field(default_factory=Terminals)
    closed: set[int] = field(default_factory=set)
    gpio: int = 0
    generator: tuple[float, float, float] | None = None  # duty, hertz and high level, while it is on
    meter_ohms: float = 1e7

    @classmethod
    def build(cls, rng: Random, leds: int, shunt_ohms: dict[int, float]) -> "Fixture":
        strings = {
            n: LedString(
                shunt_ohms.get(n, 100.0) * (1 + rng.uniform(-1e-4, 1e-4)), leds, rng.uniform(0.995, 1.005)
            )
            for n in STRINGS
        }
        return cls(strings, {net: rng.uniform(-3e-6, 3e-6) for net in MUX.values()})

    def metered(self) -> list[str]:
        return [MUX[channel] for channel in self.closed if channel in MUX]

    def forced(self) -> list[str]:
        return [FORCE[channel] for channel in self.closed if channel in FORCE]
