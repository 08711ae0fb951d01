"""The manual's labelled board, from the scan to the central database."""

import hashlib
from pathlib import Path

import pytest

from station import run_board
from tests.harness import ROOT, json_lines

PRODUCT = ROOT / "docs/examples/labelled_board/display.toml"
LABEL = "]d2010950600013435210L42\x1d21DS000123"


@pytest.mark.parametrize("kind", ["sqlite", "postgres"])
def test_all_of_it_survives_a_sync_and_is_in_the_certificate(cli, request, kind):
    central = "central.db" if kind == "sqlite" else request.getfixturevalue("postgres").new_database()
    ran = cli("run --sim --json --db r.db --meta order=WO-7 --product", PRODUCT, stdin=f"{LABEL}\ny\n")
    (record,) = json_lines(ran.out)
    assert (ran.code, record["serial"]) == (0, "DS000123")
    assert record["meta"] == {"batch": "L42", "gtin": "09506000134352", "order": "WO-7"}
    assert cli("sync --db r.db --to", central).code == 0
    assert cli("show DS000123 --json --db", central).json == cli("show DS000123 --json --db r.db").json

    assert cli("attachment DS000123 illuminance.csv --out back.csv --db", central).code == 0
    content = Path("back.csv").read_bytes()
    assert [400 < float(each) < 600 for each in content.split()] == [True] * 5
    page = cli("report --serial DS000123 --out - --db", central).out
    shown = ["&#34;DS000123&#34;", "400 to 600 lx", "Is the panel evenly lit?", "WO-7", "09506000134352"]
    assert [each for each in (*shown, hashlib.sha256(content).hexdigest()) if each not in page] == []

    def found(*filters):
        return len(cli("results --json --db", central, *filters).json)

    assert found("--text", "DS000123") == found("--text", "eeprom.serial=DS000123") == 1
    assert found("--meta", "order=WO-7", "--meta", "batch=L42") == 1
    assert found("--serial", LABEL, "--product", PRODUCT) == 1
    assert found("--text", "DS00012") == found("--text", "illuminance=DS000123") == 0
    assert found("--meta", "order=WO-7", "--meta", "batch=L43") == 0
    assert cli("status --sim --db", central, LABEL, "--product", PRODUCT).code == 0
    query = "SELECT text, value FROM board_measurements WHERE name = 'eeprom.serial'"
    assert cli("sql --json --db", central, query).json == [{"text": "DS000123", "value": None}]


def test_a_board_whose_eeprom_does_not_keep_the_serial_fails(tmp_path):
    record = run_board(PRODUCT, LABEL, sim=True, sim_set={"eeprom.protected": 1}, db=tmp_path / "r.db")
    assert record.outcome == "FAIL"
    assert "eeprom.serial" in [each.name for each in record.failures]
