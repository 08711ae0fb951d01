"""What the virtual board's model holds to be true, under the names that the station measures it by."""

import re

from sequences.product.boost import full_load

# By the datasheets, each of which has a formula of its own. In per cent.
MATCHING = {
    "lm36923h": lambda amps: 100 * (max(amps) - min(amps)) / (max(amps) + min(amps)),
    "lm3630a": lambda amps: 200 * (amps[0] - amps[-1]) / (amps[0] + amps[-1]),
}


def _from_the_mean(amps):
    return 100 * max(abs(each * len(amps) / sum(amps) - 1) for each in amps)


def truth_of(model, product):
    truth = {
        "supply.shutdown_current": model.idle_current(False),
        "supply.standby_current": model.idle_current(True),
    }
    for point in product.led_points:
        # Without a full scale, an LM3630A is at code 20, which is 20 mA.
        setting = (point.mapping == "exponential", point.code, point.full_scale or 20)
        amps = [model.current(n, *setting) for n in product.strings]
        truth |= {f"led{n}.current.{point.name}": each for n, each in zip(product.strings, amps, strict=True)}
        truth[f"led.match.{point.name}"] = MATCHING.get(product.chip, _from_the_mean)(amps)
    truth |= {f"led{n}.headroom": model.headroom(n) for n in product.strings}
    for index, volts in enumerate(product.driver.ovp_settings):
        truth[f"ovp.threshold.{volts}v"] = model.ovp(index)
    for rail in product.rails:
        for volts in product.rail_points:
            name = f"{rail}.voltage." + f"{volts:.1f}".replace(".", "v")
            truth[name] = model.rail(rail, round((volts - 4) / 0.05))
        truth[f"{rail}.load_droop"] = truth[f"{rail}.load_regulation"] = 0.08 * model.rail_part(rail, "ohms")
        truth[f"{rail}.discharge"] = model.rail_part(rail, "discharge_ohms")
    for net in ("vin", "bl_out", *product.rails, *["lcm_out"][: len(product.rails)]):
        truth[f"{net}.capacitance"] = model.farads(net)
    truth["boost.inductance"] = model.henries()
    truth |= {f"boost.switch_limit.{setting}": model.switch_limit(setting) for setting in range(4)}
    load = full_load(product).level
    for n in product.strings:
        truth[f"led{n}.full_load_current"] = model.current(n, False, load.code, load.full_scale or 20)
    for net in ("vin", "bl_out", *product.rails):
        truth[f"fixture.contact.{net}"] = model.value("probe.ohms")
    truth["fixture.contact.gnd"] = model.value("ground.ohms")
    return truth


def kind_of(name):
    """ "led1.current.lin_max" is a "led.current", and "vneg.voltage.5v4" a "rail.voltage"."""
    part, quantity = name.split(".")[:2]
    return (
        quantity
        if quantity == "capacitance"
        else f"{re.sub(r'v(pos|neg)', 'rail', part).rstrip('1234')}.{quantity}"
    )


def share_of_cap(chip, measurement):
    """Its uncertainty, over the most that a careful reading of its kind may have, or else 0."""
    caps = {
        "led.current": 0.0015 * abs(measurement.value),
        "led.match": 0.15 if chip.startswith("lm3627") else 0.1,
        "rail.voltage": 0.004,
        "ovp.threshold": 0.04,
    }
    cap = caps.get(kind_of(measurement.name))
    return measurement.uncertainty / cap if cap and measurement.verdict != "INFO" else 0.0
