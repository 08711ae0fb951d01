"""Test a few virtual boards from Python, then study them through the views. Give it a database's path."""

import sqlite3
import sys

from reports import capability
from station import run_board

database = sys.argv[1]
for number in range(1, 6):
    record = run_board("lm36274", f"SN{number}", sim=True, lot="EXAMPLE", db=database)
    print(record.serial, record.outcome)

rows = sqlite3.connect(database).execute(
    """SELECT value, low, high FROM board_measurements JOIN board_runs USING (run_id)
    WHERE name = 'vpos.voltage.5v4' AND lot = 'EXAMPLE' ORDER BY started_at"""
)
values, lows, highs = zip(*rows, strict=True)
print(f"VPOS of {len(values)} boards: Ppk {capability(values, lows[0], highs[0]).ppk:.2f}")
