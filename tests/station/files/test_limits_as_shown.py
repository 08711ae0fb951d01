"""A limits file reads as the spreadsheet shows it, or says where it does not."""

import re
import zipfile
from datetime import date
from pathlib import Path

import openpyxl
import pytest
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont
from openpyxl.styles import Color, Font, PatternFill
from openpyxl.xml.constants import SHARED_STRINGS, SHEET_MAIN_NS

HEADER = ["name", "low", "high", "unit", "reason"]
VPOS = ["vpos.voltage.5v4", 5.35, 5.45, "V", "ours"]
MATCH = ["led.match.lin_mid", -1.25, 1.25, "%", "ours"]
ONLY_VPOS = {"vpos.voltage.5v4": (5.35, 5.45)}


@pytest.fixture
def read(cli):
    """The result of `station limits`, with `changed` holding the limits that the file set."""

    def run(content):
        if isinstance(content, str):
            Path("ours").write_text(content, "utf-8")
        elif content:
            content.parent.save("ours")
        result = cli("limits --product lm36274 --json --limits ours")
        rows = result.json if result.code == 0 else []
        result.changed = {
            each["name"]: (each["low"], each["high"]) for each in rows if "ours" in each["source"]
        }
        return result

    return run


def sheet_of(*rows):
    sheet = openpyxl.Workbook().active
    for row in rows:
        sheet.append(row)
    return sheet


def refusal(result):
    assert result.code == 2, result.changed
    return result.err


def test_a_cell_merged_downwards_belongs_to_each_row(read):
    sheet = sheet_of(
        HEADER, ["led1.current.lin_mid", 19.7, 20.3, "mA", "ours"], ["led2.current.lin_mid", 19.8], VPOS
    )
    for cells in ("C2:C3", "D2:D3", "E2:E3", *(f"{column}4:{column}5" for column in "ABCDE")):
        sheet.merge_cells(cells)
    currents = {"led1.current.lin_mid": (0.0197, 0.0203), "led2.current.lin_mid": (0.0198, 0.0203)}
    assert read(sheet).changed == currents | ONLY_VPOS


def test_a_header_of_two_rows(read):
    sheet = sheet_of(["Parameter", "Limits", None, "Units"], [None, "Min.", "Max."], VPOS[:4])
    for cells in ("A1:A2", "B1:C1", "D1:D2"):
        sheet.merge_cells(cells)
    result = read(sheet)
    assert (result.changed, result.err) == (ONLY_VPOS, "")


def test_low_and_high_merged_into_one_are_refused(read):
    sheet = sheet_of(HEADER, VPOS)
    sheet.merge_cells("B2:C2")
    assert "row 2: high is merged" in refusal(read(sheet))


@pytest.mark.parametrize(
    ("number_format", "stored"),
    [
        ("0.00\\%", 1.25),
        ('0.00" %"', 1.25),
        ("0.00%", 0.0125),
        ('0.00%;[Red]\\-0.00%;"none"', 0.0125),
        ('0.00%" max"', 0.0125),
        ("#,##0.00_);(#,##0.00)", 1.25),
        ("0.00E+00", 1.25),
        ("@", 1.25),
    ],
)
def test_a_number_is_what_its_format_shows(read, number_format, stored):
    sheet = sheet_of(HEADER, [MATCH[0], -stored, stored, *MATCH[3:]])
    sheet["B2"].number_format = sheet["C2"].number_format = number_format
    result = read(sheet)
    assert (result.changed, result.err) == ({"led.match.lin_mid": (-1.25, 1.25)}, "")


@pytest.mark.parametrize(
    "number_format", [";;;", "0.00;0.00", "0.00,", '0.00" mV"', '"±"0.00', '[<0]"none";0.00', '0.00"0"']
)
def test_a_format_that_shows_another_number_is_refused(read, number_format):
    sheet = sheet_of(HEADER, MATCH)
    sheet["B2"].number_format = number_format
    assert "row 2: low is" in refusal(read(sheet))


def test_digits_that_a_format_hides_are_named(read):
    sheet = sheet_of(HEADER, [VPOS[0], 5.362, *VPOS[2:]])
    sheet["B2"].number_format = "0.0"
    result = read(sheet)
    assert result.changed == {VPOS[0]: (5.362, 5.45)}
    assert "row 2: low is shown as 5.4" in result.err


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda sheet: setattr(sheet.row_dimensions[2], "hidden", True), "row 2: .* hidden"),
        (lambda sheet: setattr(sheet.row_dimensions[2], "height", 0.75), "row 2: .* hidden"),
        (lambda sheet: setattr(sheet["A2"], "font", Font(strike=True)), "row 2: name is struck through"),
        (lambda sheet: sheet.cell(2, 2, date(2026, 5, 4)), "row 2: low is a date"),
        (lambda sheet: sheet.cell(2, 3, "=B2+0.1"), "row 2: high is a formula"),
        (lambda sheet: sheet.cell(10_001, 1, "a"), "10000 rows"),
        (lambda sheet: sheet.cell(1, 201, "a"), "200 columns"),
        (lambda sheet: [sheet.parent.create_sheet() for _ in range(100)], "100 sheets"),
    ],
)
def test_a_workbook_is_refused_with_the_cause(read, spoil, cause):
    sheet = sheet_of(HEADER, VPOS)
    spoil(sheet)
    assert re.search(cause, refusal(read(sheet)))


