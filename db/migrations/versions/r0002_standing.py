"""A board's identity and standing, the order of runs, recipes, and a station's own state.

The table of boards is left empty: it is worked out from the runs after every migration.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import groupby, pairwise
from typing import Any

import sqlalchemy as sa
from alembic import op

from db.identity import key_of
from db.order import microseconds
from db.schema import UtcTime

revision = "0002"
down_revision = "0001"

_Runs = Sequence[Any]
_RUNS = sa.table(
    "runs",
    *map(sa.column, ("id", "run_id", "serial", "product", "simulated", "kind", "station", "attempt")),
    *map(sa.column, ("outcome", "serial_key", "product_key", "board", "sequence", "own")),
    sa.column("started_at", UtcTime),
    sa.column("follows", sa.JSON),
)
_RELEASED = ("id", "run_id", "serial", "product", "simulated", "kind", "station", "attempt", "outcome")


def upgrade() -> None:
    _add_tables()
    _add_columns()
    _place_runs()
    _claim_own_state()
    op.drop_index("runs_by_board", "runs")
    op.create_index("runs_by_board", "runs", ["serial_key", "product_key", "simulated"])
    op.create_index("runs_in_order", "runs", ["sequence"])
    _refuse_earlier_writers()
    _add_views()


def _key() -> list[sa.Column[Any]]:
    return [
        sa.Column("serial_key", sa.Text, primary_key=True),
        sa.Column("product_key", sa.Text, primary_key=True),
        sa.Column("simulated", sa.Boolean, primary_key=True),
    ]


def _add_tables() -> None:
    op.create_table(
        "boards",
        *_key(),
        sa.Column("serial", sa.Text, primary_key=True),
        sa.Column("product", sa.Text, nullable=False),
        sa.Column("exact", sa.Boolean, nullable=False),
        sa.Column("shippable", sa.Boolean, nullable=False),
        sa.Column("reason", sa.Text, nullable=False),
        sa.Column("verdicts", sa.Integer, nullable=False),
        sa.Column("first_verdict", sa.Integer),
        sa.Column("last_run", sa.Integer, nullable=False),
    )
    op.create_index("boards_by_first_verdict", "boards", ["first_verdict", "shippable"])
    op.create_index("boards_by_last_run", "boards", ["last_run"])
    op.create_table(
        "heard_of",
        *_key(),
        sa.Column("run_id", sa.Text, primary_key=True),
        sa.Column("sequence", sa.BigInteger, nullable=False),
    )
    op.create_table(
        "recipes",
        sa.Column("digest", sa.Text, primary_key=True),
        sa.Column("content", sa.JSON, nullable=False),
    )


def _add_columns() -> None:
    for name in ("serial_key", "product_key", "board", "recipe"):
        op.add_column("runs", sa.Column(name, sa.Text))
    op.add_column("runs", sa.Column("serial_case_matters", sa.Boolean))
    op.add_column("runs", sa.Column("sequence", sa.BigInteger))
    op.add_column("runs", sa.Column("follows", sa.JSON))
    op.add_column("runs", sa.Column("own", sa.Boolean))
    op.add_column("fixture_calibrations", sa.Column("own_number", sa.Integer))


def _select_runs() -> sa.Select[Any]:
    return sa.select(*(_RUNS.c[name] for name in (*_RELEASED, "started_at")))


def _place_runs() -> None:
    connection, placed = op.get_bind(), []
    by_board = _select_runs().order_by(_RUNS.c.serial, _RUNS.c.product, _RUNS.c.simulated, _RUNS.c.id)
    for _, runs in groupby(
        connection.execute(by_board), lambda run: (run.serial, run.product, run.simulated)
    ):
        for chain in _chains(list(runs)):
            sequence = 0
            troubled: list[str] = []
            for index, run in enumerate(chain):
                sequence = max(microseconds(run.started_at), sequence + 1)
                placed.append(
                    {
                        "which": run.id,
                        "serial_key": key_of(run.serial),
                        "product_key": key_of(run.product),
                        "board": run.serial,
                        "sequence": sequence,
                        "follows": sorted({chain[index - 1].run_id, *troubled[-20:]}) if index else [],
                        "own": True,
                    }
                )
                if run.outcome != "PASS":
                    troubled.append(run.run_id)
    if placed:
        connection.execute(sa.update(_RUNS).where(_RUNS.c.id == sa.bindparam("which")), placed)


def _chains(runs: _Runs) -> Iterator[_Runs]:
    """One board's runs, in lists whose order is certain.

    The attempt number counted the runs of that kind which the station's file held, so it gives their order
    whatever the clock did. A number that occurs twice shows that two files were written apart.
    """
    kinds = _grouped(runs, "kind")
    if (
        len({run.station for run in runs}) == 1
        and _rises(runs, "started_at")
        and all(_rises(each, "attempt") for each in kinds)
    ):
        yield runs
        return
    for of_kind in kinds:
        by_attempt = sorted(of_kind, key=lambda run: run.attempt)
        for chain in [by_attempt] if _rises(by_attempt, "attempt") else _grouped(by_attempt, "station"):
            yield from [chain] if _rises(chain, "attempt") else ([run] for run in chain)


def _grouped(runs: _Runs, column: str) -> list[_Runs]:
    groups = defaultdict(list)
    for run in runs:
        groups[getattr(run, column)].append(run)
    return list(groups.values())


def _rises(runs: _Runs, column: str) -> bool:
    return all(getattr(before, column) < getattr(after, column) for before, after in pairwise(runs))


def _claim_own_state() -> None:
    """0.1.0 did not mark what a sync had brought, but a golden PASS stored after a newer run is suspect."""
    connection = op.get_bind()
    newest: dict[tuple[Any, ...], datetime] = {}
    golden = _select_runs().where(_RUNS.c.kind.in_(["golden", "golden_reference"])).order_by(_RUNS.c.id)
    for run in connection.execute(golden).all():
        bench = (run.station, run.simulated, run.kind)
        newest[bench] = max(run.started_at, newest.get(bench, run.started_at))
        if run.outcome == "PASS" and run.started_at < newest[bench]:
            connection.execute(sa.update(_RUNS).where(_RUNS.c.id == run.id).values(own=False))
    op.execute(
        """UPDATE fixture_calibrations SET own_number = (
            SELECT count(*) FROM fixture_calibrations other
            WHERE other.measured_at <= fixture_calibrations.measured_at)"""
    )


def _refuse_earlier_writers() -> None:
    """A process of 0.1.0 that had the database open already could add a FAIL that no standing would see."""
    if op.get_bind().dialect.name == "sqlite":
        op.execute(
            """CREATE TRIGGER upgrade_backlight_station BEFORE INSERT ON runs WHEN NEW.sequence IS NULL
            BEGIN SELECT RAISE(ABORT, 'a newer release has taken it over. Upgrade backlight-station.'); END"""
        )
    else:
        op.create_check_constraint("upgrade_backlight_station", "runs", "sequence IS NOT NULL")


def _add_views() -> None:
    if op.get_bind().dialect.name == "sqlite":
        op.execute("DROP VIEW board_runs")
        create = "CREATE"
    else:
        create = "CREATE OR REPLACE"  # which keeps its grants, and the views that users built on it
    op.execute(
        f"""{create} VIEW board_runs AS
        SELECT run_id, serial, product, lot, operator, station, outcome, simulated, started_at, duration_s,
               kind, attempt, board, plan, recipe, sequence
        FROM runs"""
    )
    op.execute(
        """CREATE VIEW board_standing AS
        SELECT b.serial, b.product, b.simulated, b.shippable, b.reason, b.verdicts, r.run_id
        FROM boards b JOIN runs r ON r.id = b.last_run"""
    )
