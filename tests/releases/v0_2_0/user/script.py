"""Tests boards from Python and studies them. It ends without an error only if every answer is right."""

import json
import sqlite3
from math import isclose

import db
import instruments
import reports
import station

questions = []


def agree(question):
    questions.append(question)
    return True


good = station.run_board("panel.toml", "PN900", sim=True, lot="L9", operator="day", db="own.db", ask=agree)
assert isinstance(good, db.RunRecord)
assert (good.outcome, good.product, good.lot, good.operator) == ("PASS", "panel-7", "L9", "day"), good.reason
assert (good.decision_rule, good.safe, good.simulated, good.failures) == ("simple", True, True, [])
assert questions == ["Is the panel evenly lit?"]
assert all(isinstance(each, db.StepRecord) for each in good.steps)
assert all(isinstance(each, db.Measurement) for each in good.measurements)
assert {"led3.current.night", "vpos.voltage.4v5", "cal.eeprom", "night.current"} <= {
    each.name for each in good.measurements
}
assert (good.calibration["led"]["target"], good.calibration["vpos"]["target"]) == (0.015, 5.5)

bad = station.run_board(
    product="keypad.toml",
    serial="K900",
    config=None,
    sim=True,
    sim_set={"led1.gain": 1.2},
    plan="production",
    limits=None,
    db="own.db",
    keep_going=True,
)
assert bad.outcome == "FAIL"
assert "led1.current.half" in [each.name for each in bad.failures]

assert json.loads(json.dumps(bad.to_json()))["serial"] == "K900"
assert all(hasattr(good, key) for key in good.to_json())
assert all(hasattr(good.measurements[0], key) for key in good.to_json()["measurements"][0])

try:
    station.run_board("panel.toml", "not its pattern", sim=True, db="own.db")
except station.UsageError:
    pass
else:
    raise AssertionError("the serial was not refused")
assert issubclass(instruments.Refused, instruments.StationFault)

rows = sqlite3.connect("own.db").execute(
    """SELECT serial, outcome, low, high, unit FROM board_measurements JOIN board_runs USING (run_id, serial)
    WHERE name = 'night.current' AND kind = 'production' AND simulated"""
)
((serial, outcome, low, high, unit),) = rows
assert (serial, outcome, unit) == ("PN900", "PASS", "A") and isclose(low, 0.9e-3) and isclose(high, 1.1e-3)

# The mean is 2, every moving range is 2, and the standard deviation is the root of 4/3.
values, sigma = [1.0, 3.0, 1.0, 3.0], 2 / 1.128
capable = reports.capability(values, -4, 14)
assert isclose(capable.cp, 3 / sigma, rel_tol=1e-3) and isclose(capable.cpk, 2 / sigma, rel_tol=1e-3)
assert isclose(capable.pp, 3 / (4 / 3) ** 0.5) and isclose(capable.ppk, 2 / (4 / 3) ** 0.5)
chart = reports.individuals_chart(values)
assert isclose(chart.center, 2) and not chart.signals
assert isclose(chart.ucl, 2 + 3 * sigma, rel_tol=1e-3) and isclose(chart.lcl, 2 - 3 * sigma, rel_tol=1e-3)
# The appraisers agree, so the gauge's variance is the pooled error: 0.08 over 5 degrees of freedom.
gauge = reports.gauge_rr([[[1.0, 1.2], [1.0, 1.2]], [[2.0, 2.2], [2.0, 2.2]]], tolerance=4)
assert isclose(gauge.percent_tolerance, 100 * 6 * 0.016**0.5 / 4)
assert isclose(gauge.percent_study, 100 * (0.016 / (0.016 + (2 - 0.016) / 4)) ** 0.5) and gauge.ndc == 7

replies = {"Which": "cool", "What": 512.5, "Scan": "G-0042", "Is": True}
display = station.run_board(
    "display.toml",
    "B7/DS900",
    sim=True,
    db="own.db",
    meta={"order": "WO-7"},
    site=2,
    ask=lambda question: replies[question.split()[0]],
)
assert (display.outcome, display.serial, display.site, display.hold) == ("PASS", "DS900", 2, ""), (
    display.reason
)
assert f"{display.outcome} {display.steps[0].outcome} {display.measurements[0].verdict}" == "PASS PASS PASS"
assert display.meta == {"batch": "B7", "order": "WO-7"}
assert [each.answer for each in display.answers] == list(replies.values())
assert (display.attachments[0].name, display.attachments[0].size) == ("image.bin", 256)
assert {each.name: each.text for each in display.measurements}["firmware"] == "1.4.2"
assert "brightness_walk" in [each["step"] for each in display.skipped]
assert len(display.recipe) == 64

rows = sqlite3.connect("own.db").execute(
    """SELECT shippable, value FROM board_standing JOIN board_meta USING (run_id, serial)
    WHERE serial = 'DS900' AND key = 'order'"""
)
assert list(rows) == [(1, "WO-7")]
