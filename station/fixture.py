"""Measuring the empty fixture: its relay map, its shunts and its channels' offsets."""

import contextlib
import math
import uuid
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

from db.records import FixtureCalibration
from instruments import Bench, Refused
from instruments.chips import ADDRESSES
from instruments.reading import mean

from .rig import Rig
from .signals import Interrupts

_DRIVE = -40.0  # under the interlock's 42 V, and enough for 9 mA through ten LEDs and the bleeder
_AMPS = 0.009  # near the top of the SMU's 10 mA range
_PROBE = 2.0
_WORST_OHMS = 0.05
_WORST_OFFSET = 100e-6


class _Implausible(Exception):
    pass


@contextlib.contextmanager
def _empty(rig: Rig, interrupts: Interrupts) -> Iterator[Bench]:
    """What follows would destroy a chip, so one contact's word that there is none is not enough."""
    rack = rig.rack
    nets = ("led", "bl_out", "lcm_out", "vpos", "vneg")
    limits = {"vin": (0.0, 6.0), **dict.fromkeys(nets, (_DRIVE, -_DRIVE))}
    if rack.board_present():
        raise Refused("take the board out of the fixture first")
    try:
        bench = Bench(rack, limits, 1000.0)
        bench.set_supply(3.6, 0.01)
        bench.set_pin("hwen", True)
        bench.wait(0.005)
        if any(rack.adapter.probe(each) for each in ADDRESSES) or bench.supply_current().value > 1e-4:
            raise Refused("a board is in the fixture, though its board-present contact is open: mend that")
        bench._check_vin()
        rig.make_safe()
        with interrupts.allowed():
            yield Bench(rack, limits, 1000.0)
    finally:
        rig.make_safe()


def check_relays(rig: Rig, interrupts: Interrupts) -> list[str]:
    """What is wrong with the relay map. Each relay is shown to do what the station file says."""
    wiring, problems = rig.rack.wiring, []
    with _empty(rig, interrupts) as bench:

        def reads(net: str, volts: float) -> bool:
            return abs(bench.voltage(net, expect=5, within=0.01).value - volts) < 0.1

        for net in (each for each in wiring.force if each in wiring.mux):
            with bench.force(net, 0.01, _PROBE) as force:
                force.set(_PROBE)
                if not reads(net, _PROBE):
                    relays = f"force relay {wiring.force[net]} and channel {wiring.mux[net]}"
                    problems.append(f"{net}: the meter does not see the force SMU; check {relays}")
                elif net in wiring.short and "bl_out" in wiring.mux:
                    was_joined = reads("bl_out", _PROBE)
                    with bench._relay(wiring.short[net]):
                        if was_joined or not reads("bl_out", _PROBE):
                            problems.append(
                                f"{net}: short relay {wiring.short[net]} does not switch it to BL_OUT"
                            )
        for n in (each for each in wiring.shunts if f"led{each}" in wiring.force):
            problems += _check_string(bench, n)
    return problems


def _check_string(bench: Bench, n: int) -> Iterator[str]:
    wiring, net = bench._rack.wiring, f"led{n}"
    errors = [bench.led_current(n)]
    with bench.force(net, _AMPS, _DRIVE) as force:
        force.set(_DRIVE)
        amps = force.current() * -1
        errors.append(bench.led_current(n) - amps)
        if amps.value < _AMPS / 10:
            yield f"string {n} carries no current: check its LEDs, its relays and the bleeder"
        elif abs(errors[1].value) > _WORST_OHMS * amps.value:
            yield f"shunt{n} does not read its string's current: check channel {wiring.mux[f'shunt{n}']}"
        elif any(abs(each.value) > 2 * each.uncertainty for each in errors):
            yield f"shunt{n} or its channel has drifted: run station cal fixture"
        elif net in wiring.open:
            with bench.open_string(n):
                if -force.current().value > _AMPS / 10:
                    yield f"{net}: open relay {wiring.open[net]} does not break the string"


def calibrate(rig: Rig, interrupts: Interrupts) -> FixtureCalibration:
    """What no sound fixture could give is refused, and has no factors."""
    factors, refusal = {}, ""
    try:
        with _empty(rig, interrupts) as bench:
            factors = {f"shunt{n}": _calibrate_shunt(rig, bench, n) for n in rig.rack.wiring.shunts}
    except _Implausible as error:
        refusal = str(error)
    return FixtureCalibration(str(uuid.uuid4()), rig.name, rig.simulated, datetime.now(UTC), factors, refusal)


def _calibrate_shunt(rig: Rig, bench: Bench, n: int) -> dict[str, Any]:
    fixture, channel = rig.config.fixture, f"shunt{n}"
    offset = mean([bench._measure(channel, 0.0, None) for _ in range(4)])
    with bench.force(f"led{n}", _AMPS, _DRIVE) as force:
        force.set(_DRIVE)
        bench.wait(0.05)
        amps = force.current() * -1
        volts = bench._measure(channel, _AMPS * fixture.shunt_ohms, None)
    if amps.value < _AMPS / 3:
        raise _Implausible(f"string {n} carries only {amps.value * 1e3:.2f} mA: run station doctor")
    ohms = (volts - offset) / amps
    deviation = abs(ohms.value - fixture.shunt_ohms)
    if deviation > _WORST_OHMS * fixture.shunt_ohms or abs(offset.value) > _WORST_OFFSET:
        raise _Implausible(
            f"{channel} measures {ohms.value:.3f} ohm with an offset of {offset.value * 1e6:.0f} µV: "
            f"implausible for {fixture.shunt_ohms:g} ohm. Check its leads and relay."
        )
    # A good shunt is known better than the SMU can measure it, so only a clear deviation is corrected.
    corrections: dict[str, float] = {}
    if deviation > ohms.uncertainty + fixture.shunt_tolerance * fixture.shunt_ohms:
        corrections |= {"ohms": ohms.value, "ohms_sigma": ohms.uncertainty / 2}
    if abs(offset.value) > offset.uncertainty + fixture.relay_offset:
        wander = fixture.relay_offset / math.sqrt(3)
        corrections |= {"offset": offset.value, "offset_sigma": math.hypot(offset.uncertainty / 2, wander)}
    return {
        "nominal_ohms": fixture.shunt_ohms,
        "ohms": ohms.value,
        "ohms_uncertainty": ohms.uncertainty,
        "offset": offset.value,
        "offset_uncertainty": offset.uncertainty,
        "corrections": corrections,
    }
