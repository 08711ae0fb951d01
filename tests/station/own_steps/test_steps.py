"""Texts, units, questions, attachments, other parts and labels."""

import sys
from dataclasses import replace
from pathlib import Path

import pytest

from sequences.engine.units import parse_unit
from station import UsageError, run_board
from station.files.product_file import load_plan
from tests.harness import assert_unharmed, command, json_lines, line

LONG_ID = "00123456789012345678"
ASKS = """
got = test.ask_choice("Tint?", ["warm", "cold"]), test.ask_number("Gap?"), test.ask_text("Panel?")
test.record("ok", got == ("cold", 1.5, "007") and test.ask("Lit?"))
"""
EEPROM = '[eeprom]\nmodel = "24C04"\noffset = 64'


def run(file, serial="A", **options):
    record = run_board(file, serial, sim=True, db="r.db", **options)
    assert_unharmed(record)
    return record


def own(record):
    return [each for each in record.measurements if each.step == "mine"]


@pytest.mark.parametrize(
    ("limit", "text", "verdict"),
    [
        ("", LONG_ID, "INFO"),
        ('equals = "1.40"', "1.40", "PASS"),
        ('equals = "1.40"', "1.4", "FAIL"),
        ('equals = ""', " ", "FAIL"),
        (r"pattern = '1\.\d'", "1.4", "PASS"),
        (r"pattern = '1\.\d'", "1.4\n", "FAIL"),
        ("pattern = '.*'", None, "FAIL"),
    ],
)
def test_a_text_is_kept_exactly_and_judged_whole(product, cli, limit, text, verdict):
    run(product(f"test.record('id', {text!r})", f'texts = ["id"]\nlimits.id = {{ {limit} }}'))
    (kept,) = [
        each for each in cli("show A --json --db r.db").json[0]["measurements"] if each["name"] == "id"
    ]
    assert (kept["text"], kept["value"], kept["verdict"]) == (text, None, verdict)


def test_a_text_never_becomes_a_number(product):
    record = run(product(f"test.record('id', {LONG_ID!r})", "limits.id = { low = 0 }"))
    assert record.outcome == "ERROR" and "declare it under texts" in record.reason


@pytest.mark.parametrize(
    ("spelled", "unit", "power"),
    [
        *((each, each, 0) for each in ("F", "lx", "cd/m2", "degC", "mil", "nit", "ppm", "mfoo", "Pa")),
        *(
            ("nF", "F", -9),
            ("uF", "F", -6),
            ("µF", "F", -6),
            ("mW", "W", -3),
            ("MW", "W", 6),
            ("klx", "lx", 3),
        ),
    ],
)
def test_only_a_known_unit_takes_a_prefix(spelled, unit, power):
    assert parse_unit(spelled) == (unit, power)


def test_a_limits_file_statistics_and_charts_carry_any_unit(product, cli):
    file = product(
        "test.record('glow', 4000 + int(test.serial))", 'limits.glow = { low = 400, unit = "cd/m2" }'
    )
    Path("l.csv").write_text("name,low,high,unit\nglow,4002,,cd/m2\n")
    assert [run(file, each, limits="l.csv").outcome for each in "123"] == ["FAIL", "PASS", "PASS"]
    (row,) = cli("capability glow --json --db r.db").json
    assert (row["unit"], row["mean"], row["low"]) == ("cd/m2", 4002, 4002)
    for words in ("spc glow", "report --out -", "export --format stdf --out -"):
        shown = cli(f"{words} --db r.db").out
        assert "cd/m2" in shown and "kcd" not in shown, words


def test_a_function_answers_every_kind_of_question(product):
    answers = {"Tint?": "cold", "Gap?": 1.5, "Panel?": "007", "Lit?": True}
    record = run(product(ASKS), ask=answers.get)
    assert record.outcome == "PASS"
    assert {each.question: each.answer for each in record.answers} == answers
    assert run("p.toml", ask=(answers | {"Tint?": "blue"}).get).outcome == "ERROR"


def test_a_pipe_answers_in_the_loop_and_what_a_step_prints_stays_out_of_the_json(product):
    file = product(f"import os\nprint('mine')\nos.write(1, b'raw')\n{ASKS}")
    ran = command("run", "--sim", "--json", "--db", "r.db", "--product", file, stdin="A\n2\n1,5\n007\ny\n")
    (record,) = json_lines(ran.stdout)
    assert [each["answer"] for each in record["answers"]] == ["cold", 1.5, "007", True]
    assert "mine" in ran.stderr and "raw" in ran.stderr


