"""LM36274 and LM36273: backlight with LCD bias."""

from collections.abc import Collection
from typing import ClassVar, Literal

from ..reading import Reading, mean
from .chip import ElevenBitDriver, Lighting
from .registers import Register, register

BiasMode = Literal["normal", "auto_sequence", "wake1", "wake2"]

_BIAS_MODES = {"normal": 0b100, "auto_sequence": 0b101, "wake1": 0b110, "wake2": 0b111}
_ENABLE, _BIAS, _FLAGS = 0x08, 0x09, 0x0F


def _registers(strings: int) -> tuple[Register, ...]:
    """Section 7.6. On the LM36273 the fourth string's bits are reserved."""
    enables = {f"led{n}_en": n - 1 for n in range(1, strings + 1)}
    feedback = {f"led{n}_feedback_disable": n + 2 for n in range(1, strings + 1)}
    return (
        register(0x01, "revision", 0x01, known=0x03, access="r", device_revision=(7, 2), vendor=(1, 0)),
        register(
            0x02,
            "bl_config_1",
            0x28,
            bl_ovp=(7, 5),
            ovp_mode=4,
            bled_map=3,
            pwm_config=2,
            pwm_ramp=1,
            pwm_enable=0,
        ),
        register(
            0x03,
            "bl_config_2",
            0x8D,
            bl_boost_frequency=7,
            led_current_ramp=(6, 3),
            pwm_sample=2,
            pwm_hyst=(1, 0),
        ),
        register(0x04, "brightness_lsb", 0x07, brt_lsb=(2, 0)),
        register(0x05, "brightness_msb", 0xFF, brt_msb=(7, 0)),
        register(0x06, "auto_frequency_low", 0x00, aflt=(7, 0)),
        register(0x07, "auto_frequency_high", 0x00, afht=(7, 0)),
        register(0x08, "bl_enable", 0x00, software_reset=7, bl_en=4, **enables),  # type: ignore[arg-type]
        register(
            0x09,
            "bias_config_1",
            0x18,
            lcm_en=(7, 5),
            vpos_disch=4,
            vneg_disch=3,
            vpos_en=2,
            vneg_en=1,
            ext_en=0,
        ),
        register(0x0A, "bias_config_2", 0x11, bias_short_mode=(7, 6), vpos_ramp=(5, 4), vneg_ramp=(3, 0)),
        # Table 21 puts the VPOS filter at 5:4; Figure 58 and 7.3.3.5.2 agree on 3:2.
        register(0x0B, "bias_config_3", 0x00, vpos_sc_filter=(3, 2), vneg_sc_filter=(1, 0)),
        register(0x0C, "lcm_boost_bias", 0x28, lcm_out=(5, 0)),
        register(0x0D, "vpos_bias", 0x1E, vpos=(5, 0)),
        register(0x0E, "vneg_bias", 0x1C, vneg=(5, 0)),
        register(
            0x0F,
            "flags",
            0x00,
            access="rc",
            tsd=6,
            lcm_ovp=5,
            vpos_short=3,
            vneg_short=2,
            bl_ovp_flag=1,
            bl_ocp=0,
        ),
        register(0x10, "option_1", 0x06, **feedback, pwm_filt=(2, 1), pwm_24mhz_sample=0),  # type: ignore[arg-type]
        register(
            0x11,
            "option_2",
            0x35,
            bl_l_select=(7, 6),
            bl_sel_p=(5, 4),
            bl_sel_i=(3, 2),
            bl_current_limit=(1, 0),
        ),
        register(0x12, "pwm_to_digital_lsb", 0x00, access="r", pwm_to_dig_lsb=(7, 0)),
        register(0x13, "pwm_to_digital_msb", 0x00, access="r", pwm_to_dig_msb=(2, 0)),
    )