def edit_saved_sheet(sheet, old, new):
    sheet.parent.save("whole")
    with zipfile.ZipFile("whole") as source, zipfile.ZipFile("ours", "w", zipfile.ZIP_DEFLATED) as target:
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(old, new))


def test_a_formula_counts_only_once_it_has_been_calculated(read):
    sheet = sheet_of(HEADER, [VPOS[0], "=C2-0.1", *VPOS[2:]])
    edit_saved_sheet(sheet, b"<v />", b"<v>5.35</v>")
    assert read(None).changed == ONLY_VPOS
    edit_saved_sheet(sheet, b"<v />", b"<v>0</v>")  # as XlsxWriter leaves it
    assert "never calculated" in refusal(read(None))


def test_a_workbook_is_bounded_by_what_it_holds_and_not_by_its_ranges(read):
    sheet, end = sheet_of(HEADER, VPOS), b"</sheetData>"
    sheet.cell(50_000, 1).font = Font(bold=True)
    edit_saved_sheet(sheet, end, end + b'<mergeCells><mergeCell ref="F1:XFD1048576"/></mergeCells>')
    assert read(None).changed == ONLY_VPOS
    edit_saved_sheet(sheet, end, b"<row/>" * 400_000 + end)
    assert "400000 XML elements" in refusal(read(None))


@pytest.mark.parametrize(
    ("added", "cause"),
    [
        (b'<row r="10001"><c r="A10001"><v>1</v></c></row></sheetData>', "10000 rows"),
        (b'<row r="3"><c r="GS3"><v>1</v></c></row></sheetData>', "200 columns"),
        (
            b'<row r="9000"><c r="Z9000"><v>1</v></c></row></sheetData>'
            b'<mergeCells><mergeCell ref="A3:Z9000"/></mergeCells>',
            "200000 merged cells",
        ),
    ],
)
def test_a_sheet_past_a_limit(read, added, cause):
    edit_saved_sheet(sheet_of(HEADER, VPOS), b"</sheetData>", added)
    assert cause in refusal(read(None))


@pytest.mark.parametrize("is_shared", [False, True], ids=["in the cell", "as Excel saves it"])
@pytest.mark.parametrize("mark", [{"strike": True}, {"vertAlign": "superscript"}, {"b": True}], ids=str)
def test_a_correction_or_a_footnote_does_not_run_into_a_number(read, mark, is_shared):
    sheet = sheet_of(HEADER, VPOS)
    sheet["C2"] = CellRichText("5.4", TextBlock(InlineFont(**mark), "5"))
    sheet.parent.save("ours")
    if is_shared:
        share_text_of("C2")
    if "b" in mark:
        assert read(None).changed == ONLY_VPOS
    else:
        assert "row 2: high is partly struck through, raised" in refusal(read(None))


def share_text_of(cell):
    with zipfile.ZipFile("ours") as source:
        parts = {name: source.read(name).decode() for name in source.namelist()}
    sheet = "xl/worksheets/sheet1.xml"
    inline = re.search(f'<c r="{cell}" t="inlineStr"><is>(.*?)</is></c>', parts[sheet])
    parts[sheet] = parts[sheet].replace(inline[0], f'<c r="{cell}" t="s"><v>0</v></c>')
    parts["xl/sharedStrings.xml"] = f'<sst xmlns="{SHEET_MAIN_NS}"><si>{inline[1]}</si></sst>'
    listed = f'<Override PartName="/xl/sharedStrings.xml" ContentType="{SHARED_STRINGS}"/></Types>'
    parts["[Content_Types].xml"] = parts["[Content_Types].xml"].replace("</Types>", listed)
    with zipfile.ZipFile("ours", "w") as target:
        for name, content in parts.items():
            target.writestr(name, content)


