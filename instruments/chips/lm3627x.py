"""LM36274 and LM36273: backlight with LCD bias."""

from typing import ClassVar, Literal

from ..reading import Reading, mean
from .bias import BiasControl, BiasMode, BiasRatings
from .chip import ElevenBitDriver, Lighting
from .registers import Register, register

_BIAS_RATINGS = BiasRatings(
    lowest_volts=4.0,
    highest_volts=6.5,
    codes_per_volt=20,
    rated_volts=5.4,
    rated_amps=0.08,
    overload_amps=0.3,
    idle_amps=12e-6,
    ripple_volts=0.06,  # the datasheet gives this figure for VNEG
    dropout_at_volts=5.7,
    lcm_out_volts=(4.0, 5.9, 7.15),
    lcm_ovp_volts=7.8,
    enable_pins={"vpos": "lcm_en1", "vneg": "lcm_en2"},
    sequence_pin="lcm_en2",
)
_BIAS_MODES = {"normal": 0b100, "auto_sequence": 0b101, "wake1": 0b110, "wake2": 0b111}
_ENABLE, _BIAS, _FLAGS = 0x08, 0x09, 0x0F


def _registers(strings: int) -> tuple[Register, ...]:
    """Return the register map of section 7.6. On the LM36273 the fourth string's bits are reserved."""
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
    grid: ClassVar[tuple[str, ...]] = (
        "vneg c- cp_gnd c+",
        "vin lcm_en2 lcm_en1 vpos",
        "led4 scl sda lcm_out",
        "led3 pwm hwen lcm_sw",
        "led2 agnd lcm_gnd bl_gnd",
        "led1 bl_out sw sw",
    )
    pin_names: ClassVar = {"vin": "IN", "sw": "BL_SW"}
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
    switch_limit, switch_setting = 1.056, 1
    pull_down_ohms = 300e3
    headroom_amps = 0.005
    pwm_hertz = 1000.0  # 11 bits at the default 4 MHz sampling (Table 5)
    pwm_resolution = 0.002
    has_short_flag = False
    rails = ("vpos", "vneg")
    optional_pins = ("pwm", "lcm_en1", "lcm_en2")
    bias_ratings = _BIAS_RATINGS

    @staticmethod
    def mismatch(currents: list[Reading]) -> Reading:
        average = mean(currents)
        worst = max(((current - average) / average for current in currents), key=lambda each: abs(each.value))
        # Only its size is returned: when a high and a low string nearly tie, noise would pick the sign.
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
        inductor = sum(self._inductance > between for between in (7e-6, 12.5e-6))  # 4.7, 10 or 15 µH
        setting, is_fast = self._switching(lighting)
        options = {
            0x03: self._value(0x03, bl_boost_frequency=is_fast),
            0x10: self._value(0x10) | (0 if lighting.feedback else mask << 3),
            0x11: self._value(0x11, bl_l_select=inductor, bl_current_limit=setting),
        }
        # 7.5.1.6: these may change only while the backlight is off.
        if (self._written.get(0x02, ~config) ^ config) & 0x0F or self._differs(options):
            self.leds_off()
        self._put({0x02: config, **options})
        self._set_code(lighting.level.code)
        self._change({_ENABLE: self._value(_ENABLE, bl_en=1) | mask})

    def leds_off(self) -> None:
        self._put({_ENABLE: 0})

    def over_voltage(self) -> bool:
        return "bl_ovp_flag" in self._flags(_FLAGS)

    def over_current(self) -> bool:
        return "bl_ocp" in self._flags(_FLAGS)

    def detected(self, fault: Literal["open", "short"], string: int) -> bool:
        """Return whether the chip has shut down for an open string. It cannot detect a short.

        There is no open flag. An open string shows as OVP with no headroom, which clears BL_EN (7.3.2.9.1).
        """
        return fault == "open" and not self.read_field("bl_en") and self.over_voltage()

    def clear_faults(self) -> None:
        self._flags(_FLAGS)
        self._written.pop(_ENABLE, None)

    def pwm_duty(self) -> float:
        return (self.read_field("pwm_to_dig_msb") << 8 | self.read_field("pwm_to_dig_lsb")) / 2047

    @property
    def bias(self) -> BiasControl:
        return self

    def rails_on(
        self, codes: dict[str, int], lcm_out: float, mode: BiasMode = "normal", by_pins: bool = False
    ) -> None:
        """Switch these rails on at these codes. A rail takes a new code only as it starts."""
        self.rails_off()
        self.set_lcm_out(lcm_out)
        self._put({self._by_field[rail].address: code for rail, code in codes.items()})
        enables = {f"{rail}_en": 1 for rail in codes}
        self._change({_BIAS: self._value(_BIAS, lcm_en=_BIAS_MODES[mode], ext_en=by_pins, **enables)})

    def rails_off(self, *, discharge: bool = True) -> None:
        self._change({_BIAS: self._value(_BIAS, vpos_disch=discharge, vneg_disch=discharge)})

    def set_lcm_out(self, volts: float) -> None:
        self._change({0x0C: self._value(0x0C, lcm_out=_BIAS_RATINGS.code(volts))})

    def bias_flags(self) -> set[str]:
        return self._flags(_FLAGS) & {"vpos_short", "vneg_short", "lcm_ovp"}


class LM36273(LM36274):
    name = "LM36273"
    string_count = 3
    registers = _registers(3)
    grid = tuple(row.replace("led4", "nc") for row in LM36274.grid)
