"""A signal stops the work even if it arrives where Python or a library discards the exception."""

import signal
import time
import weakref

import pytest

from db.connect import DatabaseTrouble
from db.sync import Forwarder
from station.signals import Aborted, Interrupts
from tests.harness import made_up, store_runs


class Garbage:
    pass


def in_a_callback(action):
    """Call this as the garbage collector would. Python cannot raise an exception out of such a call."""
    weakref.finalize(Garbage(), action)


def stop():
    signal.raise_signal(signal.SIGINT)


def test_a_signal_during_garbage_collection_still_ends_a_wait():
    with Interrupts() as interrupts, pytest.raises(Aborted, match="SIGINT"), interrupts.allowed():
        in_a_callback(stop)
        time.sleep(20)


def test_such_a_signal_is_not_raised_in_the_teardown_that_follows():
    with Interrupts() as interrupts:
        with interrupts.allowed():
            in_a_callback(stop)
        time.sleep(0.3)
    assert interrupts.received == signal.SIGINT


def test_such_a_signal_does_not_reach_the_handler_that_is_put_back():
    later = []
    before = signal.signal(signal.SIGINT, lambda *_: later.append("signal"))
    try:
        with Interrupts() as interrupts, interrupts.allowed():
            in_a_callback(stop)
        time.sleep(0.3)
    finally:
        signal.signal(signal.SIGINT, before)
    assert later == []


def test_any_other_discarded_exception_is_still_reported(monkeypatch):
    reported = []
    monkeypatch.setattr("sys.unraisablehook", lambda each: reported.append(each.exc_type))
    with Interrupts() as interrupts, interrupts.allowed():
        in_a_callback(lambda: 1 / 0)
    assert reported == [ZeroDivisionError]


def test_sync_stops_though_the_driver_reports_the_signal_as_trouble(cli, monkeypatch):
    passes = []

    def fail_to_roll_back(_):
        assert not passes, "the sync went on after the signal"
        passes.append(1)
        try:
            stop()
        finally:
            raise DatabaseTrouble("the transaction could not be rolled back")

    store_runs("r.db", [made_up("A")])
    monkeypatch.setattr(Forwarder, "forward", fail_to_roll_back)
    assert cli("sync --db r.db --to all.db --every 0.1").code == 0