class LM36274(ElevenBitDriver):
    name = "LM36274"
    string_count = 4
    registers = _registers(4)
    addresses = (0x11,)
    revision = 0x01
    scratch: ClassVar = {0x06: 0xFF, 0x07: 0xFF}
    burst = True
    balls: ClassVar = {
        "led1": "F1",
        "led2": "E1",
        "led3": "D1",
        "led4": "C1",
        "bl_out": "F2",
        "vin": "B1",
        "hwen": "D3",
        "scl": "C2",
        "sda": "C3",
        "pwm": "D2",
        "vpos": "B4",
        "vneg": "A1",
        "lcm_out": "C4",
        "lcm_en1": "B3",
        "lcm_en2": "B2",
    }
    absolute_maximum: ClassVar = {
        "vin": (-0.3, 6.0),
        "bl_out": (-0.3, 30.0),
        "led": (-0.3, 30.0),
        "lcm_out": (-0.3, 9.0),
        "vpos": (-0.3, 9.0),
        "vneg": (-7.0, 0.3),
    }
    vin_range = (2.7, 5.0)
    linear = (45.37e-6, 14.63e-6)
    exponential_base = 60e-6
    brightness = (0x04, 0x05)
    ovp_settings = (17, 21, 25, 29)
    switch_limit = 1.056
    headroom_amps = 0.005
    pwm_hertz = 1000.0  # 11 bits at the default 4 MHz sampling (Table 5)
    pwm_resolution = 0.002
    pwm_timeout = 0.004  # Table 7 gives 3 ms with no tolerance
    has_short_flag = False
    rails = ("vpos", "vneg")
    optional_pins = ("pwm", "lcm_en1", "lcm_en2")
    rail_codes = range(51)

    @staticmethod
    def mismatch(currents: list[Reading]) -> Reading:
        average = mean(currents)
        worst = max(((current - average) / average for current in currents), key=lambda each: abs(each.value))
        # Its size only: when a high and a low string nearly tie, noise would pick the sign.
        return worst * (-1 if worst.value < 0 else 1)

    def light(self, lighting: Lighting) -> None:
        mask = sum(1 << string - 1 for string in lighting.strings)
        config = self._value(
            0x02,
            bl_ovp=self.ovp_settings.index(lighting.ovp),
            ovp_mode=lighting.detect in ("open", "shutdown"),
            bled_map=lighting.level.mapping == "linear",
            pwm_config=lighting.pwm == "low",
            pwm_enable=lighting.pwm is not None,
        )
        option = self._value(0x10) | (0 if lighting.feedback else mask << 3)
        # 7.5.1.6: these may change only while the backlight is off.
        if (self._written.get(0x02, ~config) ^ config) & 0x0F or self._differs({0x10: option}):
            self.dark()
        self._put({0x02: config, 0x10: option})
        self._set_code(lighting.level.code)
        if self._put({_ENABLE: self._value(_ENABLE, bl_en=1) | mask}):
            self._hold(self._START)

    def dark(self) -> None:
        self._put({_ENABLE: 0})

    def over_voltage(self) -> bool:
        return "bl_ovp_flag" in self._flags(_FLAGS)

    def detected(self, fault: Literal["open", "short"], string: int) -> bool:
        """There is no open flag. An open string is OVP with no headroom, which clears BL_EN (7.3.2.9.1)."""
        return fault == "open" and not self.read_field("bl_en") and self.over_voltage()

    def clear_faults(self) -> None:
        self._flags(_FLAGS)
        self._written.pop(_ENABLE, None)

    def pwm_duty(self) -> float:
        return (self.read_field("pwm_to_dig_msb") << 8 | self.read_field("pwm_to_dig_lsb")) / 2047

    @staticmethod
    def rail_volts(code: int) -> float:
        """The magnitude for a VPOS, VNEG or LCM_OUT code."""
        return round(4.0 + 0.05 * code, 2)

    @staticmethod
    def rail_code(volts: float) -> int:
        return round((abs(volts) - 4.0) / 0.05)

    def rails_on(self, codes: dict[str, int], mode: BiasMode = "normal", by_pins: bool = False) -> None:
        """Switch these rails on at these codes. A rail takes a new code only as it starts."""
        self.rails_off()
        # 7.3.3.1 asks for 300 mV above the larger rail, which may itself be 1.5 % high.
        self.set_lcm_out(self.rail_volts(max(codes.values())) + 0.4)
        self._put({self._by_field[rail].address: code for rail, code in codes.items()})
        self._timeline.settle()
        self._enable_rails(codes, mode, by_pins)
        self._hold(0.008 if mode == "auto_sequence" else 0.004)

    def _enable_rails(self, rails: Collection[str], mode: BiasMode, by_pins: bool) -> None:
        enables = {f"{rail}_en": 1 for rail in rails}
        self._put({_BIAS: self._value(_BIAS, lcm_en=_BIAS_MODES[mode], ext_en=by_pins, **enables)})

    def rails_off(self) -> None:
        if self._put({_BIAS: self._value(_BIAS)}):
            # A rail cannot pull itself down to a lower code. 10 µF through 270 Ω falls by half in 2 ms.
            self._hold(0.002)

    def set_lcm_out(self, volts: float) -> None:
        if self._put({0x0C: self._value(0x0C, lcm_out=self.rail_code(volts))}):
            self._hold(0.001)

    def bias_flags(self) -> set[str]:
        """Which of "vpos_short", "vneg_short" and "lcm_ovp" have set since the last read."""
        return self._flags(_FLAGS) & {"vpos_short", "vneg_short", "lcm_ovp"}


class LM36273(LM36274):
    name = "LM36273"
    string_count = 3
    registers = _registers(3)
    balls: ClassVar = {net: ball for net, ball in LM36274.balls.items() if net != "led4"}
