"""The order of runs, kept without relying on any clock.

Each run lists, in `follows`, the runs of its board that were known to have ended when it began. That is the
only proof that it came after them. If neither of two runs follows the other, their order is in doubt,
whatever their timestamps say.

A run's `sequence` sorts it among all other runs. It stays near the clock's time, but is always above the
sequence of each run that it follows.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime, timedelta

from sqlalchemy import ColumnElement, Connection, Table, bindparam, select

from .identity import BoardKey
from .records import Outcome, RunRecord
from .schema import heard_of, runs

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_NAMED_OUTRIGHT = 20


def has_key(table: Table) -> list[ColumnElement[bool]]:
    """Return the conditions that match one board's rows. Their parameters are the fields of a BoardKey."""
    return [table.c[name] == bindparam(name) for name in BoardKey._fields]


_OVER = (
    select(runs.c.run_id, runs.c.sequence, runs.c.outcome, runs.c.follows)
    .where(*has_key(runs), runs.c.outcome != Outcome.RUNNING)
    .order_by(runs.c.sequence)
)
_HEARD = select(heard_of.c.run_id, heard_of.c.sequence).where(*has_key(heard_of))


def microseconds(when: datetime) -> int:
    return (when - _EPOCH) // timedelta(microseconds=1)


def place(connection: Connection, record: RunRecord, after: int = 0) -> None:
    """Set a new run's `follows` and `sequence`.

    The run is put after every ended run of its board that this database knows of, and after sequence `after`.
    """
    key = record.key._asdict()
    stored, heard = connection.execute(_OVER, key).all(), connection.execute(_HEARD, key).all()
    followed = {run_id for run in stored for run_id in run.follows}
    # Naming the last run of a chain implies all the earlier ones. But a filtered sync can leave out a link,
    # so the latest runs that did not pass are named as well.
    ends = [run for run in stored if run.run_id not in followed]
    troubled = [run for run in stored if run.outcome != Outcome.PASS][-_NAMED_OUTRIGHT:]
    record.follows = sorted({run.run_id for run in (*ends, *troubled, *heard)})
    latest = max([after, *(run.sequence for run in (*stored, *heard))])
    record.sequence = max(microseconds(record.started_at), latest + 1)


class Order:
    """What is known of the order of one board's runs."""

    def __init__(self, follows: Mapping[str, Iterable[str]]) -> None:
        self._next: defaultdict[str, list[str]] = defaultdict(list)
        for run_id, earlier in follows.items():
            for each in earlier:
                self._next[each].append(run_id)

    def after(self, run_id: str) -> set[str]:
        """Return the ids of the runs that are known to have come after this one."""
        found: set[str] = set()
        waiting = [run_id]
        while waiting:
            new = set(self._next[waiting.pop()]) - found
            found |= new
            waiting += new
        return found
