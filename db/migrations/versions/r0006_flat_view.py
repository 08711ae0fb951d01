"""One flat view of every measurement, for Excel, JMP and Grafana."""

from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.execute(
        """CREATE VIEW board_measurements_flat AS
        SELECT r.started_at, r.serial, r.board, r.product, r.lot, r.station, r.site, r.panel, r.operator,
               r.kind, r.attempt, coalesce(b.first_verdict = r.id, false) AS first_attempt,
               r.outcome, r.voided, r.simulated, l.step, l.name, m.value, m.text, l.unit, l.nominal,
               l.low, l.high, m.uncertainty, m.verdict, coalesce(b.shippable, false) AS shippable,
               CASE WHEN b.shippable THEN 'MAY SHIP' WHEN b.scrapped THEN 'SCRAPPED' ELSE 'HELD' END
                   AS ship_status,
               r.recipe, r.sequence, r.run_id
        FROM runs r
        LEFT JOIN boards b ON b.serial_key = r.serial_key AND b.product_key = r.product_key
            AND b.simulated = r.simulated AND b.serial = r.board
        JOIN measurements m ON m.run = r.id
        JOIN limits l ON l.id = m.limit_id"""
    )
