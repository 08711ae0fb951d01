"""LM36923H: three-string backlight."""

from typing import ClassVar, Literal

from ..reading import Reading
from .chip import ElevenBitDriver, Lighting
from .registers import register

_ENABLE, _FLAGS = 0x10, 0x1F


class LM36923H(ElevenBitDriver):
    name = "LM36923H"
    string_count = 3
    addresses = (0x36, 0x37)
    address_pin = "asel"
    # Section 7.6 gives reset values by field, and leaves some bits open.
    registers = (
        register(0x00, "revision", 0x00, known=0x00, access="r", revision=(3, 0)),
        register(0x01, "software_reset", 0x00, software_reset=0),
        register(0x10, "enable", 0x0F, led3_en=3, led2_en=2, led1_en=1, device_en=0),
        register(
            0x11,
            "brightness_control",
            0x60,
            known=0xFE,
            mapping_mode=7,
            brightness_mode=(6, 5),
            ramp_en=4,
            ramp_rate=(3, 1),
        ),
        register(
            0x12,
            "pwm_control",
            0xB3,
            known=0x3F,
            pwm_sample_rate=(7, 6),
            pwm_polarity=5,
            pwm_hysteresis=(4, 2),
            pwm_pulse_filter=(1, 0),
        ),
        register(
            0x13,
            "boost_control_1",
            0x6F,
            frequency_shift=6,
            frequency_select=5,
            min_inductor=4,
            ovp=(3, 2),
            ocp=(1, 0),
        ),
        register(0x15, "auto_frequency_high", 0x00, auto_frequency_high=(7, 0)),
        register(0x16, "auto_frequency_low", 0x00, auto_frequency_low=(7, 0)),
        register(0x18, "brightness_lsb", 0x07, brt_lsb=(2, 0)),
        register(0x19, "brightness_msb", 0xFF, brt_msb=(7, 0)),
        register(
            0x1E,
            "fault_control",
            0x07,
            led_short_en=3,
            tsd_shutdown_disable=2,
            ocp_shutdown_disable=1,
            ovp_shutdown_disable=0,
        ),
        register(
            0x1F, "fault_flags", 0x00, access="rc", led_open=4, led_short=3, tsd=2, ocp_fault=1, ovp_fault=0
        ),
    )
    revision = 0x00
    scratch: ClassVar = {0x15: 0xFF, 0x16: 0xFF}
    grid = (
        "led1 asel gnd",
        "led2 sda sw",
        "led3 scl bl_out",
        "pwm hwen vin",
    )
    pin_names: ClassVar = {"vin": "IN", "bl_out": "OUT"}
    absolute_maximum: ClassVar = {"vin": (-0.3, 6.0), "bl_out": (-0.3, 40.0), "led": (-0.3, 30.0)}
    vin_range = (2.7, 5.0)
    linear = (37.806e-6, 12.195e-6)
    exponential_base = 50e-6
    brightness = (0x18, 0x19)
    ovp_settings = (17, 24, 31, 38)
    switch_limit, switch_setting = 1.35, 3
    headroom_amps = 0.005
    detect_amps = 0.025  # 7.4.5.1.5 and 7.4.5.3 test at full brightness
    detect_seconds = 0.004  # 7.4.5.1.5
    pwm_hertz = 10e3
    pwm_resolution = 0.008
    has_pwm_readback = False
    lights_from_reset = True

    @staticmethod
    def mismatch(currents: list[Reading]) -> Reading:
        low, *_, high = sorted(currents, key=lambda current: current.value)
        return (high - low) / (high + low)

    def light(self, lighting: Lighting) -> None:
        modes = {
            0x11: self._value(
                0x11,
                mapping_mode=lighting.level.mapping == "exponential",
                brightness_mode=0b11 if lighting.pwm else 0b00,
            )
        }
        if lighting.pwm:
            modes[0x12] = self._value(0x12, pwm_polarity=lighting.pwm == "high")
        if self._differs(modes):  # 7.5.1.4: these may change only with the strings off and the device on
            self.leds_off()
            self._put(modes)
        # The feedback cannot be disabled: the boost then runs up to OVP, so the caller picks the lowest.
        setting, is_fast = self._switching(lighting)
        boost = self._value(
            0x13,
            frequency_select=is_fast,
            min_inductor=self._inductance >= 10e-6,
            ovp=self.ovp_settings.index(lighting.ovp),
            ocp=setting,
        )
        # 7.4.5.3 writes 0x01 here, but Table 18 puts the short enable at bit 3.
        short, shutdown = lighting.detect == "short", lighting.detect == "shutdown"
        self._put(
            {0x13: boost, 0x1E: self._value(0x1E, led_short_en=short, ovp_shutdown_disable=not shutdown)}
        )
        self._set_code(lighting.level.code)
        self._change({_ENABLE: 1 | sum(1 << string for string in lighting.strings)})

    def leds_off(self) -> None:
        self._put({_ENABLE: 0x01})

    def standby(self) -> None:
        self._put({_ENABLE: 0x00})

    def over_voltage(self) -> bool:
        return "ovp_fault" in self._flags(_FLAGS)

    def over_current(self) -> bool:
        return "ocp_fault" in self._flags(_FLAGS)

    def detected(self, fault: Literal["open", "short"], string: int) -> bool:
        return f"led_{fault}" in self._flags(_FLAGS)

    def clear_faults(self) -> None:
        self._flags(_FLAGS)
        self._written.pop(_ENABLE, None)
