"""LM3630A: two-string backlight, run with LED1 on bank A and LED2 on bank B."""

from typing import ClassVar, Literal

from ..reading import Reading
from .chip import SLOW_HERTZ, ChipDriver, Level, Lighting
from .registers import register

_CONTROL, _STATUS, _FAULTS = 0x00, 0x09, 0x0B
_TWENTY_MILLIAMPS = 0x14
_WAKE_DEADLINE = 0.2
_RAMP_SECONDS = 0.004  # the shortest start-up ramp, which is longer than the shortest between two codes
_TABLE_FLOOR = 13e-6 / 0.02  # the electrical table's least current, as a share of full scale


class LM3630A(ChipDriver):
    name = "LM3630A"
    string_count = 2
    addresses = (0x36, 0x38)
    address_pin = "sel"
    registers = (
        register(
            0x00,
            "control",
            0xC0,
            known=0xDF,
            sleep_cmd=7,
            sleep_status=6,
            linear_a=4,
            linear_b=3,
            led_a_en=2,
            led_b_en=1,
            led2_on_a=0,
        ),
        register(
            0x01, "configuration", 0x18, known=0x1F, fb_en_b=4, fb_en_a=3, pwm_low=2, pwm_en_b=1, pwm_en_a=0
        ),
        register(
            0x02,
            "boost_control",
            0x38,
            known=0x7F,
            boost_ovp=(6, 5),
            boost_ocp=(4, 3),
            slow_start=2,
            shift=1,
            fmode=0,
        ),
        register(0x03, "brightness_a", 0x00, brightness_a=(7, 0)),
        register(0x04, "brightness_b", 0x00, brightness_b=(7, 0)),
        register(0x05, "current_a", 0x1F, known=0xDF, hysteresis=7, lower_bound=6, current_a=(4, 0)),
        register(0x06, "current_b", 0x1F, known=0x1F, current_b=(4, 0)),
        register(0x07, "on_off_ramp", 0x00, known=0x3F, t_start=(5, 3), t_shut=(2, 0)),
        register(0x08, "run_ramp", 0x00, known=0x3F, t_up=(5, 3), t_down=(2, 0)),
        register(0x09, "interrupt_status", 0x00, known=0x07, access="rc", ocp=2, ovp=1, tsd=0),
        register(0x0A, "interrupt_enable", 0x00, known=0x87, global_en=7, ocp_en=2, ovp_en=1, tsd_en=0),
        register(
            0x0B,
            "fault_status",
            0x00,
            known=0x3F,
            open=5,
            led2_short=4,
            led1_short=3,
            short_en=2,
            ovp_fault=1,
            ovp_f_en=0,
        ),
        register(0x0F, "software_reset", 0x00, known=0x01, software_reset=0),
        register(0x12, "pwm_out_low", 0x00, access="r", pwm_out_low=(7, 0)),
        register(0x13, "pwm_out_high", 0x00, known=0x01, access="r", pwm_out_high=0),
        register(0x1F, "revision", 0x02, known=0x00, access="r", revision=(7, 0)),
        register(0x50, "filter_strength", 0x00, known=0x03, fltr_str=(1, 0)),
    )
    revision = 0x1F
    scratch: ClassVar = {0x07: 0x3F, 0x08: 0x3F}
    grid = (
        "sda scl sw",
        "hwen intn gnd",
        "pwm sel vin",
        "bl_out led2 led1",
    )
    pin_names: ClassVar = {"vin": "IN", "bl_out": "OVP", "led1": "ILED1", "led2": "ILED2"}
    absolute_maximum: ClassVar = {"vin": (-0.3, 6.0), "bl_out": (-0.3, 45.0), "led": (-0.3, 45.0)}
    vin_range = (2.5, 5.5)
    codes = range(4, 256)  # the datasheet contradicts itself below code 4
    full_scales = range(32)
    ovp_settings = (16, 24, 32, 40)
    switch_limit, switch_setting = 0.96, 3
    switch_hertz = SLOW_HERTZ
    least_henries = 10e-6
    sink_offset_amps = 50e-6  # a twentieth of the tolerance at 20 mA
    headroom_amps = 0.02
    matching_amps = 0.01
    pwm_hertz = 30e3
    pwm_resolution = 3 / 256
    shares_brightness = False
    has_interrupt_pin = True
    optional_pins = ("pwm", "intn")

    @classmethod
    def nominal(cls, level: Level, duty: float = 1.0) -> float:
        full_scale = 0.005 + 0.00075 * cls._full_scale(level)
        if level.mapping == "linear" or level.code == 0:
            return full_scale * level.code / 255 * duty
        return float(full_scale * 0.85 ** (44 - (level.code + 1) / 5.81818) * duty)

    @classmethod
    def also_nominal(cls, level: Level) -> float:
        """Return the current on the exponential curve through the electrical table's 13 µA at code 1.

        Equation 2 gives 16.6 µA there, so the datasheet allows both curves.
        """
        if level.mapping == "linear":
            return cls.nominal(level)
        full_scale = cls.nominal(Level("linear", 255, level.full_scale))
        return float(full_scale * _TABLE_FLOOR ** ((255 - level.code) / 254))

    @staticmethod
    def _full_scale(level: Level) -> int:
        return _TWENTY_MILLIAMPS if level.full_scale is None else level.full_scale

    @staticmethod
    def mismatch(currents: list[Reading]) -> Reading:
        first, second = currents
        return (first - second) / (first + second) * 2

    def light(self, lighting: Lighting) -> None:
        a, b = 1 in lighting.strings, 2 in lighting.strings
        linear, pwm = lighting.level.mapping == "linear", lighting.pwm is not None
        if self._written.get(_CONTROL, 0x80) & 0x80:
            self._wake()
        full_scale = self._full_scale(lighting.level)
        setting, is_fast = self._switching(lighting)
        self._put(
            {
                0x01: self._value(
                    0x01,
                    fb_en_a=a and lighting.feedback,
                    fb_en_b=b and lighting.feedback,
                    pwm_low=lighting.pwm == "low",
                    pwm_en_a=pwm,
                    pwm_en_b=pwm,
                ),
                0x02: self._value(
                    0x02, boost_ovp=self.ovp_settings.index(lighting.ovp), boost_ocp=setting, fmode=is_fast
                ),
                # A status bit sets only with both its own enable and the global one.
                0x0A: self._value(0x0A, global_en=1, ovp_en=1, ocp_en=lighting.detect == "over_current"),
                _FAULTS: self._value(
                    _FAULTS, short_en=lighting.detect == "short", ovp_f_en=lighting.detect == "shutdown"
                ),
            }
        )
        control = self._by_address[_CONTROL].put(0, linear_a=linear, linear_b=linear, led_a_en=a, led_b_en=b)
        brightness = {0x03: lighting.level.code, 0x04: lighting.level.code}
        if self._differs({_CONTROL: control}):
            # Enabling a bank may clear its brightness or keep the last, so it starts from zero either way.
            self._put(dict.fromkeys(brightness, 0))
            self._put({_CONTROL: control})
        if full_scale > self._written.get(0x05, full_scale) and self._put(brightness):
            # The last code must not be in force on the larger full scale, which could overdrive the LEDs.
            self._timeline.wait(_RAMP_SECONDS)
        self._change({0x05: full_scale, 0x06: full_scale, **brightness})

    def _wake(self) -> None:
        """Wake the chip, and wait for SLEEP_STATUS to clear, since brightness writes are ignored until then.

        A chip that stays asleep raises nothing here. It fails its test because its LEDs stay off.
        """
        self._put({_CONTROL: 0})
        self._timeline.until(lambda: not self.read_field("sleep_status"), _WAKE_DEADLINE, "wake")

    def leds_off(self) -> None:
        if not self._written.get(_CONTROL, 0) & 0x80:
            self._put({_CONTROL: 0})

    def standby(self) -> None:
        self._put({_CONTROL: 0x80})

    def over_voltage(self) -> bool:
        return "ovp" in self._flags(_STATUS)

    def over_current(self) -> bool:
        return "ocp" in self._flags(_STATUS)

    def detected(self, fault: Literal["open", "short"], string: int) -> bool:
        return ("open" if fault == "open" else f"led{string}_short") in self._flags(_FAULTS)

    def clear_faults(self) -> None:
        self.software_reset()  # the only documented way to clear Fault Status

    def pwm_duty(self) -> float:
        return (self.read_field("pwm_out_high") << 8 | self.read_field("pwm_out_low")) / 256
