"""A board's calibration constants as a binary block and as a C header. docs/calibration.md has the layout."""

import struct
import zlib
from datetime import datetime
from typing import Any

FORMAT = 1
_BODY = struct.Struct("<4sHBBHBBB3xIH2xI8i")
BLOCK_BYTES = _BODY.size + 4  # with its CRC-32
_PARTS = ("led", "vpos", "vneg")


def _fields(constants: dict[str, Any]) -> dict[str, int]:
    """Return the block's numbers, in the block's order. Whatever was not calibrated is zero."""
    led, vpos, vneg = (constants.get(part, {}) for part in _PARTS)
    strings = led.get("strings", {})
    present = [bool(led), bool(vpos), bool(vneg), led.get("full_scale") is not None]
    fields = {
        "FORMAT": FORMAT,
        "STRINGS": sum(1 << int(n) - 1 for n in strings),
        "FLAGS": sum(flag << bit for bit, flag in enumerate(present)),
        "BRIGHTNESS_CODE": led.get("code", 0),
        "FULL_SCALE_CODE": led.get("full_scale") or 0,
        "VPOS_CODE": vpos.get("code", 0),
        "VNEG_CODE": vneg.get("code", 0),
        "LED_TARGET_UA": round(led.get("target", 0) * 1e6),
        "RAIL_TARGET_MV": round(abs((vpos or vneg).get("target", 0)) * 1e3),
        "TIME": int(datetime.fromisoformat(constants["calibrated_at"]).timestamp()),
    }
    for n in "1234":
        line = strings.get(n, {"gain": 0, "offset": 0})
        fields |= {
            f"LED{n}_GAIN_PPM": round(line["gain"] * 1e6),
            f"LED{n}_OFFSET_NA": round(line["offset"] * 1e9),
        }
    return fields


def to_block(constants: dict[str, Any]) -> bytes:
    body = _BODY.pack(b"BLCL", *_fields(constants).values())
    return body + zlib.crc32(body).to_bytes(4, "little")


def to_header(constants: dict[str, Any]) -> str:
    # Octal escapes keep any serial as text: no quote, comment mark or trigraph survives.
    plain = b"-_. "
    serial = "".join(
        chr(byte) if bytes([byte]).isalnum() or byte in plain else f"\\{byte:03o}"
        for byte in constants["serial"].encode()
    )
    block = to_block(constants)
    rows = (
        ", ".join(f"0x{byte:02X}" for byte in block[start : start + 16])
        for start in range(0, BLOCK_BYTES, 16)
    )
    return "\n".join(
        [
            f"/* Calibration constants for one {constants['chip'].upper()} board, from backlight-station. */",
            "#ifndef BACKLIGHT_CAL_H\n#define BACKLIGHT_CAL_H\n",
            f'#define BACKLIGHT_CAL_SERIAL "{serial}"',
            *(f"#define BACKLIGHT_CAL_{name} ({value})" for name, value in _fields(constants).items()),
            "#define BACKLIGHT_CAL_BLOCK { \\",
            *(f"    {row}, \\" for row in rows),
            "}\n\n#endif\n",
        ]
    )
