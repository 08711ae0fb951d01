import json
import shutil
import struct
import subprocess
import zlib
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path

import pytest

from instruments import Refused
from station.upkeep import fixture_calibration
from tests.harness import CHIPS, gains, line, plan_of, run_one, values

SIM = "--sim --product lm36274 --db r.db"


@pytest.mark.parametrize("chip", CHIPS)
def test_a_board_at_1025_calibrates_to_its_targets(chip):
    rails = {"vpos.gain": 1.012, "vneg.gain": 0.99} if chip.startswith("lm3627") else {}
    record = run_one(chip, {"spread": 0, **gains(chip, 1.025), **rails})
    found = values(record)
    assert record.outcome == "PASS"
    assert found["cal.as_found.led.current"] == pytest.approx(0.0205, rel=0.001)
    half_a_code = 0.020 * 1.025 / 255 / 2
    assert found["cal.led.current"] == pytest.approx(0.02, abs=half_a_code if chip == "lm3630a" else 60e-6)
    assert record.calibration["led"]["strings"]["1"]["gain"] == pytest.approx(1.025, abs=0.001)
    for rail, target in zip(("vpos", "vneg"), (5.4, -5.4), strict=False) if rails else ():
        assert found[f"cal.{rail}.voltage"] == pytest.approx(target, abs=0.03)


def test_a_target_that_the_product_leaves_out_stays_and_zero_turns_it_off():
    constants = run_one(plan_of("lm36274", calibration={"led_current": 0.015})).calibration
    assert (constants["led"]["target"], constants["vneg"]["target"]) == (0.015, -5.4)
    assert "led" not in run_one(plan_of("lm36274", calibration={"led_current": 0})).calibration


def test_a_board_that_failed_as_found_is_not_calibrated():
    record = run_one("lm36274", {"ovp.shift": -0.6}, keep_going=True)
    assert (record.outcome, record.calibration) == ("FAIL", None)
    assert not [name for name in values(record) if name.startswith("cal.")]


@pytest.mark.parametrize(("rule", "outcome"), [("guarded", "FAIL"), ("simple", "PASS")])
def test_a_value_in_the_guard_band_is_marginal(rule, outcome):
    record = run_one(plan_of("lm36274", decision_rule=rule), {"spread": 0, **gains("lm36274", 1.0296)})
    assert (record.outcome, record.decision_rule) == (outcome, rule)
    assert all(each.marginal and each.low < each.value < each.high for each in record.failures)


def test_the_binary_decodes_by_the_documented_layout(cli):
    cli(f"run {SIM} --serial A --sim-set spread=0 --sim-set vpos.gain=1.01 --sim-set led2.gain=1.02")
    cli("cal export A --db r.db --format bin --out a.bin")
    block = Path("a.bin").read_bytes()

    def at(offset, form):
        return struct.unpack_from(f"<{form}", block, offset)[0]

    assert (len(block), block[:4], at(4, "H"), at(6, "B"), at(7, "B")) == (64, b"BLCL", 1, 0b1111, 0b0111)
    assert at(8, "H") == round((20_000 / 1.005 - 45.37) / 14.63)
    assert (at(11, "B"), at(12, "B"), at(16, "I"), at(20, "H")) == (27, 28, 20_000, 5400)
    assert at(28 + 8, "i") == pytest.approx(1_020_000, abs=500)
    assert at(60, "I") == zlib.crc32(block[:60])
    assert cli("cal export A --db r.db").json["led"]["code"] == at(8, "H")


@pytest.mark.skipif(not shutil.which("cc"), reason="no C compiler")
def test_the_header_compiles_whatever_the_serial(cli):
    serial = 'a"*/\\??/ü'
    cli(f"run {SIM} --serial", serial)
    cli("cal export --db r.db --format c --out cal.h", serial)
    cli("cal export --db r.db --format bin --out cal.bin", serial)
    Path("main.c").write_text(
        '#include <stdio.h>\n#include "cal.h"\nstatic const unsigned char block[] = BACKLIGHT_CAL_BLOCK;\n'
        "int main(void) { fputs(BACKLIGHT_CAL_SERIAL, stdout); fwrite(block, 1, sizeof block, stdout); }\n"
    )
    subprocess.run(["cc", "-std=c99", "-Wall", "-Werror", "-pedantic", "main.c", "-o", "main"], check=True)
    assert subprocess.check_output(["./main"]) == serial.encode() + Path("cal.bin").read_bytes()


