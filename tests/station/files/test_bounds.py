"""Input that could hang the station is refused, and input that is only unusual is not."""

import pytest

from station import UsageError
from station.files.product_file import load_plan
from station.running.labels import label, serial_for


def product(tmp_path, text):
    (tmp_path / "p.toml").write_text(f'chip = "lm3630a"\n{text}\n', "utf-8")
    return load_plan(tmp_path / "p.toml").product


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a" + ".b" * 30_000 + " = 1", "line 2: .*16 parts"),
        ("[a" + " . '#'" * 30_000 + "]", "line 2: .*16 parts"),
        ('a = {"\\"#" = 1, b' + '."c"' * 30_000 + " = 1}", "line 2: .*16 parts"),
        ("a = [" + "1," * 60_000 + "]", "50000 keys and values"),
        ("\n" * 60_000, "50000 lines"),
        ("a = " + "[" * 5_000, "not valid TOML"),
        ("a" * 1_000_000 + " = 1", "unknown key"),
        ("serial_pattern = '((a{999}){999}){999}'", "line 2: .*repeats"),
        ("serial_pattern = '" + "(" * 40 + "a" + ")+" * 40 + "'", "line 2: .*repeats"),
    ],
    ids=lambda text: text[:20],
)
def test_a_toml_file_past_a_limit(tmp_path, text, cause):
    with pytest.raises(UsageError, match=cause):
        product(tmp_path, text)


def test_comments_count_towards_no_limit(tmp_path):
    assert product(tmp_path, f"# {'=' * 60_000}\nvin = 3.7  # {'1.' * 40}").vin == 3.7


def test_a_pattern_that_would_take_years_is_stopped(tmp_path):
    slow = product(tmp_path, "serial_pattern = '(7|77)+X'")
    assert serial_for(slow, "777X") == "777X"
    with pytest.raises(UsageError, match=r"serial_pattern.*limit of"):
        serial_for(slow, "7" * 90)


@pytest.mark.parametrize(
    ("given", "kept"),
    [
        ("林\u3000美玲\u3000", "林 美玲"),
        ("night\xa0shift", "night shift"),
        ("\u202aL\u200b42\u202c", "L42"),
        ("علی\u200cمحمد", "علی\u200cمحمد"),
        ("\ue000田", "\ue000田"),
    ],
)
def test_a_name_in_any_script(tmp_path, given, kept):
    assert label("operator", given) == kept
    assert product(tmp_path, f'name = "{given.strip()}"').name == kept


@pytest.mark.parametrize("given", ["a\x1b[2Jb", "a\u202eb", "a\u2028b", "a\udcffb"])
def test_a_name_that_would_act_on_a_terminal_is_refused(given):
    with pytest.raises(UsageError, match="control character"):
        label("operator", given)
