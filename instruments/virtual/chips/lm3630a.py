"""The LM3630A: two strings on two 8-bit control banks. Its datasheet has headings but no section numbers."""

import math
from dataclasses import dataclass, field
from typing import ClassVar

from .base import Drive, Sense, ball_grid
from .device import Device, Electrical, Register
from .pwm import Sampler, active_duty
from .timing import Hold, Ramp
from .variation import Band, SinkBudget

_CONTROL, _CONFIG, _BOOST_CONTROL, _BRIGHTNESS_A, _BRIGHTNESS_B, _CURRENT_A, _CURRENT_B = range(0x07)
_ON_OFF_RAMP, _RUN_RAMP, _INTERRUPT_STATUS, _INTERRUPT_ENABLE, _FAULT_STATUS = range(0x07, 0x0C)
_SOFTWARE_RESET, _PWM_OUT_LOW, _PWM_OUT_HIGH, _REVISION, _FILTER_STRENGTH = 0x0F, 0x12, 0x13, 0x1F, 0x50

_SLEEP_CMD, _SLEEP_STATUS, _LED2_ON_A = 0x80, 0x40, 0x01
_PWM_ACTIVE_LOW = 0x04
_FINE_HYSTERESIS, _NO_LOWER_BOUND = 0x80, 0x40
_GLOBAL, _OCP, _OVP = 0x80, 0x04, 0x02
_OPEN, _LED1_SHORT, _SHORT_EN, _OVP_FAULT, _OVP_F_EN = 0x20, 0x08, 0x04, 0x02, 0x01

_RAMPS = (0.5e-3, 0.261, 0.522, 1.045, 2.091, 4.182, 8.364, 16.73)
_START_RAMPS = (4e-3, *_RAMPS[1:])
_PWM_FULL = 256
_AWAKE_AMPS = 350e-6
_LEAST_FRACTION = 13e-6 / 20e-3  # I_LED_MIN: exponential code 1 at a full scale of 20 mA
_OPEN_VOLTS = 0.2
_SHORT_VOLTS = 1.0

_WAKE_UP = 1e-3  # Guess: as long as t_WAIT.
_SHORT_FILTER = 1e-3  # Guess


@dataclass
class _Bank:
    """Where one control bank's settings are, and its ramper."""

    brightness_register: int
    current_register: int
    enable_bit: int
    linear_bit: int
    feedback_bit: int
    pwm_bit: int
    ramp: Ramp = field(default_factory=Ramp)
    started_at: float = -math.inf


