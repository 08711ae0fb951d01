"""Whether a board may ship, on histories short enough to judge by eye."""

import contextlib

import pytest

from db.records import StepRecord
from db.store import Store
from tests.db.histories import begun, ship_status, step, stored, sync, tested


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


OVERLOADED = [step("led", "PASS"), step("bias", "FAIL", "supply.within_limit")]
HISTORIES = {
    "a pass": ([{}], True, "passed"),
    "a failure that was mended": ([{"fails": ["led"]}, {}], True, "passed"),
    "a failure with the clock set back": ([{"minute": 9}, {"fails": ["led"]}], False, "FAIL (led.value)"),
    "a pass with the clock set back": ([{"fails": ["led"], "minute": 9}, {}], True, "passed"),
    "only an error": ([{"outcome": "ERROR"}], False, "no production verdict"),
    "an error that failed nothing": ([{}, {"outcome": "ERROR"}], True, "passed"),
    "an error that failed something": ([{}, {"fails": ["led"], "outcome": "ERROR"}], False, "led.value"),
    "an abort that failed something": ([{}, {"fails": ["led"], "outcome": "ABORTED"}], False, "ABORTED"),
    "a pass after that": ([{}, {"fails": ["led"], "outcome": "ERROR"}, {}], True, "passed"),
    "a plan that omits the failure": ([{"plan": "full", "fails": ["pwm"]}, {}], False, "pwm.value failed"),
    "the same plan again": ([{"plan": "full", "fails": ["pwm"]}, {}, {"plan": "full"}], True, "passed"),
    "mended in a run that failed elsewhere": (
        [{"plan": "full", "fails": ["pwm"]}, {"plan": "full", "fails": ["led"]}, {}],
        True,
        "passed",
    ),
    "measured in a step that met a station fault": (
        [
            {"plan": "full", "fails": ["pwm"]},
            {"steps": [step("pwm", "PASS", outcome="ERROR")], "outcome": "ERROR"},
            {},
        ],
        False,
        "pwm.value failed",
    ),
    "the failing step is then skipped": (
        [
            {"fails": ["bias"]},
            {"steps": [step("led", "PASS")], "skipped": [{"step": "bias", "reason": "no"}]},
        ],
        False,
        "bias.value failed",
    ),
    "the step passes without the failing point": (
        [{"steps": [step("led", "FAIL", "led.dim")]}, {}],
        False,
        "led.dim failed",
    ),
    "an overload, then its step passes": ([{"steps": OVERLOADED}, {}], True, "passed"),
    "an overload, then its step is skipped": (
        [
            {"steps": OVERLOADED},
            {"steps": [step("led", "PASS")], "skipped": [{"step": "bias", "reason": "no"}]},
        ],
        False,
        "supply.within_limit failed",
    ),
    "an overload in a step that no longer exists": (
        [{"steps": OVERLOADED}, {"steps": [step("rails", "PASS")]}],
        True,
        "passed",
    ),
    "an overload in the full plan": (
        [{"plan": "full", "steps": [step("pwm", "FAIL", "supply.within_limit")]}, {}],
        False,
        "supply.within_limit failed",
    ),
    "a virtual pass": ([{"fails": ["led"]}, {"simulated": True}], False, "FAIL"),
    "a virtual failure": ([{}, {"fails": ["led"], "simulated": True}], True, "passed"),
    "a lab failure": ([{}, {"kind": "lab", "fails": ["led"]}], False, "lab test"),
    "a lab pass": ([{"fails": ["led"]}, {"kind": "lab"}], False, "FAIL"),
    "a lab pass of what production omits": (
        [{"plan": "full", "fails": ["pwm"]}, {"kind": "lab", "plan": "full"}, {}],
        False,
        "pwm.value failed",
    ),
    "a lab failure mended in the lab": (
        [{"kind": "lab", "plan": "full", "fails": ["pwm"]}, {"kind": "lab", "plan": "full"}, {}],
        True,
        "passed",
    ),
    "the product in other letters": ([{}, {"fails": ["led"], "product": "PANEL"}], False, "FAIL"),
}


@pytest.mark.parametrize("name", HISTORIES)
def test_a_history_gives_its_standing_here_and_after_a_sync(name):
    runs, shippable, words = HISTORIES[name]
    written = [tested("s1.db", "B1", **each).run_id for each in runs]
    found = ship_status("s1.db", "B1")
    assert (found.shippable, words in found.reason) == (shippable, True), found.reason
    sync("s1.db", "all.db")
    assert ship_status("all.db", "B1") == found
    assert [each.run_id for each in stored("all.db")] == written


def test_a_failure_counts_from_the_moment_that_its_step_is_stored():
    tested("s1.db", "B1")
    with contextlib.closing(Store("s1.db")) as store:
        store.start(record := begun("B1"))
        record.steps = [step("led", "FAIL"), StepRecord("bias", "SKIPPED")]
        store.save_steps(record)
        assert not ship_status("s1.db", "B1").shippable
    assert tested("s1.db", "B1").hold == ""


@pytest.mark.parametrize("other", ["sn-é1", "ＳＮ-É１", "SN-E\u03011"])  # noqa: RUF001
def test_every_spelling_of_a_serial_is_one_board_and_is_kept_as_given(other):
    tested("s1.db", "SN-É1")
    assert tested("s1.db", other, fails=["led"]).attempt == 2
    assert not ship_status("s1.db", "SN-É1").shippable
    assert [each.serial for each in stored("s1.db")] == ["SN-É1", other]


def test_where_case_matters_each_spelling_is_a_board():
    tested("s1.db", "aB", serial_case_matters=True)
    assert tested("s1.db", "Ab", fails=["led"], serial_case_matters=True).attempt == 1
    assert [ship_status("s1.db", each).shippable for each in ("aB", "Ab")] == [True, False]


@pytest.mark.parametrize("passed_at", [-100_000, 100_000])
def test_verdicts_of_two_stations_that_knew_nothing_of_each_other_hold_the_board(passed_at):
    tested("s1.db", "B1", fails=["led"])
    tested("s2.db", "B1", station="s2", minute=passed_at)
    for each in ("s1.db", "s2.db"):
        sync(each, "all.db")
    found = ship_status("all.db", "B1")
    assert (found.shippable, "in doubt" in found.reason) == (False, True)
    retest = tested("s2.db", "B1", station="s2", minute=passed_at)
    sync("s2.db", "all.db")
    assert (ship_status("all.db", "B1").shippable, ship_status("all.db", "B1").run_id) == (
        True,
        retest.run_id,
    )


def test_a_rework_station_that_synced_in_between_needs_no_second_retest():
    tested("s2.db", "other", station="s2")
    tested("s1.db", "B1", fails=["led"], minute=60)
    for each in ("s1.db", "s2.db"):
        sync(each, "all.db")
    tested("s2.db", "b1", station="s2")
    sync("s2.db", "all.db")
    assert ship_status("all.db", "B1").shippable


def test_a_filtered_sync_keeps_the_order_across_the_runs_that_it_leaves_out():
    tested("s1.db", "B1", fails=["led"], lot="L1")
    tested("s1.db", "B1", outcome="ERROR", lot="L2")
    tested("s1.db", "B1", lot="L1")
    assert sync("s1.db", "all.db", lot="L1") == 2
    assert ship_status("all.db", "B1").shippable
