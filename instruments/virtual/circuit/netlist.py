"""What is joined to what on one board, its bad solder included.

A net has its plain name, such as "vpos". The chip's side of that net's joint is "vpos.pin".
"""

from collections.abc import Iterable
from dataclasses import dataclass

from ..chips import MODELS
from ..settings import Settings

GROUND = "gnd"
OPTIONAL_PINS = ("pwm", "lcm_en1", "lcm_en2", "intn")
SHORTABLE = ("vin", "bl_out", "lcm_out", "vpos", "vneg")
_BREAKABLE = ("hwen", *OPTIONAL_PINS, "led1", "led2", "led3", "led4")


@dataclass(frozen=True)
class Layout:
    """How a good board is wired."""

    strings: tuple[int, ...]
    address: int
    hwen_tied: bool = False
    pins: tuple[str, ...] = OPTIONAL_PINS  # those that are brought out
    leds: int = 5  # in each string


class Netlist:
    def __init__(self, settings: Settings, layout: Layout) -> None:
        model, on = MODELS[settings.chip], settings.on
        balls = model.balls
        left_in = {net for net in OPTIONAL_PINS if net not in layout.pins}
        # Inputs that the board itself holds at a level, and the net that holds each.
        self.straps = {"sel": "vin" if layout.address in model.addresses[1:] else GROUND}
        if layout.hwen_tied:
            self.straps["hwen"] = "vin"
        if "pwm" in left_in and not model.has_pull_downs:
            self.straps["pwm"] = GROUND
        self.unused = {"nc", *(f"led{n}" for n in range(1, 5) if n not in layout.strings)}
        self.unused |= left_in - self.straps.keys()

        soldered = {net for ball, net in balls.items() if ball not in settings.open_balls}
        soldered -= self.unused | {net for net in _BREAKABLE if on(f"{net}.open")}
        self.open = set(balls.values()) - soldered
        self._names = {GROUND, "led1", "led2", "led3", "led4"}
        self._names |= {name for net in balls.values() for name in (net, f"{net}.pin")}

        joints = [(self.straps.get(net, net), f"{net}.pin") for net in soldered]
        joints += [(net, GROUND) for net in balls.values() if net.endswith(GROUND)]
        joints += [(net, GROUND) for net in SHORTABLE if on(f"{net}.short")]
        joints += [(f"{balls[one]}.pin", f"{balls[other]}.pin") for one, other in settings.bridged_balls]
        joints += [(f"led{n}.pin", f"led{int(m)}.pin") for n, m in settings.by_string("bridge").items()]
        for fault, net in (("short", "bl_out"), ("ground", GROUND)):
            joints += [(f"led{n}.pin", net) for n, value in settings.by_string(fault).items() if value]
        shorted = settings.by_string("leds_shorted")
        joints += [(f"led{n}", "bl_out") for n, count in shorted.items() if count == layout.leds]
        parts = (
            ("c+", "c-", on("fly.short")),
            ("sw", "vin", not on("inductor.open")),  # an inductor is a wire, to DC
            ("lcm_sw", "vin", not on("lcm_inductor.open")),
            ("sw", "bl_out", on("diode.short")),
        )
        self._joints = joints + [(one, other) for one, other, made in parts if made and one in self._names]

    def groups(self, relays: Iterable[tuple[str, str]] = ()) -> dict[str, frozenset[str]]:
        """Return, for each name, all that it is joined to with these contacts of the fixture closed."""
        groups = {name: frozenset([name]) for name in self._names}
        for one, other in (*self._joints, *relays):
            joined = groups[one] | groups[other]
            groups.update(dict.fromkeys(joined, joined))
        return groups
