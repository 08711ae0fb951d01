"""The page of a lot, or of any other selection: the report, with links."""

from dataclasses import replace

from db.selected import start_of_newest
from reports.lot import Extent, lot_report
from reports.tables import Cell

from .address import MOST_LAST, OF_A_BASELINE
from .page import Visit

_CHARTS, _LISTED_BOARDS, _REMARKED_RUNS = 4, 500, 500
_USUAL_RUNS = 10_000  # where no lot and no date is given


def lot_page(visit: Visit) -> str:
    where, since = visit.selection(), None
    is_bounded = where.lot is not None or where.since is not None
    if not is_bounded and (start := start_of_newest(visit.connection, where, _USUAL_RUNS)):
        # As a default it narrows this page and its commands, and no link passes it on.
        since = f"{start.astimezone(visit.address.calendar.zone):%Y-%m-%d}"
        defaults = (*visit.address.defaults, ("since", since))
        visit = replace(visit, address=replace(visit.address, defaults=defaults))
        where = visit.selection()
    address = visit.address
    report = lot_report(
        visit.connection,
        where,
        address.calendar,
        Extent(address.last, _CHARTS, _LISTED_BOARDS, _REMARKED_RUNS),
        address.baseline(where),
        address,
        status_is_simulated=bool(where.simulated),
    )
    if report is None:
        raise visit.nothing(f"No run that is stored here matches. {address.caption(where)}", where)
    more = Cell(f"Use up to {MOST_LAST}, which takes longer.", address.with_(last=MOST_LAST).url("/lots"))
    status = address.command(["status"], where, of_runs=("lot", "product"))
    return visit.render(
        "lot_page.html",
        where,
        **report | {"title": f"Lot {where.lot}" if where.lot else "Lots"},
        form="/lots",
        more_boards=more if address.last < MOST_LAST else None,
        downloads=address.with_(since=address.get("since")),
        left_out_before=since,
        commands=[
            *([status] if where.lot else []),
            address.command(["yield"], where),
            address.command(["pareto"], where),
            *([] if report["only_retests"] else [address.command(["capability"], where, "last")]),
            address.command(["report", "--out", "report.html"], where, "last", *OF_A_BASELINE),
        ],
    )