def test_no_constants_are_exported_once_a_board_has_failed(cli):
    cli(f"run {SIM} --serial A")
    cli(f"run {SIM} --serial A --sim-set led1.open=1")
    result = cli("cal export A --db r.db")
    assert (result.code, result.out) == (2, "")


@pytest.mark.parametrize(("model", "offset"), [("24C02", 3), ("24C04", 230), ("24C64", 4000)])
def test_the_block_is_written_across_the_eeproms_pages(model, offset):
    with line(plan_of("lm3630a", eeprom={"model": model, "offset": offset})) as runner:
        assert runner.run("A").outcome == "PASS"
        memory = bytes(runner.station.virtual.eeprom.memory)
    block = memory[offset : offset + 64]
    assert (block[:4], block[60:]) == (b"BLCL", zlib.crc32(block[:60]).to_bytes(4, "little"))
    assert set(memory[:offset] + memory[offset + 64 :]) == {0xFF}


@pytest.mark.parametrize(
    ("key", "words"), [("eeprom.protected", "write-protect"), ("eeprom.absent", "no EEPROM")]
)
def test_an_eeprom_that_does_not_keep_the_block_fails(key, words):
    record = run_one(plan_of("lm3630a", eeprom={"model": "24C02"}), {key: 1})
    assert (record.outcome, record.calibration) == ("FAIL", None)
    assert words in record.reason


@pytest.mark.parametrize("bench", ["keysight", pytest.param("keithley", marks=pytest.mark.slow)])
def test_a_shunt_that_is_1_percent_off_fails_the_golden_check_until_it_is_calibrated(cli, bench):
    sim = f"{SIM} --sim-bench {bench} --json"
    off = f"{sim} --sim-set shunt2.error=0.01"
    assert cli(f"cal golden {sim} --serial G").code == 2
    assert cli(f"cal golden {sim} --serial G --enrol").code == 0
    assert cli(f"cal golden {sim} --serial G").code == 0
    check = cli(f"cal golden {off} --serial G")
    assert (
        check.code,
        {each["name"][:4] for each in check.json["measurements"] if each["verdict"] == "FAIL"},
    ) == (
        1,
        {"led2"},
    )
    stopped = cli(f"run {off} --serial A")
    assert stopped.code == 3
    assert "golden" in stopped.err

    calibration = cli(f"cal fixture {off}").json
    corrections = {name: each["corrections"] for name, each in calibration["factors"].items()}
    assert corrections["shunt2"]["ohms"] == pytest.approx(101, abs=0.08)
    assert corrections["shunt1"] == corrections["shunt3"] == {}
    assert cli(f"cal golden {off} --serial G").code == 0
    record = cli(f"run {off} --serial A --sim-set spread=0").json
    measured = {each["name"]: each for each in record["measurements"]}
    corrected, other = measured["led2.current.lin_mid"], measured["led1.current.lin_mid"]
    assert corrected["value"] == pytest.approx(45.37e-6 + 14.63e-6 * 1364, abs=corrected["uncertainty"])
    assert corrected["uncertainty"] > 2 * other["uncertainty"]
    assert record["fixture_calibration"] == calibration["calibration_id"]
    (total,) = cli("yield --db r.db --json").json
    assert (total["boards"], total["golden"], total["error"]) == (1, 4, 1)


def test_an_offset_is_corrected_and_an_implausible_factor_is_refused(cli):
    factors = cli(f"cal fixture {SIM} --json --sim-set shunt1.offset=40e-6").json["factors"]
    assert factors["shunt1"]["corrections"]["offset"] == pytest.approx(40e-6, abs=7e-6)
    for fault in ("shunt1.error=0.2", "shunt1.offset=0.001"):
        result = cli(f"cal fixture {SIM} --sim-set {fault}")
        assert result.code == 3
        assert "implausible" in result.err
        assert "was refused" in cli(f"run {SIM} --serial A --json --sim-set {fault}").json["reason"]
    assert cli(f"cal fixture {SIM}").code == 0
    assert cli(f"run {SIM} --serial A").code == 0


@pytest.mark.parametrize("fault", ["shunt3.error=0.005", "shunt3.offset=40e-6"])
def test_the_doctor_finds_a_drifted_shunt_until_it_is_calibrated(cli, fault):
    assert "shunt3 or its channel has drifted" in cli(f"doctor {SIM} --sim-set {fault}").out
    cli(f"cal fixture {SIM} --sim-set {fault}")
    assert cli(f"doctor {SIM} --sim-set {fault}").code == 0


