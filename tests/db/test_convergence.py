"""Copies, restores and syncs in any order never make a bad board shippable, and a sync makes them agree."""

import contextlib
import socket
from collections import Counter
from datetime import timedelta
from random import Random

import pytest
from sqlalchemy import text

from db.connect import Database, DatabaseTrouble, NotOurDatabase
from db.records import FixtureCalibration
from db.store import Store
from db.sync import Forwarder
from tests.db.histories import PLANS, begun, copy, ship_status, step, stored, sync, tested
from tests.harness import START

STATIONS = ("s1", "s2")
BOARDS = ("B1", "B2", "B3")


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def ship_statuses(where):
    with Database(where).read() as connection:
        return sorted(connection.execute(text("SELECT * FROM board_standing WHERE NOT simulated")).all())


def is_good(runs):
    """The rule, for one board's real runs in the order in which they truly happened."""
    passed, failing = False, set()
    for run in runs:
        failed = {each.name for each in run.failures}
        failing = (failing - {each.name for each in run.measurements}) | failed
        passed = run.outcome == "PASS" or (passed and not failed)
    return passed and not failing


class Line:
    """Two stations and a central database. Only this class knows the true order of the runs."""

    def __init__(self, seed, central):
        self.random, self.central = Random(seed), central
        self.minutes = dict.fromkeys(STATIONS, 0)
        self.true_order, self.backups, self.seen = [], [], Counter()
        self.forwarders = {name: Forwarder(Database(f"{name}.db"), Database(central)) for name in STATIONS}
        for name in STATIONS:
            self.run(name)
            self.forward(name)

    def run(self, name):
        chance = self.random.random
        self.minutes[name] += 1
        serial = self.random.choice([str.upper, str.lower])(self.random.choice(BOARDS))
        plan = self.random.choice(list(PLANS))
        record = begun(serial, plan, self.minutes[name], station=name, simulated=chance() < 0.1)
        self.true_order.append(record.run_id)
        with contextlib.closing(Store(f"{name}.db")) as store:
            store.start(record)
            for each in PLANS[plan]:
                if chance() < 0.05:
                    self.back_up(name)
                if chance() < 0.03:
                    return  # the process dies
                if chance() < 0.05:
                    record.outcome = "ERROR"
                    break
                record.steps.append(step(each, "FAIL" if chance() < 0.12 else "PASS"))
                store.save_steps(record)
            else:
                record.outcome = "FAIL" if record.failures else "PASS"
            store.finish(record)

    def step_clock(self, name):
        self.minutes[name] += self.random.choice([-500_000, -90, -5, 5, 90, 500_000])

    def forward(self, name):
        self.forwarders[name].forward()

    def fetch(self, name):
        sync(self.central, f"{name}.db")

    def back_up(self, name):
        self.backups.append(copy(f"{name}.db", f"backup{len(self.backups)}.db"))

    def restore(self, name):
        if self.backups:
            copy(self.random.choice(self.backups), f"{name}.db")

    def forward_a_copy(self, _):
        if self.backups:
            opened = copy(self.random.choice(self.backups), "opened.db")
            Store(opened).close()
            sync(opened, self.central)

    def replace_central(self, name):
        if Database(self.central).path:
            copy(self.random.choice(self.backups or [f"{name}.db"]), self.central)
        else:
            with Database(self.central).connect_to_write() as connection, connection.begin():
                connection.exec_driver_sql("DROP SCHEMA public CASCADE; CREATE SCHEMA public")
            self.forward(name)

    def act(self):
        weights = {self.run: 10, self.forward: 5, self.step_clock: 2}
        rare = (self.fetch, self.back_up, self.restore, self.forward_a_copy, self.replace_central)
        weights |= dict.fromkeys(rare, 1)
        (action,), name = self.random.choices(list(weights), weights.values()), self.random.choice(STATIONS)
        action(name)
        if action in (self.run, self.fetch):
            self.check(f"{name}.db")
        elif action in (self.forward, self.forward_a_copy):
            self.check(self.central)
        if action == self.forward:
            here, there = ({run.run_id for run in stored(each)} for each in (f"{name}.db", self.central))
            assert here <= there

    def check(self, where):
        runs = sorted(stored(where), key=lambda run: self.true_order.index(run.run_id))
        for board in ship_statuses(where):
            its = [run for run in runs if run.serial.upper() == board.serial.upper() and not run.simulated]
            assert is_good(its) or not board.shippable, (where, board)
            assert board.shippable or not is_good(its) or "doubt" in board.reason or "since" in board.reason
            self.seen[bool(board.shippable)] += 1


def play(seed, central, actions):
    line = Line(seed, central)
    for _ in range(actions):
        line.act()
    for name in STATIONS:
        line.forward(name)
    line.check(central)
    for name in STATIONS:
        line.fetch(name)
        assert stored(f"{name}.db") == stored(central)
        assert ship_statuses(f"{name}.db") == ship_statuses(central)
    for serial in BOARDS:
        tested("s2.db", serial, plan="full", station="s2")
    line.forward("s2")
    assert [bool(board.shippable) for board in ship_statuses(central)] == [True] * len(BOARDS)
    return line.seen


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_no_bad_board_ships_and_the_copies_agree(seed):
    seen = play(seed, "central.db", 50)
    assert seen[True] and seen[False]


@pytest.mark.slow
def test_the_same_holds_with_postgresql_in_the_centre(postgres):
    seen = play(10, postgres.new_database(), 30)
    assert seen[True] and seen[False]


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
        assert store.latest(("PASS", "FAIL"), kind="golden", station="s1") == failed
        assert store.latest(("PASS",), kind="golden_reference", serial="gold") is None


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