@pytest.mark.parametrize(
    ("ink", "paper", "is_seen"),
    [
        ("FFFFFFFF", None, False),
        (Color(theme=0), None, False),
        ("FFFFFF00", "00FFFF00", False),
        (Color(theme=0), "FF000080", True),
        (Color(theme=0, tint=-0.5), None, True),
    ],
)
def test_a_limit_in_the_colour_of_its_background_is_named(read, ink, paper, is_seen):
    sheet = sheet_of(HEADER, VPOS)
    sheet["C2"].font = Font(color=ink)
    if paper:
        sheet["C2"].fill = PatternFill("solid", fgColor=paper)
    result = read(sheet)
    assert result.changed == ONLY_VPOS
    assert ("high is 5.45 in the colour of its background" in result.err) != is_seen


def test_a_limit_beside_the_table_is_named(read):
    result = read(sheet_of(HEADER, [*VPOS, None, *MATCH]))
    assert result.changed == ONLY_VPOS
    assert "row 2 seems to hold a limit beside the table" in result.err
    assert read(sheet_of(HEADER, [*VPOS, None, "checked", 2026])).err == ""


def test_a_sheet_with_entities_is_refused(read):
    edit_saved_sheet(sheet_of(HEADER, VPOS), b"<worksheet", b'<!DOCTYPE a [<!ENTITY b "c">]><worksheet')
    assert "not a readable xlsx" in refusal(read(None))


def test_what_a_workbook_hides_or_leaves_out_is_named(read):
    sheet = sheet_of(MATCH, [*HEADER, "Tolerance"], VPOS)
    sheet.column_dimensions["B"].hidden = True
    sheet.parent.create_sheet("More").append(MATCH)
    old = sheet.parent.create_sheet("Old")
    old.append(HEADER)
    old.append(MATCH)
    old.sheet_state = "hidden"
    sheet.parent.create_sheet("Notes").append(["Revision", 3])
    result = read(sheet)
    assert result.changed == ONLY_VPOS
    named = ["sheet More", "sheet Old", "column Tolerance", "column low is hidden", "row 1 seems"]
    assert [word in line for word, line in zip(named, result.err.splitlines(), strict=True)] == [True] * 5


@pytest.mark.parametrize(
    "header", ["name,LSL,USL,unit", "Test Name,Min,Max,Units", "parameter,lower_limit,Upper Limit,UoM"]
)
def test_other_names_for_the_columns(read, header):
    assert read(f"{header}\nvpos.voltage.5v4,5.35,5.45,V\n").changed == ONLY_VPOS


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name,min,LSL,max,unit\n", "two columns could be low"),
        ("name,low (mV),high (mV),unit\n", "lacks low and high"),
        ('name,low,high,unit,reason\n\nvpos.voltage.5v4,5.35,5.45,V,"ours\n', "line 3: a quote is left open"),
        (
            'name;low;high;unit;reason\nvpos.voltage.5v4;5,35;5,45;V;"ours\nvpos.load_droop;;0,05;V;10"\n',
            "line 2: a quote is left open",
        ),
        ("name\tlow\thigh\tunit\treason\nvpos.voltage.5v4\t5,350\t5,450\tmV\tours\n", "ambiguous"),
        ("name|low|high|unit|reason\nvpos.voltage.5v4|5.350|5.450|mV|ours\n", "ambiguous"),
        ("name;low;high;unit;reason\nvpos.voltage.5v4;5,350;5,450;mV;ours\n", "ambiguous"),
        ("name,low,high,unit\nvpos.voltage.4v0,3.94,4.06,V\nvpos.voltage.6v5,6.4,6.6,V", "line 3: .*rounded"),
        ("name,low,high,unit\nvpos.voltage.5v4,5.2,5.6,V\n", r"\): give a reason"),
    ],
)
def test_a_text_file_is_refused_with_the_cause(read, text, cause):
    assert re.search(cause, refusal(read(text)))


@pytest.mark.parametrize(
    "text",
    [
        "name\tlow\thigh\tunit\nvpos.voltage.5v4\t5.350\t5.450\tV\n",
        "name;low;high;unit\nvpos.voltage.5v4;5,350;5,450;V\n",
        "name\tlow\thigh\tunit\nvpos.voltage.5v4\t5,35\t5,450\tV\n",
        'name,low,high,unit,reason\nvpos.voltage.5v4,5.35,5.45,V,"a 7"" panel,\nsee page 2, table 3"\n',
        'name,low,high,unit,reason\nvpos.voltage.5v4,5.35,5.45,V,a 7" panel\n',
    ],
)
def test_what_has_one_sensible_reading_is_read(read, text):
    result = read(text)
    assert (result.changed, result.err) == (ONLY_VPOS, "")


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("name,low,high,unit\n,,,\n", "no limits under it"),
        ("id,name,low,high,unit\n1;vpos.voltage.5v4;5.35;5.45;V\n", "line 2 seems to hold a limit"),
    ],
)
def test_a_file_that_changes_nothing_says_so(read, text, warning):
    result = read(text)
    assert (result.code, result.changed) == (0, {})
    assert warning in result.err
