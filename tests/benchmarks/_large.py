"""A large SQLite database, made quickly."""

import contextlib
import sqlite3

from tests.harness import plan_of, run_one


def load(path, boards):
    """Copies of one passing and one failing run, with new serials and noise. Lots are of 10,000.

    Four stations take turns, with a board every 20 s up to now.
    """
    points = [{"name": f"p{code}", "mapping": "linear", "code": code} for code in range(200, 2001, 200)]
    plan = plan_of("lm36274", led_points=points)
    assert len(run_one(plan, db=path).measurements) >= 100
    run_one(plan, {"bias_detect.dead": 1}, "SN2", db=path)
    with contextlib.closing(sqlite3.connect(path)) as connection, connection:
        numbers = f"WITH RECURSIVE n(i) AS (SELECT 3 UNION ALL SELECT i + 1 FROM n WHERE i < {boards})"
        when = f"strftime('%Y-%m-%dT%H:%M:%f000Z', 'now', ((i - {boards}) * 20) || ' seconds')"
        changes = {
            "id": "i",
            "run": "i",
            "run_id": "hex(randomblob(18))",
            "started_at": when,
            "transcript": "''",
        }
        changes |= {
            "lot": "'L' || ((i - 1) / 10000)",
            "value": "value + coalesce(uncertainty, 0) * random() / 1e19",
        }
        identity = {"serial": "'SN' || i", "board": "'SN' || i", "serial_key": "'sn' || i", "sequence": "i"}
        identity |= {"station": "'line-' || (i % 7 % 4)"}
        identity |= {"history": f"json_set(history, '$.lots', json_array({changes['lot']}))"}
        identity |= {"first_verdict": "i", "last_run": "i"}
        for table in ("runs", "run_details", "run_instruments", "steps", "measurements", "boards"):
            own = changes | (identity if table in ("runs", "boards") else {})
            columns = [row[1] for row in connection.execute(f"PRAGMA table_info({table})")]
            copied = ", ".join(own.get(each, each) for each in columns)
            model = "last_run" if table == "boards" else columns[0]
            source = f"n CROSS JOIN {table} ON {model} = 1 + (i % 20 = 0)"
            connection.execute(f"{numbers} INSERT INTO {table} SELECT {copied} FROM {source}")
    return path
