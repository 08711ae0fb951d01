"""The keys of --sim-set: defects of the board and faults of the station."""

import difflib
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from .chips import MODELS
from .chips.base import Silicon

_SWITCH = (0, 1)
_COUNT = (1, 1e9)
_GAIN = (0.0, 2.0)

# By key: the range of its value. Whole-number bounds ask for a whole number.
_KEYS: dict[str, tuple[float, float]] = {
    "spread": (0.0, 5.0),
    "address": (0, 127),
    "ovp.shift": (-10.0, 10.0),
    "vin.leak": (0.0, 10.0),
    "standby.leak": (0.0, 10.0),
    "brightness.stuck_low": (0, 10),
    "brightness.stuck_high": (0, 10),
    **{f"led{n}.gain": _GAIN for n in range(1, 5)},
    **{f"led{n}.headroom": (0.001, 2.0) for n in range(1, 5)},
    **{f"led{n}.bridge": (1, 4) for n in range(1, 5)},
    **{f"led{n}.{fault}": _SWITCH for n in range(1, 5) for fault in ("open", "short")},
    **{f"{rail}.gain": _GAIN for rail in ("vpos", "vneg")},
    **{f"{rail}.weak": (0.001, 1.0) for rail in ("vpos", "vneg")},
    **{f"{rail}.ohms": (0.001, 100.0) for rail in ("vpos", "vneg")},
    **{f"{rail}.dropout": (0.001, 2.0) for rail in ("vpos", "vneg")},
    **{f"{rail}.discharge": (0.1, 1e9) for rail in ("vpos", "vneg")},
    **{f"{net}.short": _SWITCH for net in ("vin", "vpos", "vneg")},
    **{f"{pin}.open": _SWITCH for pin in ("hwen", "pwm", "lcm_en1", "lcm_en2", "intn")},
    **{f"{line}.stuck": _SWITCH for line in ("sda", "scl", "hwen")},
    **{f"{detector}_detect.dead": _SWITCH for detector in ("open", "short", "bias")},
    **dict.fromkeys(("board.absent", "eeprom.absent", "eeprom.protected"), _SWITCH),
    **dict.fromkeys(("interlock.open", "pwm.absent", "supply.tsp"), _SWITCH),
    **dict.fromkeys(("dmm.timeout_at", "dmm.late_at", "dmm.garble_at", "dmm.overload_at"), _COUNT),
    **dict.fromkeys(("supply.drop_at", "supply.restart_at", "supply.dead_at", "switch.drop_at"), _COUNT),
    **dict.fromkeys(("usb.unplug_at", "usb.late_at", "i2c.nack_at"), _COUNT),
    **{f"shunt{n}.error": (-0.5, 0.5) for n in range(1, 5)},
    **{f"shunt{n}.offset": (-0.01, 0.01) for n in range(1, 5)},
    "relay.stuck": (101, 220),
}


@dataclass(frozen=True)
class Settings:
    chip: str
    values: dict[str, float] = field(default_factory=dict)

    @classmethod
    def parse(cls, chip: str, given: Mapping[str, object]) -> "Settings":
        """Raises ValueError, naming the key."""
        texts = {key.strip().lower(): str(value).strip() for key, value in given.items()}
        chip = texts.pop("chip", chip).lower()
        if chip not in MODELS:
            raise ValueError(f"chip={chip}: the virtual chips are {', '.join(MODELS)}")
        settings = cls(chip, {key: _value(key, text) for key, text in texts.items()})
        for key, value in settings.values.items():
            if lack := _lack(chip, key, value):
                raise ValueError(f"{key}: the {chip.upper()} has no {lack}")
        return settings

    def on(self, key: str) -> bool:
        return bool(self.values.get(key))

    def whole(self, key: str) -> int | None:
        return int(self.values[key]) if key in self.values else None

    def by_string(self, name: str) -> dict[int, float]:
        return {n: self.values[key] for n in range(1, 5) if (key := f"led{n}.{name}") in self.values}

    def _by_rail(self, name: str) -> dict[str, float]:
        return {
            rail: self.values[key] for rail in ("vpos", "vneg") if (key := f"{rail}.{name}") in self.values
        }

    def silicon(self) -> Silicon:
        return Silicon(
            spread=self.values.get("spread", 1.0),
            led_gain=self.by_string("gain"),
            led_headroom=self.by_string("headroom"),
            ovp_shift=self.values.get("ovp.shift"),
            standby_leak=self.values.get("standby.leak", 0.0),
            stuck_low=self.whole("brightness.stuck_low"),
            stuck_high=self.whole("brightness.stuck_high"),
            open_detect_dead=self.on("open_detect.dead"),
            short_detect_dead=self.on("short_detect.dead"),
            bias_detect_dead=self.on("bias_detect.dead"),
            rail_gain=self._by_rail("gain"),
            rail_limit=self._by_rail("weak"),
            rail_ohms=self._by_rail("ohms"),
            rail_dropout=self._by_rail("dropout"),
            rail_discharge=self._by_rail("discharge"),
        )


def _value(key: str, text: str) -> float:
    if key not in _KEYS:
        close = difflib.get_close_matches(key, [*_KEYS, "chip"], n=1)
        raise ValueError(
            f"{key!r} is not a key of the virtual bench" + (f"; try {close[0]}" if close else "")
        )
    low, high = _KEYS[key]
    try:
        word = text.lower()
        value = float(int(word, 16) if word.startswith("0x") else {"true": 1, "false": 0}.get(word, word))
    except ValueError:
        value = math.nan
    whole = isinstance(low, int)
    if not low <= value <= high or (whole and not value.is_integer()):
        raise ValueError(f"{key}={text}: give a {'whole ' if whole else ''}number from {low:g} to {high:g}")
    return value


def _lack(chip: str, key: str, value: float) -> str:
    model = MODELS[chip]
    if match := re.match(r"led(\d)", key):
        highest = max(int(match[1]), int(value) if key.endswith("bridge") else 0)
        return f"LED{highest}" if highest > model.string_count else ""
    if key.startswith(("vpos", "vneg", "lcm_", "bias_")) and not model.has_rails:
        return "bias rails"
    if key == "short_detect.dead" and value and not model.has_short_detector:
        return "LED short detector"
    if key.startswith("brightness") and value >= model.brightness_bits:
        return f"brightness bit {value:g}"
    if key == "address" and value not in model.addresses:
        return f"address {int(value):#04x}"
    if key == "intn.open" and chip != "lm3630a":
        return "INTN pin"
    return ""
