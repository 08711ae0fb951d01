"""The xlsx export, read back with openpyxl."""

import tempfile
from datetime import datetime

import pytest
from openpyxl import load_workbook

from reports import exports, workbook
from tests.harness import made_up, store_runs


def exported(cli, flags=""):
    assert cli(f"export --format xlsx --out r.xlsx --db r.db {flags}").code == 0
    sheets = {}
    for sheet in load_workbook("r.xlsx"):
        header, *rows = sheet.rows
        sheets[sheet.title] = [dict(zip((each.value for each in header), row, strict=True)) for row in rows]
    return sheets


def test_it_has_units_limits_and_real_dates(cli):
    store_runs("r.db", [made_up("A"), made_up("B", "FAIL", 1, volts=5.5)])
    sheets = exported(cli, "--tz Asia/Taipei")
    good, bad = sheets["Runs"]
    assert good["started_at"].is_date and good["started_at"].value == datetime(2026, 3, 2, 16)
    values = [row["vpos.voltage.5v4 (V)"] for row in (good, bad)]
    assert [(each.value, bool(each.font.b)) for each in values] == [(5.4, False), (5.5, True)]
    columns = ("name", "unit", "low", "high")
    for row in (sheets["Measurements"][1], *sheets["Limits"]):
        assert [row[each].value for each in columns] == ["vpos.voltage.5v4", "V", 5.319, 5.481]
    assert sheets["Measurements"][1]["ship_status"].value == "HELD"
    assert "Asia/Taipei" in sheets["About"][0]["Selection"].value
    assert list(exported(cli, "--wide")) == ["Runs", "Limits", "About"]


@pytest.mark.parametrize(
    ("text", "stored"),
    [
        *((each, each) for each in ("=1+1", "007", "#N/A", "1e5", "2026-01-02", "TRUE", "<b>µ")),
        ("a\x07b", "a\\x07b"),
        ("_x0041_", "_x005F_x0041_"),  # ECMA-376 part 1, 22.9.2.19: how that text is written
    ],
)
def test_text_stays_text(cli, text, stored):
    store_runs("r.db", [made_up("A", lot=text, meta={"key": text})])
    for sheet in ("Runs", "Measurements"):
        (row,) = exported(cli)[sheet]
        assert {(row[each].value, row[each].data_type) for each in ("lot", "meta.key")} == {(stored, "s")}


def test_a_full_sheet_goes_on_in_another(cli, monkeypatch):
    monkeypatch.setattr(workbook, "MOST_ROWS", 3)
    store_runs("r.db", [made_up(f"A{n}", minute=n) for n in range(5)])
    sheets = exported(cli)
    names = ("Measurements", "Measurements 2", "Measurements 3")
    assert [[row["serial"].value for row in sheets[each]] for each in names] == [
        ["A0", "A1"],
        ["A2", "A3"],
        ["A4"],
    ]


def test_an_export_that_fails_leaves_no_temporary_file(cli, monkeypatch, tmp_path):
    def run_out_of_room(*_):
        raise OSError(28, "No space left on device")

    store_runs("r.db", [made_up("A")])
    (folder := tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    monkeypatch.setattr(exports.LongRows, "rows", run_out_of_room)
    assert cli("export --format xlsx --out r.xlsx --db r.db").code == 3
    assert list(folder.iterdir()) == []