def test_a_pytest_test_can_ask(pytester, cli):
    body = ASKS.replace("\n", "\n    ").replace('test.record("ok", ', "assert (")
    pytester.makepyfile(test_asks=f"def test_it(station_test):\n    test = station_test{body}")
    words = [
        sys.executable,
        "-m",
        "pytest",
        pytester.path,
        "--station-sim",
        "--station-product=lm3630a",
        f"--station-db={pytester.path / 'r.db'}",
    ]
    pytester.run(*words, stdin=b"cold\n1.5\n007\ny\n").assert_outcomes(passed=1)
    (record,) = cli("show lab --json --db", pytester.path / "r.db").json
    assert [each["answer"] for each in record["answers"]] == ["cold", 1.5, "007", True]


def test_attachments_come_back_whole_up_to_their_limit(product, cli):
    content = (bytes(range(256)) * 40_000)[:10_000_000]
    Path("big").write_bytes(content)
    record = run(product("import pathlib\ntest.attach('../a', pathlib.Path('big'))\ntest.attach('b', b'1')"))
    assert record.outcome == "ERROR" and "limit of 10 MB" in record.reason
    assert cli("attachment A ../a --out back --db r.db").code == 0
    assert Path("back").read_bytes() == content
    missing = cli("attachment A b --out other --db r.db")
    assert missing.code == 2 and "it has ../a" in missing.err


@pytest.mark.parametrize(
    ("call", "refusal"),
    [
        ("test.eeprom.write(60, bytes(5))", "calibration block"),
        ("test.eeprom.write(127, b'x')", "calibration block"),
        ("test.eeprom.write(511, b'xy')", "do not lie within"),
        ("test.i2c(0x51).write(b'xy')", "use test.eeprom"),
        ("test.i2c(0x29).read(b'x', 1)", "acknowledge"),
    ],
)
def test_a_step_cannot_overwrite_the_calibration_or_miss_a_silent_part(product, call, refusal):
    record = run(product(f"{call}\ntest.record('ok', True)", keys=EEPROM))
    assert record.outcome == "ERROR" and refusal in record.reason


def test_a_step_reaches_another_part_and_it_is_in_the_transcript(product):
    body = """
part = test.i2c(0x50)
part.write(bytes([0x80, 0xA5]))
test.bench.wait(0.01)
test.record("id", f"{part.read(bytes([0x80]), 1).hex()} {test.i2c(0x29).is_present()}")
"""
    file = product(body, 'limits.id = { equals = "other" }')
    with line(load_plan(file)) as runner:
        virtual = runner.station.virtual
        virtual.design = replace(virtual.design, eeprom=(2, 0x50))  # which the product file knows nothing of
        record = runner.run("A")
    assert [each.text for each in own(record)] == ["a5 False"]
    assert "80 a5" in record.transcript.lower()


@pytest.mark.parametrize(
    ("pattern", "label"),
    [
        (r"10(?P<batch>\w+)\x1d21(?P<serial>\w+)", "]C110L4\x1d21007"),
        (r"10(?P<batch>\w+)\x1d21(?P<serial>\w+)", "\x02\x1d10L4\x1d21007\x03"),
        (r"\[\)>\x1e06\x1d1T(?P<batch>\w+)\x1dS(?P<serial>\w+)\x1e\x04", "[)>\x1e06\x1d1TL4\x1dS007\x1e\x04"),
        (r"\[\)>\x1e06\x1d1T(?P<batch>\w+)\x1dS(?P<serial>\w+)", "]d1[)>\x1e06\x1d1TL4\x1dS007\x1e\x04"),
    ],
)
def test_a_label_gives_the_serial_and_meta(product, pattern, label):
    file = product("test.record('ok', test.meta['batch'] == 'L4')", keys=f"serial_pattern = '{pattern}'")
    record = run(file, label, meta={"order": "7"})
    assert (record.outcome, record.serial, record.meta) == ("PASS", "007", {"batch": "L4", "order": "7"})
    with pytest.raises(UsageError, match="batch is L4"):
        run(file, label, meta={"batch": "L5"})
