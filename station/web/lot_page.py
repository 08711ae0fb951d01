"""The page of a lot, or of any other selection: the report, with links."""

from dataclasses import replace

from db.selected import start_of_newest
from reports.lot import Extent, lot_report
from reports.tables import Cell

from .address import MOST_LAST, OF_A_BASELINE
from .page import Visit

_CHARTS, _LISTED_BOARDS = 4, 500
_USUAL_RUNS = 10_000  # where no lot and no date is given


def lot_page(visit: Visit) -> str:
    where = visit.selection()
    if (
        where.lot is None
        and where.since is None
        and (start := start_of_newest(visit.connection, where, _USUAL_RUNS))
    ):
        since = f"{start.astimezone(visit.address.calendar.zone):%Y-%m-%d}"
        visit = replace(visit, address=visit.address.with_(since=since))
        where = visit.selection()
    address = visit.address
    extent = Extent(address.last, _CHARTS, _LISTED_BOARDS)
    report = lot_report(visit.connection, where, address.calendar, extent, address.baseline(where), address)
    if report is None:
        raise visit.nothing(f"No run matches. {address.caption(where)}", where)
    more = Cell(f"Use up to {MOST_LAST}, which takes longer.", address.with_(last=MOST_LAST).url("/lots"))
    status = address.command(["status"], where, of_runs=("lot", "product"))
    return visit.render(
        "lot_page.html",
        where,
        **report | {"title": f"Lot {where.lot}" if where.lot else "Lots"},
        form="/lots",
        more_boards=more if address.last < MOST_LAST else None,
        downloads=address,
        commands=[
            *([status] if where.lot else []),
            address.command(["yield"], where),
            address.command(["pareto"], where),
            address.command(["capability"], where, "last"),
            address.command(["report", "--out", "report.html"], where, "last", *OF_A_BASELINE),
        ],
    )
