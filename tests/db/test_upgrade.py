"""A database of release 0.1.0 gains standings, and no process of that release can spoil them."""

import contextlib
import os
import sqlite3
import uuid
from datetime import timedelta
from pathlib import Path

import pytest
from alembic import command
from alembic.config import Config
from filelock import FileLock
from sqlalchemy import column, insert, table, text
from sqlalchemy.exc import IntegrityError

from db import connect, schema, writer_locks
from db.connect import Database, NotOurDatabase
from db.store import Store
from tests.db.histories import ship_status, stored, sync, tested
from tests.harness import START

pytestmark = pytest.mark.creates_database


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def old_run(serial, outcome, attempt=1, minute=0, **columns):
    return {
        **dict.fromkeys(("chip", "lot", "operator", "reason", "decision_rule"), ""),
        "run_id": str(uuid.uuid4()),
        "serial": serial,
        "product": "panel",
        "plan": "production",
        "kind": "production",
        "station": "s1",
        "software": "0.1.0",
        "simulated": False,
        "attempt": attempt,
        "outcome": outcome,
        "started_at": START + timedelta(minutes=minute),
        **columns,
    }


def add(connection, run):
    connection.execute(insert(table("runs", *(column(name, schema.runs.c[name].type) for name in run))), run)


def released(where, *runs):
    def first_migration(connection):
        config = Config(attributes={"connection": connection})
        config.set_main_option("script_location", str(Path(connect.__file__).with_name("migrations")))
        command.upgrade(config, "0001")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(schema, "VERSION", "0001")
        patch.setattr(connect, "_migrate", first_migration)
        with Database(where).connect_to_write() as connection, connection.begin():
            for run in runs:
                add(connection, run)
    return where


@pytest.fixture(params=["sqlite", "postgres"])
def where(request):
    return "old.db" if request.param == "sqlite" else request.getfixturevalue("postgres").new_database()


def test_old_boards_get_a_standing_that_does_not_rest_on_the_clock(where):
    histories = {
        "good": ([("PASS", 1, 0, "s1")], True),
        "mended": ([("FAIL", 1, 0, "s1"), ("PASS", 2, 1, "s1")], True),
        "clock-back": ([("PASS", 1, 9, "s1"), ("FAIL", 2, 0, "s1")], False),
        "clock-back-synced": ([("FAIL", 2, 0, "s1"), ("PASS", 1, 9, "s1")], False),
        "mended-clock-back": ([("PASS", 2, 0, "s1"), ("FAIL", 1, 9, "s1")], True),
        "shared-file": ([("FAIL", 1, 0, "s1"), ("PASS", 2, 1, "s2")], True),
        "two-files": ([("FAIL", 1, 0, "s1"), ("PASS", 1, 9, "s2")], False),
        "restored": ([("FAIL", 1, 0, "s1"), ("PASS", 1, 9, "s1")], False),
    }
    runs = [
        old_run(serial, outcome, attempt, minute, station=station)
        for serial, (history, _) in histories.items()
        for outcome, attempt, minute, station in history
    ]
    released(where, *runs)
    expected = {serial: shippable for serial, (_, shippable) in histories.items()}
    assert {serial: ship_status(where, serial.upper()).shippable for serial in histories} == expected
    assert len(stored(where)) == len(runs)
    with Database(where).connect_to_write() as connection, pytest.raises(IntegrityError, match="pgrade"):
        add(connection, old_run("good", "FAIL"))


def test_two_old_spellings_stay_two_boards_and_neither_clears_the_other():
    released("old.db", old_run("SN1", "FAIL"), old_run("sn1", "PASS", minute=5), old_run("sn2", "FAIL"))
    assert "sn1 is stored as another board" in ship_status("old.db", "SN1").reason
    assert "may be the same board" in ship_status("old.db", "sn1").reason
    assert tested("old.db", "sn1").hold == ""
    assert [ship_status("old.db", each).shippable for each in ("SN1", "sn1")] == [False, True]
    assert tested("old.db", "SN2").attempt == 2
    sync("old.db", "all.db")
    assert [ship_status("all.db", each).shippable for each in ("SN1", "sn1", "sn2")] == [False, True, True]


def test_an_older_golden_pass_that_0_1_0_synced_in_does_not_govern():
    released("old.db", old_run("G", "FAIL", 2, 9, kind="golden"), old_run("G", "PASS", 1, 0, kind="golden"))
    with contextlib.closing(Store("old.db")) as store:
        assert store.latest(("PASS", "FAIL"), kind="golden", simulated=False).outcome == "FAIL"


def version_of(path):
    with contextlib.closing(sqlite3.connect(path)) as connection:
        return connection.execute("SELECT version_num FROM station_schema").fetchone()[0]


def test_a_file_that_an_old_station_is_using_is_read_but_not_upgraded():
    path = Path(released("old.db", old_run("A", "PASS"))).resolve()
    with FileLock(writer_locks.lock_path(path, "a-station")):
        assert ship_status(path, "A").shippable
        with pytest.raises(NotOurDatabase, match="Stop that station"):
            Store(path)
        assert version_of(path) == "0001"
    Store(path).close()
    assert version_of(path) == schema.VERSION


def test_a_read_only_archive_is_read_as_it_is(monkeypatch):
    released("old.db", old_run("A", "PASS"))
    monkeypatch.setattr(os, "access", lambda _, mode: mode != os.W_OK)  # permissions do not stop root
    assert sync("old.db", "all.db") == 1
    assert (ship_status("old.db", "A").shippable, version_of("old.db")) == (True, "0001")


def test_a_users_own_view_outlives_the_upgrade(where):
    released(where, old_run("A", "PASS"))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(schema, "VERSION", "0001")
        with Database(where).connect_to_write() as connection, connection.begin():
            connection.execute(text("CREATE VIEW mine AS SELECT serial FROM board_runs"))
    with Database(where).read() as connection:
        assert connection.scalar(text("SELECT serial FROM mine")) == "A"
