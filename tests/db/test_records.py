"""Outcomes and verdicts have types of their own, and users still see plain words."""

import pickle

from db import queries
from db.connect import Database
from db.records import Outcome, Verdict
from tests.harness import made_up, store_runs


def test_a_stored_outcome_and_verdict_are_read_back_as_their_types_and_print_as_words(tmp_path):
    with Database(store_runs(tmp_path / "r.db", [made_up("A", "FAIL")])).read() as connection:
        (record,) = queries.stream_runs(connection, queries.Filter())
    words = [record.outcome, record.steps[0].outcome, record.measurements[0].verdict]
    assert [type(each) for each in words] == [Outcome, Outcome, Verdict]
    assert (words, str(words), f"{record.outcome:<5}|") == (
        ["FAIL"] * 3,
        "['FAIL', 'FAIL', 'FAIL']",
        "FAIL |",
    )
    # PyYAML, for one, refuses a class that it does not know. A pickle names each class that it holds.
    assert b"db.records" not in pickle.dumps(record.to_json())
