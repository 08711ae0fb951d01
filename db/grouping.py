"""What `--by` means: which group a run belongs to. Yield, Pareto and capability all use this."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, time, timedelta, tzinfo
from functools import cache
from typing import Any

from sqlalchemy import BigInteger, ColumnElement, Connection, cast, extract, func

from .identity import key_of
from .schema import runs

COLUMNS = ("lot", "station", "operator", "product", "site")
PERIODS = ("hour", "shift", "day", "week")
USUAL_SHIFTS = (time(6), time(14), time(22))
_ZONE_STEP = 15  # minutes: every time zone is a multiple of this from UTC
_FORMATS = {"hour": "%Y-%m-%d %H:00", "shift": "%Y-%m-%d %H:%M", "day": "%Y-%m-%d", "week": "%G-W%V"}

Group = tuple[str, ...]  # one name for each key of a grouping


@dataclass(frozen=True)
class Calendar:
    """The factory's time zone, and the times of day at which its shifts start."""

    zone: tzinfo = UTC
    shifts: tuple[time, ...] = USUAL_SHIFTS

    def shift_start(self, when: datetime) -> datetime:
        """Return the local time at which the shift that includes this moment began."""
        local = when.astimezone(self.zone)
        days = (local.date(), local.date() - timedelta(days=1))
        starts = (datetime.combine(day, each, self.zone) for day in days for each in self.shifts)
        return max(each for each in starts if each.timestamp() <= when.timestamp())

    def name_of(self, period: str, when: datetime) -> str:
        start = self.shift_start(when) if period == "shift" else when.astimezone(self.zone)
        return start.strftime(_FORMATS[period])


@dataclass(frozen=True)
class Grouping:
    """The keys to group by, from COLUMNS and PERIODS. With none, every run is in one group."""

    keys: tuple[str, ...] = ()
    calendar: Calendar = Calendar()

    def by(self, *keys: str) -> "Grouping":
        return replace(self, keys=keys)

    @property
    def _slot_seconds(self) -> int:
        """The longest span of time that never straddles the start of an hour or a shift."""
        return 60 * math.gcd(_ZONE_STEP, *(each.minute for each in self.calendar.shifts))

    def columns(self, connection: Connection) -> list[ColumnElement[Any]]:
        """Return the columns that a query must select for `groups_of` to place its rows."""
        found: list[ColumnElement[Any]] = [runs.c[key] for key in self.keys if key in COLUMNS]
        if set(self.keys).isdisjoint(PERIODS):
            return found
        seconds: ColumnElement[Any] = func.floor(extract("epoch", runs.c.started_at))
        if connection.dialect.name == "sqlite":
            seconds = func.strftime("%s", func.substr(runs.c.started_at, 1, 19))
        return [*found, (cast(seconds, BigInteger) // self._slot_seconds).label("slot")]

    def groups_of(self, rows: Sequence[Any]) -> list[Group]:
        """Return the group of each row."""
        if not self.keys:
            return [()] * len(rows)
        return list(zip(*(self._names(key, rows) for key in self.keys), strict=True))

    def _names(self, key: str, rows: Sequence[Any]) -> list[str]:
        if key in PERIODS:
            seconds = self._slot_seconds
            name = cache(lambda slot: self.calendar.name_of(key, datetime.fromtimestamp(slot * seconds, UTC)))
            return [name(row.slot) for row in rows]
        names = [str(getattr(row, key) or "") for row in rows]
        if key != "product":
            return names
        first_spelling: dict[str, str] = {}
        spelling = {each: first_spelling.setdefault(key_of(each), each) for each in sorted(set(names))}
        return [spelling[each] for each in names]

    def named(self, group: Group) -> dict[str, Any]:
        """Return the keys that name a group in a row of JSON."""
        return {
            "group": " / ".join(group) if group else "all",
            "by": dict(zip(self.keys, group, strict=True)),
        }


UNGROUPED = Grouping()
