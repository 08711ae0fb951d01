"""Running an engineer's own SQL query, read-only, and streaming its rows."""

import re
import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from decimal import Decimal
from typing import Any

from sqlalchemy import Connection, func, select
from sqlalchemy.exc import DBAPIError

from .queries import Filter
from .schema import runs

_SECONDS = 300  # the longest wait for any one row
# Only a recursive query can be endless, so it has tighter limits. Its time limit grows with the database.
_RUNS_PER_RECURSIVE_SECOND = 100
_MOST_RECURSIVE_ROWS = 100_000
_MOST_RECURSIVE_TEXT = 100_000_000
_LARGEST_VALUE = 50_000_000
_READING = (sqlite3.SQLITE_SELECT, sqlite3.SQLITE_READ, sqlite3.SQLITE_FUNCTION, sqlite3.SQLITE_RECURSIVE)
_WITH = re.compile(r"(?:\s|--[^\n]*\n|/\*.*?\*/)*+with\s+(recursive\s+)?", re.IGNORECASE | re.DOTALL)
_POSTGRES_CANCELLED = "57014"
_VIEWS_OF_RUNS = (
    "board_runs",
    "board_measurements",
    "board_measurements_flat",
    "board_standing",
    "board_meta",
)

Row = tuple[Any, ...]
Answer = tuple[list[str], Iterator[Row]]


class BadQuery(Exception):
    """The query is wrong, would write, or does not end."""


class _Allowance:
    """How long a query may take over its next row, and how many it may give."""

    def __init__(self, seconds: float | None, runs_stored: int) -> None:
        self.is_recursive = False
        self._given = seconds
        self._if_recursive = min(_SECONDS, 0.5 + runs_stored // _RUNS_PER_RECURSIVE_SECOND)
        self._since = time.monotonic()

    @property
    def seconds(self) -> float:
        return self._given or (self._if_recursive if self.is_recursive else _SECONDS)

    def is_spent(self) -> bool:
        return time.monotonic() - self._since > self.seconds

    def too_slow(self) -> BadQuery:
        return BadQuery(
            f"the query gave no row within the limit of {self.seconds:g} s; --timeout allows more"
        )

    def metered(self, rows: Iterator[Row]) -> Iterator[Row]:
        text = 0
        for number, row in enumerate(rows, 1):
            if self.is_recursive:
                text += sum(len(each) for each in row if isinstance(each, str | bytes))
                if number > _MOST_RECURSIVE_ROWS or text > _MOST_RECURSIVE_TEXT:
                    raise BadQuery(
                        f"a recursive query stops at the limit of {_MOST_RECURSIVE_ROWS} rows "
                        f"or {_MOST_RECURSIVE_TEXT // 10**6} MB"
                    )
            yield row
            self._since = time.monotonic()


@contextmanager
def run_sql(
    connection: Connection, query: str, where: Filter, seconds: float | None = None
) -> Iterator[Answer]:
    """Run one SELECT, and yield its column names and its rows. Raise BadQuery for anything else.

    A read-only connection is not enough, since it would allow ATTACH, VACUUM INTO or a second statement.
    """
    if not query.strip("; \n"):
        raise BadQuery("the query is empty")
    if where != Filter():
        query = _narrowed(connection, query, where)
    run = _on_sqlite if connection.dialect.name == "sqlite" else _on_postgres
    allowance = _Allowance(seconds, connection.scalar(select(func.max(runs.c.id))) or 0)
    try:
        with run(connection, query, allowance) as (columns, rows):
            yield columns, allowance.metered(rows)
    except MemoryError:
        raise BadQuery("the query needs more memory than there is") from None
    except (sqlite3.Error, DBAPIError, UnicodeError) as error:
        cause = str(getattr(error, "orig", error)).partition("\n")[0]
        raise BadQuery(f"{cause} (station sql runs one SELECT, and cannot write)") from None


def _narrowed(connection: Connection, query: str, where: Filter) -> str:
    """Return the query behind a WITH clause that replaces each public view with a filtered one.

    Only row ids are written into the SQL, never the filter's own text.
    """
    ids = ",".join(map(str, connection.scalars(select(runs.c.id).where(*where.where())))) or "NULL"
    schema = "main" if connection.dialect.name == "sqlite" else connection.dialect.default_schema_name
    schema = connection.dialect.identifier_preparer.quote(schema or "public")
    views = [f"chosen_runs AS (SELECT run_id, board, lot FROM {schema}.runs WHERE id IN ({ids}))"]
    views += [
        f"{view} AS (SELECT * FROM {schema}.{view} WHERE run_id IN (SELECT run_id FROM chosen_runs))"
        for view in _VIEWS_OF_RUNS
    ]
    views.append(
        f"board_dispositions AS (SELECT * FROM {schema}.board_dispositions "
        "WHERE serial IN (SELECT board FROM chosen_runs) "
        "OR (serial IS NULL AND lot IN (SELECT lot FROM chosen_runs)))"
    )
    if own := _WITH.match(query):
        return f"WITH {own[1] or ''}{', '.join(views)}, {query[own.end() :]}"
    return f"WITH {', '.join(views)} {query}"


@contextmanager
def _on_sqlite(connection: Connection, query: str, allowance: _Allowance) -> Iterator[Answer]:
    def authorize(action: int, *_: object) -> int:
        if action == sqlite3.SQLITE_RECURSIVE:  # SQLite recurses without the keyword too
            allowance.is_recursive = True
        return sqlite3.SQLITE_OK if action in _READING else sqlite3.SQLITE_DENY

    raw: Any = connection.connection.driver_connection
    raw.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, _LARGEST_VALUE)
    raw.set_authorizer(authorize)
    raw.set_progress_handler(allowance.is_spent, 10_000)
    try:
        with closing(raw.execute(query)) as cursor:
            yield [column[0] for column in cursor.description or ()], cursor
    except sqlite3.Error as error:
        code = getattr(error, "sqlite_errorcode", None)
        if code == sqlite3.SQLITE_TOOBIG:
            raise BadQuery(f"a value is larger than the limit of {_LARGEST_VALUE // 10**6} MB") from None
        if code == sqlite3.SQLITE_INTERRUPT:  # Ctrl-C inside the progress handler also gives this code
            raise (allowance.too_slow() if allowance.is_spent() else KeyboardInterrupt) from None
        raise
    finally:
        raw.set_progress_handler(None, 0)
        raw.set_authorizer(None)


@contextmanager
def _on_postgres(connection: Connection, query: str, allowance: _Allowance) -> Iterator[Answer]:
    allowance.is_recursive = bool(re.search(r"\bwith\s+recursive\b", query, re.IGNORECASE))
    connection.exec_driver_sql("SET LOCAL TIME ZONE 'UTC'")
    connection.exec_driver_sql(f"SET LOCAL statement_timeout = {round(1000 * allowance.seconds)}")
    try:
        # The server declares a cursor for the text, which it does only for a single query.
        with connection.execution_options(stream_results=True, no_parameters=True).exec_driver_sql(
            query
        ) as result:
            rows = (
                tuple(float(each) if isinstance(each, Decimal) else each for each in row) for row in result
            )
            yield list(result.keys()), rows
    except DBAPIError as error:
        if getattr(error.orig, "sqlstate", None) == _POSTGRES_CANCELLED and allowance.is_spent():
            raise allowance.too_slow() from None
        raise
