import csv
import json
import re
import zlib
from pathlib import Path
from xml.etree import ElementTree

import pytest
from pystdf.IO import Parser

from reports import exports
from tests.harness import made_up, run_one, store_runs

SERIAL, LOT = "=1+1", "<b>µ$x$</b>"
OPEN_LED1 = 10 + zlib.crc32(b"led1.continuity") % 32758  # the soft bin, as the manual gives it


@pytest.fixture(scope="module")
def db(tmp_path_factory):
    path = tmp_path_factory.mktemp("outputs") / "r.db"
    for serial, settings in (
        (SERIAL, {"led1.open": 1}),
        (SERIAL, {}),
        ("007", {}),
        ("C", {"board.absent": 1}),
    ):
        run_one("lm36274", settings, serial, db=path, lot=LOT, name=f"<i>{len(serial)}")
    return path


def exported(cli, db, form):
    assert cli(f"export --format {form} --out out --db", db).code == 0
    return Path("out")


def test_csv_keeps_text_as_text_and_numbers_as_numbers(cli, db):
    data = exported(cli, db, "csv").read_bytes()
    assert data.startswith(b"\xef\xbb\xbf")
    rows = list(csv.DictReader(data.decode("utf-8-sig").splitlines()))
    assert {(row["serial"], row["lot"]) for row in rows} == {("'=1+1", LOT), ("'007", LOT), ("C", LOT)}
    assert {row["low"] for row in rows if row["name"] == "vneg.voltage.5v4"} == {"-5.481"}
    assert (rows[-1]["outcome"], rows[-1]["name"]) == ("ERROR", "")


def test_json_is_what_show_prints(cli, db):
    assert json.loads(exported(cli, db, "json").read_text())[:2] == cli("show --json --db", db, SERIAL).json


def test_junit(cli, db):
    suites = ElementTree.parse(exported(cli, db, "junit")).getroot()
    counts = [tuple(each.get(key) for key in ("name", "failures", "errors")) for each in suites]
    assert counts == [(SERIAL, "1", "0"), (SERIAL, "0", "0"), ("007", "0", "0"), ("C", "0", "1")]
    assert "LED1 open" in suites.find("*/*/failure").text


def read_stdf(path):
    class Sink(list):
        def after_send(self, _, data):
            self.append(
                (type(data[0]).__name__.upper(), dict(zip(data[0].fieldNames, data[1], strict=False)))
            )

    with path.open("rb") as file:
        parser, sink = Parser(inp=file), Sink()
        parser.addSink(sink)
        parser.parse()
    return lambda kind: [fields for name, fields in sink if name == kind]


def test_stdf_reads_back_with_limits_units_and_bins(cli, db):
    records = read_stdf(exported(cli, db, "stdf"))
    assert (records("FAR")[0]["STDF_VER"], records("MIR")[0]["LOT_ID"]) == (4, "<b>\\xb5$x$</b>")
    parts = [
        tuple(each[key] for key in ("PART_ID", "HARD_BIN", "SOFT_BIN", "PART_FLG")) for each in records("PRR")
    ]
    assert parts == [(SERIAL, 2, OPEN_LED1, 0x08), (SERIAL, 1, 1, 0x01), ("007", 1, 1, 0), ("C", 3, 3, 0x1C)]
    tests = {each["TEST_TXT"]: each for each in records("PTR")}
    stored = {each["name"]: each for each in cli("show 007 --json --db", db).json[0]["measurements"]}
    assert len({each["TEST_NUM"] for each in tests.values()}) == len(stored)
    for name, each in stored.items():
        test = tests[name]
        assert (test["RESULT"], test["UNITS"] or "") == (pytest.approx(each["value"], rel=1e-6), each["unit"])
        for key, field, absent in (("low", "LO_LIMIT", 0x40), ("high", "HI_LIMIT", 0x80)):
            assert (None if test["OPT_FLAG"] & absent else test[field]) == (
                each[key] and pytest.approx(each[key], rel=1e-6)
            )
        assert test["TEST_FLG"] == (0x40 if each["verdict"] == "INFO" else 0)
    failed = [each["TEST_TXT"] for each in records("PTR") if each["TEST_FLG"] & 0x80]
    assert failed == [each["SBIN_NAM"] for each in records("SBR") if each["SBIN_NUM"] == OPEN_LED1]
    assert {each["HBIN_NAM"]: each["HBIN_CNT"] for each in records("HBR")} == {
        "PASS": 2,
        "FAIL": 1,
        "ERROR": 1,
    }
    assert len(records("MRR")) == 1


def test_an_export_that_fails_leaves_the_old_file_and_no_other(cli, db, monkeypatch):
    def run_out_of_room(file, *_, **__):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    Path("out").write_text("old")
    monkeypatch.setattr(exports, "write_rows", run_out_of_room)
    result = cli("export --format csv --out out --db", db)
    assert (result.code, [each.read_text() for each in Path().iterdir()]) == (3, ["old"])
    assert "No space" in result.err


def test_an_export_never_overwrites_a_database(cli):
    store_runs("r.db", [made_up("A")])
    assert cli("export --format csv --db r.db --out r.db").code == 2
    assert len(cli("results --db r.db --json").json) == 1


@pytest.mark.parametrize(
    ("which", "words"),
    [
        (["--lot", LOT], ["50.0 %", "led1.continuity", "Station against station", "Cpk", "Too few samples"]),
        (
            ["--serial", SERIAL],
            ["certificate: =1+1", "k = 2", "34461A", "brightness code", "As left", "LED1 open"],
        ),
        (["--serial", "C"], ["Test record: C", "has not passed"]),
    ],
)
def test_a_report_is_whole_in_itself_and_text_stays_text(cli, db, which, words):
    assert cli("report --out r.html --db", db, *which).code == 0
    page = Path("r.html").read_text("utf-8")
    assert [each for each in ["SIMULATED", "&lt;b&gt;µ$x$", *words] if each not in page] == []
    assert not re.search(r"https?:|<script|<b>µ|<i>|src=", page)
