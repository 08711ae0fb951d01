"""Reading a database for a server that must never write to it, and must never wait for long."""

import contextlib
import sqlite3
import threading
import time
from collections.abc import Iterator
from functools import cached_property
from typing import cast

from sqlalchemy import Connection, Engine

from . import schema, writer_locks
from .connect import Database, DatabaseTrouble, NotOurDatabase

_INSTRUCTIONS_BETWEEN_CHECKS = 1_000_000  # of SQLite's virtual machine; some tens of milliseconds


class TooSlow(DatabaseTrouble):
    """The queries took longer than they were allowed."""


class ReadOnlyDatabase(Database):
    """A database that is never migrated. Any number of threads may read it, each on a new connection."""

    busy_seconds = 2
    _copying = threading.Lock()

    @contextlib.contextmanager
    def read_within(self, seconds: float) -> Iterator[Connection]:
        """Yield a connection as `read` does. A query that is still running after this long raises TooSlow."""
        deadline = None
        try:
            with self.read() as connection:
                deadline = end = time.monotonic() + seconds
                if connection.dialect.name == "sqlite":
                    raw = cast(sqlite3.Connection, connection.connection.driver_connection)
                    raw.set_progress_handler(lambda: time.monotonic() > end, _INSTRUCTIONS_BETWEEN_CHECKS)
                else:
                    connection.exec_driver_sql(f"SET LOCAL statement_timeout = {round(1000 * seconds) + 1}")
                yield connection
        except DatabaseTrouble:
            if deadline is not None and time.monotonic() > deadline:
                raise TooSlow(f"{self} did not answer within the limit of {seconds:g} s") from None
            raise

    def _up_to_date(self, version: str) -> Database:
        if version == schema.VERSION:
            return self
        if self.path is None or writer_locks.is_in_use(self.path):
            raise NotOurDatabase(
                f"{self} was written by an earlier release (schema {version}, not {schema.VERSION}), and the "
                "dashboard never changes a database. Upgrade the stations that use it, and then run any "
                "other command on it, such as station verify"
            )
        with self._copying:
            return self._upgraded_copy(self.path)

    @cached_property
    def _reader(self) -> Engine:
        """The one engine for reading. It keeps its compiled queries, but no connection."""
        return super()._engine(writable=False)

    def _engine(self, writable: bool) -> Engine:
        assert not writable
        return self._reader
