"""An engineer's own query, which can only read."""

import re
import sqlite3
from decimal import Decimal
from typing import Any

from sqlalchemy import Connection, select
from sqlalchemy.exc import DBAPIError

from .queries import Filter
from .schema import runs

_READING = (sqlite3.SQLITE_SELECT, sqlite3.SQLITE_READ, sqlite3.SQLITE_FUNCTION, sqlite3.SQLITE_RECURSIVE)
_WITH = re.compile(r"(?:\s|--[^\n]*\n|/\*.*?\*/)*with\s+(recursive\s+)?", re.IGNORECASE | re.DOTALL)


class BadQuery(Exception):
    """The query is wrong, or would write."""


def run_sql(connection: Connection, query: str, where: Filter) -> tuple[list[str], list[tuple[Any, ...]]]:
    """One SELECT. A read-only connection alone would allow ATTACH, VACUUM INTO or a second statement."""
    try:
        if not query.strip("; \n"):
            raise BadQuery("the query is empty")
        if where != Filter():
            query = _narrowed(connection, query, where)
        return (_on_sqlite if connection.dialect.name == "sqlite" else _on_postgres)(connection, query)
    except (sqlite3.Error, DBAPIError, UnicodeError) as error:
        cause = str(getattr(error, "orig", error)).partition("\n")[0]
        raise BadQuery(f"{cause} (station sql runs one SELECT, and cannot write)") from None


def _narrowed(connection: Connection, query: str, where: Filter) -> str:
    """Puts filtered views of the same names in front. Only row numbers are written into the text."""
    ids = ",".join(map(str, connection.scalars(select(runs.c.id).where(*where.where())))) or "NULL"
    schema = "main" if connection.dialect.name == "sqlite" else connection.dialect.default_schema_name
    schema = connection.dialect.identifier_preparer.quote(schema or "public")
    views = [f"chosen_runs AS (SELECT run_id FROM {schema}.runs WHERE id IN ({ids}))"]
    views += [
        f"{view} AS (SELECT * FROM {schema}.{view} WHERE run_id IN (SELECT run_id FROM chosen_runs))"
        for view in ("board_runs", "board_measurements")
    ]
    if own := _WITH.match(query):
        return f"WITH {own[1] or ''}{', '.join(views)}, {query[own.end() :]}"
    return f"WITH {', '.join(views)} {query}"


def _on_sqlite(connection: Connection, query: str) -> tuple[list[str], list[tuple[Any, ...]]]:
    raw: Any = connection.connection.driver_connection
    raw.set_authorizer(lambda action, *_: sqlite3.SQLITE_OK if action in _READING else sqlite3.SQLITE_DENY)
    raw.set_progress_handler(lambda: 0, 100_000)  # lets Ctrl-C into a long query
    try:
        cursor = raw.execute(query)
        return [column[0] for column in cursor.description or ()], cursor.fetchall()
    finally:
        raw.set_authorizer(None)


def _on_postgres(connection: Connection, query: str) -> tuple[list[str], list[tuple[Any, ...]]]:
    connection.exec_driver_sql("SET LOCAL TIME ZONE 'UTC'")
    # The server declares a cursor for the text, which it does only for a single query.
    result = connection.execution_options(stream_results=True, no_parameters=True).exec_driver_sql(query)
    rows = [tuple(float(each) if isinstance(each, Decimal) else each for each in row) for row in result]
    return list(result.keys()), rows
