"""A sync survives copies, restores and stations that die."""

import contextlib
import socket
from datetime import timedelta

import pytest

from db.connect import Database, DatabaseTrouble, NotOurDatabase
from db.records import FixtureCalibration
from db.store import Store
from db.sync import Forwarder
from tests.db.histories import begun, copy, ship_status, step, stored, sync, tested
from tests.harness import START


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_running_sync_sends_what_a_restored_source_writes_in_the_same_rows():
    forwarder = Forwarder(Database("s1.db"), Database("all.db"))
    tested("s1.db", "B1")
    copy("s1.db", "backup.db")
    tested("s1.db", "B2")
    assert forwarder.forward() == 2
    copy("backup.db", "s1.db")
    tested("s1.db", "B1", fails=["led"])
    assert (forwarder.forward(), forwarder.forward()) == (1, 0)
    assert not ship_status("all.db", "B1").shippable


def test_a_running_sync_refills_a_target_that_was_replaced_by_one_as_large():
    forwarder = Forwarder(Database("s1.db"), Database("all.db"))
    tested("s1.db", "B1")
    tested("s2.db", "B2")
    assert forwarder.forward() == 1
    copy("s2.db", "all.db")
    assert forwarder.forward() == 1


def test_the_verdict_replaces_a_copys_interrupted_run_and_never_the_reverse():
    with contextlib.closing(Store("s1.db")) as store:
        store.start(record := begun("B1"))
        Store(copy("s1.db", "copy.db")).close()
        assert (sync("copy.db", "all.db"), sync("copy.db", "s1.db")) == (1, 0)
        record.steps, record.outcome = [step("led", "FAIL")], "FAIL"
        store.finish(record)
    assert (sync("s1.db", "all.db"), sync("copy.db", "all.db")) == (1, 0)
    assert stored("all.db") == [record]


def test_what_failed_before_a_station_died_arrives_without_its_restart():
    forwarder = Forwarder(Database("s1.db"), Database("all.db"))
    tested("s1.db", "B1")
    with contextlib.closing(Store("s1.db")) as store:
        store.start(record := begun("B1"))
        record.steps = [step("led", "FAIL")]
        store.save_steps(record)
        assert forwarder.forward() == 1
        assert stored("s1.db")[-1].outcome == "RUNNING"
    assert forwarder.forward() == 1
    assert stored("all.db")[-1].outcome == "INTERRUPTED"
    assert not ship_status("all.db", "B1").shippable


@pytest.mark.skipif(not hasattr(socket, "TCP_USER_TIMEOUT"), reason="the options are Linux's")
def test_the_system_is_told_to_give_up_on_a_silent_server_within_two_minutes(postgres):
    with Database(postgres.new_database()).connect_to_write() as connection:
        number = connection.connection.driver_connection.fileno()
        with socket.fromfd(number, socket.AF_INET, socket.SOCK_STREAM) as link:
            idle, interval, count, unanswered = (
                link.getsockopt(socket.IPPROTO_TCP, getattr(socket, f"TCP_{name}"))
                for name in ("KEEPIDLE", "KEEPINTVL", "KEEPCNT", "USER_TIMEOUT")
            )
    assert idle + interval * count <= 120
    assert 0 < unanswered <= 120_000


def test_a_backup_restored_into_an_open_file_loses_no_later_measurement():
    Store("empty.db").close()
    with contextlib.closing(Store("s1.db")) as store:
        for restore_during_the_run in (False, False, True):
            copy("empty.db", "s1.db")
            store.start(record := begun("B1"))
            record.steps, record.outcome = [step("led", "FAIL")], "FAIL"
            if restore_during_the_run:
                copy("empty.db", "s1.db")
                with pytest.raises(DatabaseTrouble, match="restored"):
                    store.finish(record)
            else:
                store.finish(record)
                assert stored("s1.db") == [record]


def calibrate(path, name, minute, refusal=""):
    calibration = FixtureCalibration(
        calibration_id=name,
        station="s1",
        simulated=False,
        measured_at=START + timedelta(minutes=minute),
        factors={},
        refusal=refusal,
    )
    with contextlib.closing(Store(path)) as store:
        store.save_fixture_calibration(calibration)


def test_a_stations_state_is_the_last_that_it_wrote_itself():
    calibrate("s1.db", "good", minute=9)
    calibrate("s1.db", "refused", minute=0, refusal="a shunt is open")
    tested("s1.db", "GOLD", kind="golden", minute=9)
    failed = tested("s1.db", "GOLD", kind="golden", fails=["led"])
    calibrate("other.db", "foreign", minute=99)
    for kind in ("golden", "golden_reference"):
        tested("other.db", "GOLD", kind=kind, minute=99)
    assert sync("other.db", "s1.db") == 2
    with contextlib.closing(Store("s1.db")) as store:
        assert store.fixture_calibration(station="s1").calibration_id == "refused"
        assert store.fixture_calibration(station="s1", refusal="").calibration_id == "good"
        assert store.latest(("PASS", "FAIL"), kind="golden", simulated=False, station="s1") == failed
        assert store.latest(("PASS",), kind="golden_reference", simulated=False, serial="gold") is None


@pytest.mark.parametrize("encoding", ["SQL_ASCII", "WIN1252", "LATIN1"])
def test_a_server_database_that_is_not_utf8_is_refused_untouched(postgres, encoding):
    import psycopg

    server = postgres.new_database()
    with psycopg.connect(server, autocommit=True) as connection:
        connection.execute(
            f"CREATE DATABASE {encoding}_db ENCODING '{encoding}' LOCALE 'C' TEMPLATE template0"
        )
    target = f"{server.rpartition('/')[0]}/{encoding.lower()}_db"
    tested("s1.db", "基板-1")
    with pytest.raises(NotOurDatabase, match="Create it as UTF8"):
        sync("s1.db", target)
    with pytest.raises(NotOurDatabase, match="no results yet"):
        stored(target)
