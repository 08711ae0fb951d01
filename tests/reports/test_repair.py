"""What `show` and a board's HTML record start with."""

import html
import re

import pytest

from db.records import Measurement, StepRecord
from tests.db.histories import decided, step, sync, tested

HEADINGS = ("Diagnosis", "Failing values", "Earlier repairs", "Earlier failures")


def failing(name, note="", **options):
    done = step(name, "FAIL", **options)
    done.measurements[0].note = note
    return done


def repaired(cli, reason, by="Ana"):
    assert cli("disposition A repair --db r.db", "--by", by, "--reason", reason).code == 0


@pytest.fixture(params=["terminal", "html"])
def start(request, cli):
    """Return a function that gives the words before the full record, with single spaces between them."""

    def read(options=""):
        words = "show A" if request.param == "terminal" else "report --serial A --out -"
        result = cli(f"{words} --db r.db {options}")
        assert result.code == 0, result.err
        if request.param == "terminal":
            text, found, _ = result.out.partition("\nFull record\n")
            return " ".join(text.split()) if found else ""
        text = re.split("<h2>(?:Remarks|Dispositions|Board and test)", result.out.partition("<body>")[2])[0]
        return " ".join(html.unescape(re.sub("<[^>]*>", " ", text)).split())

    return read


def parts(text):
    """Return the text under each heading, in order."""
    _, *pieces = re.split(f"({'|'.join(HEADINGS)})", text)
    return {heading: body.strip() for heading, body in zip(pieces[::2], pieces[1::2], strict=True)}


def test_the_parts_come_in_the_order_in_which_they_are_needed(cli, start):
    steps = [failing("led", "check L1"), failing("bias", "check L1"), failing("pwm", "check R2")]
    tested("r.db", "A", steps=steps)
    repaired(cli, "Reflowed L1.")
    tested("r.db", "A", steps=steps, panel="P7", site=3)
    text = start()
    found = parts(text)
    assert tuple(found) == HEADINGS
    assert re.search("latest verdict is FAIL.*attempt 2, FAIL, .*panel P7, site 3 Diagnosis", text)
    assert found["Diagnosis"] == "check L1 check R2"
    assert found["Failing values"].count(".value 9.000 V 0.5 to 1.5 V 7.5 V over") == 3
    assert re.match(r"\d{4}-.*, by Ana: Reflowed L1\.", found["Earlier repairs"])
    assert "came back in attempt 2: led.value, bias.value, pwm.value." in found["Earlier repairs"]
    assert found["Earlier failures"].startswith("Attempt 1, FAIL")


def test_a_marginal_value_says_why_it_failed(start):
    done = failing("led")
    done.measurements[0].value, done.measurements[0].marginal = 1.495, True
    tested("r.db", "A", steps=[done])
    assert parts(start())["Failing values"].endswith("1.495 V 0.5 to 1.5 V inside by less than ±10 mV")


def test_a_clean_pass_has_no_summary(start):
    tested("r.db", "A", outcome="ERROR")
    tested("r.db", "A")
    assert parts(start()) == {} and "Latest run" not in start()


def test_the_full_record_follows_and_the_json_has_no_summary(cli):
    runs = [tested("r.db", "A", ["led"]), tested("r.db", "A", ["bias"])]
    full = cli("show A --db r.db").out.partition("\nFull record\n")[2]
    assert all(each.run_id in full for each in runs) and "may NOT ship" in full
    assert [each["run_id"] for each in cli("show A --db r.db --json").json] == [each.run_id for each in runs]


def test_a_pass_that_is_held_shows_the_failure_that_holds_it(start):
    tested("r.db", "A", plan="full", steps=[failing("led", "check L1"), failing("pwm", "check R2")])
    tested("r.db", "A")
    found = parts(start())
    assert found["Diagnosis"] == "check R2 (from attempt 1)"
    assert "pwm.value" in found["Failing values"] and "led.value" not in found["Failing values"]
    assert "led.value" in found["Earlier failures"] and "pwm.value" not in found["Earlier failures"]


def test_a_filter_hides_no_failure(start):
    tested("r.db", "A", lot="OLD")
    tested("r.db", "A", lot="NEW", steps=[failing("led", "check L1")])
    assert parts(start("--lot OLD"))["Diagnosis"] == "check L1"