@pytest.mark.parametrize("contact_works", [True, False])
def test_the_fixture_is_never_calibrated_with_a_board_in_it(contact_works):
    with line("lm36274") as runner:
        station = runner.station
        station.connect()
        station.insert("A")
        if not contact_works:
            station.rack.board_present = lambda: False
        with pytest.raises(Refused, match="board"):
            fixture_calibration.calibrate(station, runner.interrupts)
        assert station.remove() == {"violations": [], "safe": True}


@pytest.mark.parametrize("overdue", ["dmm's calibration", "cal fixture", "cal golden"])
def test_a_due_date_stops_production_unless_overridden_on_the_record(overdue):
    with line("lm3630a") as runner:
        config = runner.station.config
        dmm = config.instruments.dmm.model_copy(update={"calibration_due": date.today() - timedelta(days=1)})
        change = {
            "dmm's calibration": {"instruments": config.instruments.model_copy(update={"dmm": dmm})},
            "cal fixture": {"fixture": config.fixture.model_copy(update={"calibration_days": 90})},
            "cal golden": {"fixture": config.fixture.model_copy(update={"golden_hours": 8})},
        }[overdue]
        runner.station.config = config.model_copy(update=change)
        stopped, overridden = replace(runner).run("A"), replace(runner, override_due=True).run("A")
    assert (stopped.outcome, stopped.steps) == ("ERROR", [])
    assert overdue in stopped.reason
    assert overridden.outcome == "PASS"
    assert overdue in overridden.overrides[0]


@pytest.mark.parametrize("bench", ["keysight", pytest.param("keithley", marks=pytest.mark.slow)])
@pytest.mark.parametrize("chip", CHIPS)
def test_every_judged_production_measurement_has_a_ratio_of_four(cli, chip, bench):
    rows = cli(f"budget --product {chip} --sim-bench {bench} --json").json
    ratios = [row["tur"] for row in rows if row["low"] is not None or row["high"] is not None]
    assert len(ratios) > 20
    assert min(ratios) >= 4


def test_the_budget_is_the_meters_specification_and_marks_a_low_ratio(cli):
    Path("l.csv").write_text("name,low,high,unit\nvpos.voltage.5v4,5.399,5.401,V\n")
    rows = {row["name"]: row for row in cli("budget --product lm36274 --limits l.csv --json").json}
    # The 34461A on 10 V: 0.0035 % of reading and 0.0005 % of range, rectangular, at k = 2.
    accuracy = 2 * (35e-6 * 5.4 + 5e-6 * 10) / 3**0.5
    assert rows["vpos.voltage.5v4"]["sources"]["DMM accuracy"] == pytest.approx(accuracy, rel=0.01)
    assert [name for name, row in rows.items() if row["under_4"]] == ["vpos.voltage.5v4"]
    assert "LOW" in cli("budget --product lm36274 --limits l.csv").out
    assert set(rows["led1.current.lin_min"]["sources"]) >= {"shunt", "relay offset", "DMM accuracy"}
    assert "search step" in json.dumps(rows["ovp.threshold.17v"])


@pytest.mark.parametrize("db", ["", "--db r.db"])
def test_the_lab_commands_use_the_fixtures_calibration(cli, db):
    bench = "--sim --product lm36274 --sim-set shunt1.error=0.03 --sim-set spread=0"
    poke = f"lab poke {bench} --json 0x08=0x1f led1.current"
    assert cli(poke).json[0]["value"] == pytest.approx(0.030 * 1.03, rel=0.003)
    assert cli(f"cal fixture {bench} {db}").code == 0
    assert cli(f"{poke} {db}").json[0]["value"] == pytest.approx(0.030, rel=0.003)
    assert cli(f"{poke} --db absent.db").code == 2


def test_a_golden_check_names_what_was_added_to_the_product_after_the_enrolment(cli, tmp_path):
    check = "cal golden --sim --product p.toml --db r.db --serial G"
    (tmp_path / "p.toml").write_text('chip = "lm36273"\nrails = ["vpos"]\nrail_points = [5.4]')
    assert cli(f"{check} --enrol").code == 0
    assert "enrol it again" not in cli(check).err
    (tmp_path / "p.toml").write_text('chip = "lm36273"\nrails = ["vpos"]\nrail_points = [5.0, 5.4]')
    assert "no enrolled value of vpos.voltage.5v0" in cli(check).err
