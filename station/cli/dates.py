"""Dates as people type them."""

import re
from datetime import UTC, datetime, timedelta, tzinfo

from dateutil import parser, tz
from dateutil.relativedelta import relativedelta

from ..errors import UsageError

_AGO = re.compile(r"(\d{1,5}) ?(min|minutes?|h|hours?|d|days?|w|weeks?)(?: ago)?")
_UNITS = {"m": "minutes", "h": "hours", "d": "days", "w": "weeks"}
_FIELDS = ("year", "month", "day", "hour")


def zone_named(name: str | None) -> tzinfo:
    zone = tz.gettz(name) if name else tz.tzlocal()
    if zone is None:
        raise UsageError(f"there is no time zone {name!r}; give UTC or a name such as Asia/Taipei")
    assert isinstance(zone, tzinfo)
    return zone


def zone_label(name: str | None) -> str:
    now = datetime.now(zone_named(name))
    label = name or f"{now:%Z}"
    return label if label == "UTC" else f"{label} (now UTC{now:%z})"


def span(text: str, zone: tzinfo, now: datetime | None = None) -> tuple[datetime, datetime]:
    """When it starts and ends: a day or a month lasts, and a time does not."""
    now = (now or datetime.now(UTC)).astimezone(zone)
    words = " ".join(text.lower().split())
    today = now.replace(hour=0, minute=0, second=0, microsecond=0)
    weekday = parser.parserinfo().weekday(words)
    if words in ("today", "yesterday") or weekday is not None:
        start = today - timedelta(words == "yesterday" if weekday is None else (now.weekday() - weekday) % 7)
        return start, start + timedelta(days=1)
    if words == "now":
        return now, now
    if ago := _AGO.fullmatch(words):
        moment = now.astimezone(UTC) - timedelta(**{_UNITS[ago[2][0]]: int(ago[1])})
        return moment, moment
    short = re.match(r"(\d{1,2})[/.-](\d{1,2})(?!\d)", words)
    if short and int(short[1]) != int(short[2]) and max(int(short[1]), int(short[2])) <= 12:
        raise UsageError(f"{text!r} could be day first or month first; write it as 2026-12-21 or 21 Dec 2026")
    try:
        # What differs between two sets of defaults was not given.
        one, other = (_parse(text, each) for each in (datetime(2000, 1, 1, 0), datetime(2004, 3, 3, 3)))
        given = [name for name in _FIELDS if getattr(one, name) == getattr(other, name)]
        if not given or given == ["day"]:
            raise ValueError(text)
        default = today if given == ["hour"] else today.replace(month=1, day=1)
        start = _parse(text, default)
        end = start if "hour" in given else start + relativedelta(**{f"{given[-1]}s": 1})
        return start.astimezone(UTC), end.astimezone(UTC)
    except (ValueError, OverflowError):
        raise UsageError(f"{text!r} is not a date; try 2026-12-21, '21 Dec 14:30', yesterday or 7d") from None


def _parse(text: str, default: datetime) -> datetime:
    def zone(name: str | None, offset: int | None) -> tzinfo | None:
        if offset is None and name:
            raise ValueError(name)  # CST, say, is three different zones
        return default.tzinfo if offset is None else tz.tzoffset(name, offset)

    return parser.parse(text.upper(), default=default, tzinfos=zone)  # type: ignore[no-any-return]
