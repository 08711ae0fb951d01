"""Text values, meta, answers and attachments, and a run's place on a panel."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    _add_columns()
    _add_tables()
    _add_views()


def _add_columns() -> None:
    op.add_column("runs", sa.Column("site", sa.Integer))
    op.add_column("runs", sa.Column("panel", sa.Text))
    op.add_column("runs", sa.Column("panel_key", sa.Text))
    op.add_column("limits", sa.Column("equals", sa.Text))
    op.add_column("limits", sa.Column("pattern", sa.Text))
    op.add_column("measurements", sa.Column("text", sa.Text))
    has_text = sa.text("text IS NOT NULL")
    op.create_index(
        "measurements_by_text",
        "measurements",
        ["text"],
        sqlite_where=has_text,
        postgresql_where=has_text,
        postgresql_using="hash",
    )


def _run() -> sa.Column[int]:
    return sa.Column("run", sa.Integer, sa.ForeignKey("runs.id"), primary_key=True, autoincrement=False)


def _position() -> sa.Column[int]:
    return sa.Column("position", sa.Integer, primary_key=True, autoincrement=False)


def _texts(*names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, sa.Text, nullable=False) for name in names]


def _add_tables() -> None:
    op.create_table(
        "run_meta",
        _run(),
        sa.Column("key", sa.Text, primary_key=True),
        *_texts("value"),
        sqlite_with_rowid=False,
    )
    op.create_index("run_meta_by_value", "run_meta", ["key", "value"])
    op.create_table(
        "answers", _run(), _position(), *_texts("step", "question", "answer"), sqlite_with_rowid=False
    )
    op.create_table(
        "attachments",
        _run(),
        _position(),
        *_texts("step", "name"),
        sa.Column("size", sa.Integer, nullable=False),
        *_texts("sha256"),
        sa.Column("content", sa.LargeBinary, nullable=False),
    )


def _add_views() -> None:
    if op.get_bind().dialect.name == "sqlite":
        op.execute("DROP VIEW board_runs")
        op.execute("DROP VIEW board_measurements")
        create = "CREATE"
    else:
        create = "CREATE OR REPLACE"  # which keeps its grants, and the views that users built on it
    op.execute(
        f"""{create} VIEW board_runs AS
        SELECT run_id, serial, product, lot, operator, station, outcome, simulated, started_at, duration_s,
               kind, attempt, board, plan, recipe, sequence, site, panel
        FROM runs"""
    )
    op.execute(
        f"""{create} VIEW board_measurements AS
        SELECT r.run_id, r.serial, l.name, m.value, l.unit, l.low, l.high, m.uncertainty, m.verdict, m.text
        FROM runs r JOIN measurements m ON m.run = r.id JOIN limits l ON l.id = m.limit_id"""
    )
    op.execute(
        """CREATE VIEW board_meta AS
        SELECT r.run_id, r.serial, m.key, m.value FROM runs r JOIN run_meta m ON m.run = r.id"""
    )
