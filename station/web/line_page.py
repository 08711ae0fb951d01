"""The line: each station's last board and this shift's figures, and what needs attention."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import Any

from sqlalchemy import Connection

from db import activity, queries
from db.containment import Position
from db.grouping import Grouping
from db.queries import Filter
from db.records import HELD, SUSPECT_AFTER, Outcome
from db.series import load_series
from db.yields import Yields, pareto
from reports import attention
from reports.attention import Concern
from reports.control import Baseline
from reports.tables import Cell
from reports.wording import local, standing

from ..queries.selection import shifts_text
from .address import Address
from .page import REFRESH_SECONDS, Visit

_TOP_FAILURES, _LOTS, _MOST_STATIONS = 6, 12, 50


def line_page(visit: Visit, quiet_after: timedelta, now: datetime | None = None) -> str:
    connection, address, selected = visit.connection, visit.address, visit.selection()
    now, calendar = now or datetime.now(UTC), address.calendar
    end = min(now, selected.until) if selected.until else now
    start = selected.since or calendar.shift_start(end - timedelta(microseconds=1)).astimezone(UTC)
    # The figures are of the period. What a station did last, and what needs attention, may be older.
    period, lately = replace(selected, since=start), replace(selected, since=None)
    work = activity.recent_work(connection, lately)
    if not work:
        raise visit.nothing("No run matches.", lately)
    of_period = address.with_(since=address.get("since") or start.astimezone(calendar.zone).isoformat())
    yields = Yields(connection, period, Grouping(("station",)))
    of_station = {row["group"]: row for row in yields.by("station")}
    hours = (end - start) / timedelta(hours=1)
    names = list(dict.fromkeys(row.station for row in work))
    concerns, stations = list(_failed_checks(connection, selected)), []
    for name in sorted(names[:_MOST_STATIONS]):
        its_work = [row for row in work if row.station == name]
        here, idle = replace(lately, station=name), end - its_work[0].last
        verdicts = activity.newest_verdicts(connection, here, attention.VERDICTS)
        found = [
            *_about_the_station(
                connection, here, {row.site for row in its_work}, end.astimezone(calendar.zone)
            ),
            *attention.falling_yield(name, verdicts),
            *attention.suspect_sites(name, verdicts),
            *_signals(connection, here, verdicts, address),
        ]
        if idle > quiet_after:
            found.append(Concern(f"{name} has gone quiet: its last run began {_duration(idle)} ago."))
        concerns += found
        figures = of_station.get(name)
        stations.append(
            {
                "name": Cell(name, of_period.with_(station=name).url("/lots") if figures else ""),
                "needs_attention": bool(found),
                "last": _last_board(connection, here, address, end),
                "figures": figures,
                "rate": figures["boards"] / hours if figures and hours > 0 else None,
            }
        )
    if len(names) > _MOST_STATIONS:
        concerns.append(Concern(f"Only {_MOST_STATIONS} of {len(names)} stations are shown; use a filter."))
    lots = [lot for lot in dict.fromkeys(row.lot for row in work) if lot][:_LOTS]
    failures = pareto(connection, period)[:_TOP_FAILURES]
    is_shift = not selected.since
    return visit.render(
        "line.html",
        period,
        title="The line",
        form="/",
        refresh=REFRESH_SECONDS,
        period="this shift" if is_shift else "in this period",
        updated=local(now, calendar.zone),
        shifts=shifts_text(calendar) if is_shift else "",
        total=next(iter(yields.by()), None),
        concerns=concerns,
        stations=stations,
        causes=pareto(connection, period, by_cause=True)[:_TOP_FAILURES],
        failures=[each | {"href": of_period.measurement(each["name"] or "", "")} for each in failures],
        lots=[Cell(lot, address.lot(lot)) for lot in lots],
        downloads=of_period,
        commands=[
            of_period.command(words.split(), period)
            for words in ("yield --by station", "pareto --by cause", "pareto")
        ],
    )


def _failed_checks(connection: Connection, where: Filter) -> Iterator[Concern]:
    failing: defaultdict[Position, dict[str, None]] = defaultdict(dict)
    for period in activity.failed_checks(connection, bool(where.simulated)):
        if where.station in (None, period.station):
            failing[period.position] |= dict.fromkeys(period.failing)
    for position, names in failing.items():
        yield attention.failed_golden_check(position.station, position.site, list(names))


def _about_the_station(
    connection: Connection, here: Filter, sites: set[int | None], now: datetime
) -> Iterator[Concern]:
    """Yield what is wrong with the station itself, whichever of its boards the filters select."""
    assert here.station is not None
    whole = Filter(station=here.station, simulated=here.simulated, until=here.until)
    newest = activity.newest_runs(connection, whole, SUSPECT_AFTER)
    if not newest:
        return
    yield from attention.station_trouble(here.station, newest, now.date())
    for site in sorted(sites, key=lambda each: each or 0):
        checks = activity.checks_of(connection, Position(here.station, bool(here.simulated), site))
        yield from attention.overdue_checks(checks, newest[0].check_periods, now)


def _signals(
    connection: Connection, here: Filter, verdicts: Sequence[Any], address: Address
) -> Iterator[Concern]:
    """Yield a concern if the control charts of the product that the station is testing signal."""
    if not verdicts:
        return
    station, product = str(here.station), verdicts[-1].product
    where = replace(here, product=product)
    series = load_series(connection, where, newest=attention.CHARTED)
    signalling = attention.out_of_control(series, Baseline.load(connection, address.baseline(where), product))
    chart = address.with_(station=station, last=attention.CHARTED, since=None)
    if signalling:
        yield attention.signal_concern(
            station, [Cell(each.name, chart.measurement(each.name, product)) for each in signalling]
        )


def _last_board(
    connection: Connection, here: Filter, address: Address, now: datetime
) -> dict[str, Any] | None:
    found = queries.list_runs(connection, here, 1, queries.is_production(), activity.has_ended())
    if not found:
        return None
    (run,) = found
    word = standing(run["kind"], run["outcome"], run["ship_status"], run["voided"]) or run["outcome"]
    return {
        "serial": Cell(run["serial"], address.board(run["board"], run["product"])),
        "word": word,
        "style": "good" if word == Outcome.PASS else "failed" if word in (Outcome.FAIL, HELD) else "other",
        "why": run["first_failure"] or run["reason"].partition("\n")[0][:100],
        "product": run["product"],
        "lot": Cell(run["lot"], address.lot(run["lot"]) if run["lot"] else ""),
        "ago": _duration(now - run["started_at"]),
    }


def _duration(span: timedelta) -> str:
    seconds = max(0, int(span.total_seconds()))
    for unit, size in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"{seconds // size} {unit}"
    return f"{seconds} seconds"
