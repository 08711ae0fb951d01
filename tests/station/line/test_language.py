"""The operator's lines in other languages."""

import os
import re
from pathlib import Path

import pytest
from babel.messages.extract import extract_from_dir
from babel.messages.pofile import read_po

from station.files.station_file import REFERENCE
from station.line.language import LOCALES
from tests.harness import ROOT, command

RUN = "run --sim --product lm3630a --db r.db --sim-set sda.stuck=1"
OWN = """msgid "Failed. Put it in the reject bin"
msgstr "Không đạt"

msgid "fail {count}"
msgstr "lỗi {count}"
"""


@pytest.mark.parametrize("language", ["zh_CN", "es"])
def test_a_shipped_catalogue_has_every_line_and_says_that_a_machine_made_it(language):
    lines = {
        each[2] for each in extract_from_dir(ROOT / "station", keywords={"tr": None, "to_translate": None})
    }
    with (LOCALES / f"{language}.po").open("rb") as file:
        catalog = read_po(file)
    assert {each.id for each in catalog if each.id and each.string and not each.fuzzy} == lines
    assert "machine translation" in catalog.header_comment


@pytest.mark.parametrize(
    ("language", "words"), [("zh_CN", "不良品箱"), ("zh-cn", "不合格 1"), ("es_MX", "rechazos")]
)
def test_the_operators_lines_are_translated_and_the_engineers_are_not(cli, language, words):
    shown = cli(RUN, "--language", language, stdin="A\n").out
    assert words in shown and "reject bin" not in shown and "SDA stuck low" in shown
    assert "reject bin" in cli(RUN, "--serial", "A").out


def test_records_and_json_stay_in_english(cli):
    done = cli(f"{RUN} --language zh_CN --json --serial A")
    assert not re.search("[\u4e00-\u9fff]", str(done.json) + cli("show A --trace --db r.db").out)


def test_the_station_file_names_a_catalogue_beside_it_and_the_flag_comes_first(cli):
    Path("line").mkdir()
    Path("line/vi.po").write_text(OWN, "utf-8")
    Path("line/station.toml").write_text(f'language = "vi.po"\nbell = false\n{REFERENCE.read_text()}')
    shown = cli(f"{RUN} --sim-bench line/station.toml", stdin="A\n").out
    assert "Không đạt" in shown and "Tested 1  pass 0  lỗi 1" in shown
    assert "reject bin" in cli(f"{RUN} --sim-bench line/station.toml --language en --serial A").out


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            OWN.replace("lỗi {count}", "lỗi {so}"),
            "line 4: the translation of 'fail {count}' must hold {count}",
        ),
        ("serial,result\n", "not a gettext .po file"),
        ('msgid "y/n"\nmsgstr ""\n', "translates nothing"),
        (None, "No such file"),
    ],
)
def test_a_bad_catalogue_is_refused_with_its_cause(cli, text, cause):
    if text:
        Path("vi.po").write_text(text, "utf-8")
    done = cli(f"{RUN} --language vi.po --serial A")
    assert done.code == 2 and cause in done.err


def test_a_terminal_that_cannot_show_the_language_gets_english(tmp_path):
    environment = {**os.environ, "PYTHONIOENCODING": "cp1252"}
    done = command(
        *RUN.split(), "--language", "zh_CN", "--serial", "A", cwd=tmp_path, env=environment, errors="replace"
    )
    assert "reject bin" in done.stdout and "cannot show zh_CN" in done.stderr