class LM3630A(Device):
    string_count = 2
    unknowns = ("pwm.sampler", "bank_reset", "read_clears", "exp_table", "sink.offset")
    addresses = (0x36, 0x38)
    # Pin Descriptions
    balls = ball_grid("sda scl sw", "hwen intn gnd", "pwm sel vin", "bl_out led2 led1")
    labels: ClassVar[dict[str, str]] = {"vin": "IN", "bl_out": "OVP", "led1": "ILED1", "led2": "ILED2"}
    ovp_settings = (16, 24, 32, 40)
    revision, revision_register = 0x02, _REVISION
    has_short_detector = True
    brightness_bits = 8
    least_henries = 10e-6
    absolute_maximum: ClassVar[dict[str, tuple[float, float]]] = {
        "vin": (-0.3, 6.0),
        "logic": (-0.3, 6.0),
        "sw": (-0.3, 45.0),
        "bl_out": (-0.3, 45.0),
        "led": (-0.3, 45.0),
    }
    nack_after_reset = 1e-3
    # The register map asks for undefined bits to be written as zero. Guess: although the status bits are
    # listed as R/W, a write neither sets nor clears them.
    register_map: ClassVar[dict[int, Register]] = {
        _CONTROL: Register(0xC0, writable=0x9F, fixed=0x20),
        _CONFIG: Register(0x18, writable=0x1F, fixed=0xE0),
        _BOOST_CONTROL: Register(0x38, writable=0x7F, fixed=0x80),
        _BRIGHTNESS_A: Register(0x00),
        _BRIGHTNESS_B: Register(0x00),
        _CURRENT_A: Register(0x1F, writable=0xDF, fixed=0x20),
        _CURRENT_B: Register(0x1F, writable=0x1F, fixed=0xE0),
        _ON_OFF_RAMP: Register(0x00, writable=0x3F, fixed=0xC0),
        _RUN_RAMP: Register(0x00, writable=0x3F, fixed=0xC0),
        _INTERRUPT_STATUS: Register(0x00, writable=0, fixed=0xF8),
        _INTERRUPT_ENABLE: Register(0x00, writable=0x87, fixed=0x78),
        _FAULT_STATUS: Register(0x00, writable=_SHORT_EN | _OVP_F_EN, fixed=0xC0),
        _SOFTWARE_RESET: Register(0x00, writable=0, fixed=0xFE),
        _PWM_OUT_LOW: Register(0x00, writable=0),
        _PWM_OUT_HIGH: Register(0x00, writable=0, fixed=0xFE),
        _REVISION: Register(0x02, writable=0),
        _FILTER_STRENGTH: Register(0x00, writable=0x03, fixed=0xFC),
    }
    electrical = Electrical(
        # At worst 3.34 % accuracy and 0.67 % matching, down to the 4 µA of the lowest setting.
        sink_budget=SinkBudget(common_gain=0.03, string_gain=0.0028, offset=0.0005 * 4e-6),
        headroom=((5e-3, 0.25), (20e-3, 0.3)),  # Guess: the 300 mV of the prose is at 20 mA.
        minimum_headroom=Band.around(0.16, 0.08),
        minimum_headroom_amps=20e-3,
        ovp=(Band.around(16, 0.5), Band.around(24, 1), Band.around(32, 0.5), Band(39, 41, 44)),
        ovp_hysteresis=1.0,
        switch_limit=tuple(Band.around(amps, 0.2 * amps) for amps in (0.6, 0.8, 1.0, 1.2)),
        frequency=Band.around(1, 0.038),
        shutdown=Band(0, 1e-6, 4e-6),
        standby=Band(0, 1e-6, 4e-6),
    )

    def _reset(self, now: float) -> None:
        super()._reset(now)
        self._banks = (
            _Bank(
                _BRIGHTNESS_A, _CURRENT_A, enable_bit=0x04, linear_bit=0x10, feedback_bit=0x08, pwm_bit=0x01
            ),
            _Bank(
                _BRIGHTNESS_B, _CURRENT_B, enable_bit=0x02, linear_bit=0x08, feedback_bit=0x10, pwm_bit=0x02
            ),
        )
        self._sampler = Sampler(_PWM_FULL)
        self._shorts = [Hold(self._keep_busy) for _ in range(self.string_count)]
        self._sleep_requested = True
        self._enabled_banks = 0

    @property
    def _asleep(self) -> bool:
        return bool(self._registers[_CONTROL] & _SLEEP_STATUS)

    def _writable(self, register: int) -> int:
        if register in (_BRIGHTNESS_A, _BRIGHTNESS_B) and self._asleep:
            return 0
        return super()._writable(register)

    def _switch_hz(self) -> float:
        control = self._registers[_BOOST_CONTROL]
        return (1e6 if control & 0x01 else 500e3) * (1.12 if control & 0x02 else 1.0)

    def _written(self, register: int, value: int, now: float) -> None:
        if register == _CONTROL:
            for bank in self._banks:
                if self.silicon.bank_reset and value & ~self._enabled_banks & bank.enable_bit:
                    self._registers[bank.brightness_register] = 0
            self._enabled_banks = value
        if register == _SOFTWARE_RESET and value & 1:
            self._reset(now)
        elif register == _CONTROL and bool(value & _SLEEP_CMD) != self._sleep_requested:
            self._sleep_requested = not self._sleep_requested
            # Guess: it falls asleep when the shutdown ramp has had its time.
            delay = self._ramp_seconds(1, 0) if self._sleep_requested else _WAKE_UP * self.silicon.slowness
            self._schedule("sleep", now + delay, self._update_sleep_status)

    def _update_sleep_status(self) -> None:
        status = _SLEEP_STATUS if self._sleep_requested else 0
        self._registers[_CONTROL] = self._registers[_CONTROL] & ~_SLEEP_STATUS | status

    def _fetch(self, register: int, now: float) -> int:
        if register == _INTERRUPT_STATUS and not self._asleep:
            return self._take_flags(_INTERRUPT_STATUS, now)
        if register == _FAULT_STATUS and self.silicon.read_clears:
            status = self._registers[register]
            self._registers[register] &= _SHORT_EN | _OVP_FAULT | _OVP_F_EN
            return status
        if register == _PWM_OUT_LOW:
            return self._sampler.code & 0xFF
        if register == _PWM_OUT_HIGH:
            return self._sampler.code >> 8
        return self._registers[register]

    def _steer(self, now: float) -> None:
        self._sample_pwm(now)
        running = not self._asleep and not self._sleep_requested
        for bank in self._banks:
            # Guess: disabling a bank, or sleep, takes the shutdown ramp as brightness 0 does.
            enabled = running and self._registers[_CONTROL] & bank.enable_bit
            code = self._registers[bank.brightness_register] if enabled else 0
            if code != bank.ramp.target:
                if not bank.ramp.is_up(now):
                    bank.started_at = now
                bank.ramp.head_for(code, now, self._ramp_seconds(bank.ramp.target, code))
                self._keep_moving(bank.ramp.end)
                self._blank_ocp(now)  # Guess: blanked and filtered as on the 11-bit chips.

    def _ramp_seconds(self, old: float, new: int) -> float:
        on_off, run = self._registers[_ON_OFF_RAMP], self._registers[_RUN_RAMP]
        if not old:
            return _START_RAMPS[on_off >> 3]
        setting = (run >> 3 if new > old else run & 7) if new else on_off & 7
        return _RAMPS[setting] if setting else _RAMPS[0] * self.silicon.slowness

    def _sample_pwm(self, now: float) -> None:
        """Sample the PWM input. Guess: this runs whenever the chip is awake, and at any frequency."""
        if self._asleep:
            self._sampler = Sampler(_PWM_FULL)
            return
        options = self._registers[_CURRENT_A]
        measured = round(
            _PWM_FULL * active_duty(self._pins, bool(self._registers[_CONFIG] & _PWM_ACTIVE_LOW))
        )
        if not options & _NO_LOWER_BOUND:
            measured = 0 if measured < 2 else max(measured, 6)
        if measured != self._sampler.measured:
            self._sampler.measured = measured
            codes = 2 if options & _FINE_HYSTERESIS else 3
            due = now + self.silicon.sample_period * (1 << self._registers[_FILTER_STRENGTH])

            def settle() -> None:
                self._sampler.settle(codes, codes)
                self._blank_ocp(due)

            self._schedule("pwm", due, settle)

    def _string_banks(self) -> tuple[_Bank, _Bank]:
        bank_a, bank_b = self._banks
        return bank_a, bank_a if self._registers[_CONTROL] & _LED2_ON_A else bank_b

    def _duty(self, bank: _Bank) -> float:
        return self._sampler.code / _PWM_FULL if self._registers[_CONFIG] & bank.pwm_bit else 1.0

    def _is_lit(self, bank: _Bank, now: float) -> bool:
        return bank.ramp.is_up(now) and self._duty(bank) > 0

    def _has_feedback(self, bank: _Bank) -> bool:
        return bool(self._registers[_CONFIG] & bank.feedback_bit)

    def _programmed(self, exponential: bool, code: int, full_scale_code: int) -> float:
        """Return a code's nominal current, by Equations 1 to 3.

        Guess: they also hold below the minimum code of 4.
        """
        code = self._dac_code(code)
        if not code:
            return 0.0
        fraction = math.pow(0.85, 44 - (code + 1) / 5.81818) if exponential else code / 255
        if exponential and self.silicon.exp_table:
            fraction = math.pow(_LEAST_FRACTION, (255 - code) / 254)
        return (5e-3 + 0.75e-3 * full_scale_code) * fraction

    def _programmed_now(self, bank: _Bank, now: float) -> float:
        if not self._is_lit(bank, now):
            return 0.0
        exponential = not self._registers[_CONTROL] & bank.linear_bit
        code = max(round(bank.ramp.value(now)), 1)
        full_scale_code = self._registers[bank.current_register] & 0x1F
        return self._programmed(exponential, code, full_scale_code) * self._duty(bank)

    def _enabled_interrupts(self) -> int:
        enables = self._registers[_INTERRUPT_ENABLE]
        return enables & ~_GLOBAL if enables & _GLOBAL else 0

    def _build_drive(self, now: float) -> Drive:
        registers, banks = self._registers, self._string_banks()
        drive = self._backlight_drive(
            programmed=[self._programmed_now(bank, now) for bank in banks],
            feedback=[self._has_feedback(bank) for bank in banks],
            ovp=registers[_BOOST_CONTROL] >> 5,
            limit=registers[_BOOST_CONTROL] >> 3 & 3,
            active_amps=0.0 if self._asleep else _AWAKE_AMPS - self.electrical.standby.typical,
        )
        drive.boost = drive.boost and not registers[_FAULT_STATUS] & _OVP_FAULT
        drive.interrupt = bool(registers[_INTERRUPT_STATUS] & self._enabled_interrupts())
        return drive

    def _watch(self, sense: Sense, now: float) -> None:
        registers = self._registers
        # Guess: the boost's comparators run only while a string is lit.
        lit = any(self._is_lit(bank, now) for bank in self._string_banks())
        over_voltage = lit and (sense.over_voltage or sense.ovp_events > 0)
        interrupts = _OVP if over_voltage else 0
        if self._ocp_tripped(lit and sense.over_current, now):
            interrupts |= _OCP
        faults = self._string_faults(sense, over_voltage, now)
        if over_voltage and registers[_FAULT_STATUS] & _OVP_F_EN:
            faults |= _OVP_FAULT
        interrupts &= self._enabled_interrupts()
        if interrupts & ~registers[_INTERRUPT_STATUS] or faults & ~registers[_FAULT_STATUS]:
            registers[_INTERRUPT_STATUS] |= interrupts
            registers[_FAULT_STATUS] |= faults
            self._react(now)

    def _string_faults(self, sense: Sense, over_voltage: bool, now: float) -> int:
        """Return the fault bits from the open and short tests of the datasheet's "Test Features"."""
        faults = 0
        testing_shorts = (
            bool(self._registers[_FAULT_STATUS] & _SHORT_EN) and not self.silicon.short_detect_dead
        )
        for index, bank in enumerate(self._string_banks()):
            lit, feedback, pin = self._is_lit(bank, now), self._has_feedback(bank), sense.pins[index]
            if lit and feedback and over_voltage and pin < _OPEN_VOLTS:
                faults |= 0 if self.silicon.open_detect_dead else _OPEN
            shorted = (
                testing_shorts and lit and (sense.bl_out if feedback else sense.vin) - pin < _SHORT_VOLTS
            )
            if self._shorts[index].met(shorted, now, _SHORT_FILTER * self.silicon.slowness, bank.started_at):
                faults |= _LED1_SHORT << index
        return faults

    def true_current(self, string: int, exponential: bool, code: int, full_scale_code: int = 0) -> float:
        return self._sink_errors.amps(string, self._programmed(exponential, code, full_scale_code))
