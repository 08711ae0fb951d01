"""Runs, their measurements, and the two views."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

_TIME = sa.DateTime(timezone=True).with_variant(sa.Text, "sqlite")


def _run() -> sa.Column[int]:
    return sa.Column("run", sa.Integer, sa.ForeignKey("runs.id"), primary_key=True, autoincrement=False)


def _position() -> sa.Column[int]:
    return sa.Column("position", sa.Integer, primary_key=True, autoincrement=False)


def _texts(*names: str) -> list[sa.Column[str]]:
    return [sa.Column(name, sa.Text, nullable=False) for name in names]


def upgrade() -> None:
    op.create_table(
        "runs",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("run_id", sa.Text, nullable=False, unique=True),
        *_texts(
            "serial",
            "product",
            "chip",
            "plan",
            "kind",
            "lot",
            "operator",
            "station",
            "software",
            "decision_rule",
        ),
        sa.Column("simulated", sa.Boolean, nullable=False),
        sa.Column("attempt", sa.Integer, nullable=False),
        *_texts("outcome", "reason"),
        sa.Column("first_failure", sa.Text),
        sa.Column("started_at", _TIME, nullable=False),
        sa.Column("finished_at", _TIME),
        sa.Column("duration_s", sa.Double),
        sa.Column("fixture_calibration", sa.Text),
        sa.Column("owner", sa.Text),
    )
    op.create_index(
        "runs_by_board", "runs", ["serial", "product", "simulated", "kind", "started_at", "outcome"]
    )
    op.create_index("runs_by_lot", "runs", ["lot"])
    op.create_index("runs_by_time", "runs", ["started_at"])
    op.create_index("runs_by_kind", "runs", ["kind", "simulated"])
    live = sa.text("owner IS NOT NULL")
    op.create_index("runs_live", "runs", ["owner"], sqlite_where=live, postgresql_where=live)
    op.create_table(
        "run_details", _run(), sa.Column("details", sa.JSON, nullable=False), *_texts("transcript")
    )
    op.create_table(
        "run_instruments",
        _run(),
        sa.Column("role", sa.Text, primary_key=True),
        *_texts("model", "serial", "identity"),
        sa.Column("calibration_due", sa.Text),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "steps",
        _run(),
        _position(),
        *_texts("name", "outcome"),
        sa.Column("duration_s", sa.Double, nullable=False),
        *_texts("note"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "limits",
        sa.Column(
            "id", sa.BigInteger().with_variant(sa.Integer, "sqlite"), primary_key=True, autoincrement=False
        ),
        *_texts("name", "step", "unit"),
        *(sa.Column(name, sa.Double) for name in ("nominal", "low", "high")),
        *_texts("source"),
    )
    op.create_table(
        "measurements",
        _run(),
        _position(),
        sa.Column("step_position", sa.Integer, nullable=False),
        sa.Column("limit_id", sa.BigInteger, nullable=False),
        sa.Column("value", sa.Double),
        sa.Column("uncertainty", sa.Double),
        *_texts("verdict"),
        sa.Column("marginal", sa.Boolean, nullable=False),
        *_texts("instrument"),
        sa.Column("range", sa.Double),
        *_texts("note"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "fixture_calibrations",
        sa.Column("calibration_id", sa.Text, primary_key=True),
        *_texts("station"),
        sa.Column("simulated", sa.Boolean, nullable=False),
        sa.Column("measured_at", _TIME, nullable=False),
        sa.Column("factors", sa.JSON, nullable=False),
        *_texts("refusal"),
    )
    op.execute(
        """CREATE VIEW board_runs AS
        SELECT run_id, serial, product, lot, operator, station, outcome, simulated, started_at, duration_s,
               kind, attempt
        FROM runs"""
    )
    op.execute(
        """CREATE VIEW board_measurements AS
        SELECT r.run_id, r.serial, l.name, m.value, l.unit, l.low, l.high, m.uncertainty, m.verdict
        FROM runs r JOIN measurements m ON m.run = r.id JOIN limits l ON l.id = m.limit_id"""
    )
