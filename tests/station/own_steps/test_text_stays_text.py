"""The same awkward text as a value, a unit, an answer, meta and an attachment's name."""

import csv
import io
import json
from collections import defaultdict
from pathlib import Path
from xml.etree import ElementTree

import pytest
from pystdf.IO import Parser

from station import run_board

AWKWARD = ["=1+1", "<script>'\",;[bold]$\\frac{$[/x]", "\x1b[2J\x9b\r\n\u202e", "007"]


def stdf_records(path):
    """By their type, as another library reads them."""
    found = defaultdict(list)

    class Sink:
        def after_send(self, _, record):
            kind, values = record
            found[type(kind).__name__].append(dict(zip(kind.fieldNames, values, strict=False)))

    with Path(path).open("rb") as file:
        parser = Parser(inp=file)
        parser.addSink(Sink())
        parser.parse()
    return found


@pytest.mark.parametrize("text", AWKWARD, ids=ascii)
def test_in_every_output(product, cli, text):
    body = f"""
test.record("id", {text!r})
test.record("glow", 1.5 + int(test.serial))
test.ask_text({text!r})
test.attach({text!r}, b"content")
"""
    file = product(body, f'texts = ["id"]\nlimits.glow = {{ low = 1, unit = {json.dumps(text)} }}')
    for serial in "12":
        record = run_board(file, serial, sim=True, db="r.db", ask=lambda _: text, meta={"key": text})
        assert record.outcome == "PASS", record.reason

    def out(words, *more):
        result = cli(f"{words} --db r.db", *more)
        assert result.code == 0, result.err
        return result.out

    stored = json.loads(out("export --format json --out -"))[0]
    own = {each["name"]: each for each in stored["measurements"]}
    kept = [own["id"]["text"], own["glow"]["unit"], stored["meta"]["key"]]
    assert [*kept, stored["answers"][0]["answer"], stored["attachments"][0]["name"]] == [text] * 5
    assert out("attachment 1 --out -", text) == "content"
    assert len(json.loads(out("results --json", "--text", text, "--meta", f"key={text}"))) == 2

    def cells(options):
        rows = csv.reader(
            io.StringIO(out(f"export --format csv --out - {options}").lstrip("\ufeff"), newline="")
        )
        return {cell for row in rows for cell in row}

    assert text in cells("--raw") and text in cells("--raw --wide")
    assert not {"=1+1", "007"} & (cells("") | cells("--wide"))
    pages = [out("report --out -"), out("report --serial 1 --out -"), out("export --format junit --out -")]
    assert ElementTree.fromstring(pages[-1]).find(".//property[@name='meta.key']") is not None
    assert not any("<script" in page for page in pages)
    screens = [out(words) for words in ("show 1", "capability", "spc glow", "outliers")]
    screens += [out("results", "--meta", f"key={text}"), out("recipe", stored["recipe"])]
    screens += [out("sql", f"SELECT * FROM {view}") for view in ("board_measurements", "board_meta")]
    for shown in (*pages, *screens):
        assert not set(shown) & set("\x1b\x9b\u202e"), shown
    out("export --format stdf --out lot.stdf")
    found = stdf_records("lot.stdf")
    assert [each["TEST_TXT"] for each in found["Ftr"]] == ["id", "id"]
    if text.isprintable():
        assert found["Ftr"][0]["RSLT_TXT"] == text
        assert {each["UNITS"] for each in found["Ptr"] if each["TEST_TXT"] == "glow"} == {text}
        assert found["Dtr"][0]["TEXT_DAT"] == f"meta.key={text}"
        assert screens[0].count(text) >= 5