def test_a_value_that_failed_before_an_error_is_shown(start):
    tested("r.db", "A")
    tested("r.db", "A", outcome="ERROR", reason="the meter is silent", steps=[failing("led", "check L1")])
    assert re.search("ERROR, .*: the meter is silent Diagnosis check L1 Failing values .*led.value", start())


def test_an_error_without_a_failed_value_diagnoses_nothing(start):
    tested("r.db", "A", outcome="ERROR", reason="the meter is silent")
    assert "the meter is silent" in start() and parts(start()) == {}


def test_a_lab_test_that_fails_without_a_value_gives_its_reason(start):
    tested("r.db", "A")
    tested("r.db", "A", kind="lab", outcome="FAIL", reason="it flickers", steps=[StepRecord("glow", "FAIL")])
    assert parts(start()) == {"Diagnosis": "it flickers"}


def test_a_voided_run_is_left_out(start):
    wrong = tested("r.db", "A", steps=[failing("led", "check L1")])
    tested("r.db", "A", steps=[failing("bias", "check C4")])
    decided("r.db", "void", "A", wrong.run_id)
    assert "check L1" not in start() and parts(start())["Diagnosis"] == "check C4"


def test_a_waived_failure_is_an_earlier_one(start):
    tested("r.db", "A", steps=[failing("led", "check L1")])
    decided("r.db", "waive", "A")
    ((heading, body),) = parts(start()).items()
    assert heading == "Earlier failures" and "check L1 led.value = 9 V, 7.5 V over" in body


def test_another_products_failure_is_kept_apart(cli):
    tested("r.db", "A", product="one", steps=[failing("led", "check L1")])
    tested("r.db", "A", product="two", steps=[failing("bias", "check C4")])
    shown = cli("show A --db r.db").out.partition("Full record")[0]
    assert re.findall(r"A of \w+|check \w+", shown) == ["A of one", "check L1", "A of two", "check C4"]


def test_each_repair_says_what_followed_it(cli, start):
    tested("r.db", "A", steps=[step("led", "PASS"), failing("bias", "check C4")])
    repaired(cli, "First.")
    assert parts(start())["Diagnosis"] == "check C4 (from attempt 1, before the last repair)"
    assert "First. It had failed bias.value. It has had no verdict since." in start()
    repaired(cli, "Second.")
    tested("r.db", "A", steps=[failing("led")])
    repaired(cli, "Third.")
    tested("r.db", "A")
    found = parts(start())
    assert tuple(found) == HEADINGS[2:]
    assert [each.strip() for each in re.split(r"\d{4}-.*?by Ana:", found["Earlier repairs"])[1:]] == [
        "Third. It had failed led.value, bias.value. After the repair it passed attempt 3.",
        "Second. It had failed bias.value. After the repair it failed led.value in attempt 2. "
        "The retest did not measure bias.value.",
        "First. It had failed bias.value. It had no verdict before the next one.",
    ]


def test_a_long_history_is_cut_short(start):
    for _ in range(8):
        tested("r.db", "A", ["led"])
    earlier = parts(start())["Earlier failures"]
    assert re.findall(r"Attempt (\d)", earlier) == list("76543") and earlier.endswith("has 2 more.")


def test_a_failure_that_was_only_heard_of_names_its_station(cli):
    tested("r.db", "A")
    sync("r.db", "all.db")
    tested("other.db", "A", ["led"], station="s2")
    sync("other.db", "all.db")
    sync("r.db", "all.db")
    assert "led.value failed at s2, in a run that is not stored here" in cli("show A --db r.db").out


def test_users_text_stays_text(cli, start):
    text = "<script>[bold]\x1b[2J"
    value = Measurement(
        "id", "mine", None, "", None, None, None, None, "FAIL", note=text, text=text, equals="ok"
    )
    for _ in range(2):
        tested("r.db", "A", steps=[StepRecord("mine", "FAIL", measurements=[value])])
        repaired(cli, "<script>[/x]", by="<i>Bo")
    found, spelt = parts(start()), r"<script>[bold]\x1b[2J"
    assert found["Diagnosis"].startswith(spelt) and spelt in found["Earlier failures"]
    assert f'id "{spelt}" is "ok"' in found["Failing values"]
    assert "by <i>Bo: <script>[/x]" in found["Earlier repairs"]


def test_a_line_of_a_note_cannot_pass_for_a_ship_status(cli):
    tested("r.db", "A", steps=[failing("led", "check L1\nA of panel may ship: it passed.")])
    assert "\nA of panel may ship" not in cli("show A --db r.db").out.partition("Full record")[0]
