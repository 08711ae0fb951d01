"""Self-contained HTML: the report on a lot, and the certificate of one board."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from datetime import tzinfo
from typing import Any

import numpy as np
from markupsafe import Markup
from sqlalchemy import Connection

from db import queries
from db.records import HELD, SCRAPPED, Disposition, Outcome, RunRecord
from db.selected import varied_limits
from db.series import Series, load_series
from db.ship_status import ShipStatus

from . import charts, tables
from .analysis import capability_rows
from .package_map import Ball, Package, balls_of, suspect_balls
from .repair import RepairSummary, repair_summary
from .repair_wording import repair_text
from .tables import Table
from .templating import render
from .units import show
from .wording import (
    answer_text,
    fixed,
    is_text,
    limits_text,
    local,
    mixed_limits_note,
    uncertainty_text,
    value_text,
    verdict_text,
)

_MOST_CHARTS = 24


def _render(template: str, **values: Any) -> str:
    return render("reports", template, fixed=fixed, **values)


def lot_report(connection: Connection, where: queries.Filter, zone: tzinfo, caption: str) -> str:
    def yield_by(by: str) -> Table:
        return tables.yield_rows(queries.yield_table(connection, where, by, zone), by)

    (total,) = queries.yield_table(connection, where, None, zone)
    only_retests = not total["boards"] and bool(total["retest_pass"] or total["retest_fail"])
    found = load_series(connection, where, "all" if only_retests else "first")
    series = {(each.product, each.name): each for each in found}
    capability = capability_rows(series.values())
    kinds: dict[tuple[str, ...], tuple[str, Series]] = {}
    for label, row in zip(tables.names(capability), capability, strict=True):
        if row["n"] > 1:
            kind = re.sub(r"^(led\d|vpos|vneg)\.", "", row["name"]).split(".")[0]
            kinds.setdefault((row["product"], kind), (label, series[row["product"], row["name"]]))
    chosen = list(kinds.values())[:_MOST_CHARTS]
    varied = varied_limits(connection, where)
    causes = queries.pareto(connection, where)
    return _render(
        "lot.html",
        title=f"Test report: lot {where.lot}" if where.lot else "Test report",
        caption=caption,
        simulated=where.simulated,
        total=total,
        only_retests=only_retests,
        mixed_limits=mixed_limits_note(varied) if varied else "",
        yields=[yield_by("lot"), yield_by("day")],
        pareto=tables.pareto_rows(causes),
        pareto_chart=causes and Markup(charts.svg(charts.pareto(causes[:15]))),
        distributions=[(label, Markup(charts.svg(charts.distribution(each)))) for label, each in chosen],
        station_yield=yield_by("station"),
        station_means=_means(chosen, lambda run: str(run.station)),
        site_yield=yield_by("site") if queries.sites(connection, where) else None,
        site_means=_means(chosen, _site_namer(chosen)),
        capability=tables.capability_table(capability),
        capability_notes=tables.capability_notes(capability),
    )


def _site_namer(chosen: Sequence[tuple[str, Series]]) -> Callable[[Any], str]:
    """Return a function that gives the column heading for a run's site.

    If there are several stations it includes the station, since their sites share nothing but their numbers.
    """
    several = len({run.station for _, series in chosen for run in series.runs if run.site}) > 1
    return lambda run: f"{run.station if several else 'Site'} {run.site}" if run.site else ""


def _means(chosen: Sequence[tuple[str, Series]], place_of: Callable[[Any], str]) -> Table | None:
    """Return a table of means with a column for each station or site, or None if there are fewer than two.

    A run for which `place_of` returns "" is left out.
    """
    places = sorted({place_of(run) for _, series in chosen for run in series.runs} - {""})
    rows: list[list[object]] = []
    for label, series in chosen:
        which = np.array([place_of(run) for run in series.runs])
        means = {str(each): float(series.values[which == each].mean()) for each in np.unique(which) if each}
        if not means:
            continue
        span = None if series.low is None or series.high is None else series.high - series.low
        gap = span and 100 * (max(means.values()) - min(means.values())) / span
        rows.append([label, *(show(means.get(each), series.unit) for each in places), fixed(gap, 1, " %")])
    return (["Measurement", *(f">{each}" for each in places), ">Gap"], rows) if len(places) > 1 else None


def _headline(board: ShipStatus, run: RunRecord) -> str:
    if board.shippable:
        return "WAIVED" if board.waived else run.outcome
    return SCRAPPED if board.scrapped else HELD if run.outcome == Outcome.PASS else run.outcome


def certificate(
    board: ShipStatus,
    run: RunRecord,
    records: Sequence[RunRecord],
    dispositions: Sequence[Disposition],
    remarks: Sequence[str],
    package: Package | None,
    zone: tzinfo,
    caption: str,
) -> str:
    """Return the HTML page for `run`, which the board's ship status rests on. `records` are all its runs.

    The page is a certificate only if the board may ship. Otherwise it is titled as a test record.
    `package` is that of the run's chip, if it is known.
    """
    summary = repair_summary(board, records, dispositions)
    sources = list(dict.fromkeys(each.source for each in run.measurements if each.source))

    facts = (
        "serial",
        "product",
        "lot",
        "plan",
        "operator",
        "station",
        *(("panel", "site") if run.site else ()),
        "software",
        "run_id",
        "digest",
        "recipe",
        "fixture_calibration",
    )
    measurements = [
        [
            each.name,
            value_text(each),
            uncertainty_text(each),
            limits_text(each),
            sources.index(each.source) + 1 if each.source else "",
            verdict_text(each),
        ]
        for each in run.measurements
        if not is_text(each)
    ]
    return _render(
        "certificate.html",
        title=f"{'Test and calibration certificate' if board.shippable else 'Test record'}: {run.serial}",
        caption=caption,
        simulated=run.simulated,
        run=run,
        board=board,
        headline=_headline(board, run),
        repair=summary and repair_text(summary, zone),
        chip=package and package.chip,
        balls=_marked_balls(package, summary, run.chip) if package and summary else [],
        remarks=remarks,
        dispositions=(
            ["When", "Action", "About", "By", "Reason"],
            [
                [
                    local(each.decided_at, zone),
                    each.action,
                    each.run_id or each.serial or f"lot {each.lot}",
                    each.decided_by,
                    each.reason,
                ]
                for each in dispositions
            ],
        ),
        warnings=[warning for each in records for warning in each.warnings],
        started=local(run.started_at, zone),
        facts=(["", ""], [[_title(each), getattr(run, each) or "none"] for each in facts]),
        instruments=(
            ["Role", "Model", "Serial", "Calibration due"],
            [
                [each.role, each.model, each.serial, each.calibration_due or "not given"]
                for each in run.instruments
            ],
        ),
        constants=_constants(run) if board.shippable else None,
        current_chart=_current_chart(run),
        measurements=(
            ["Measurement", ">Value", ">Uncertainty", "Limits", ">Source", "Verdict"],
            measurements,
        ),
        own=_own_tables(run),
        sources=sources,
        attempts=(
            ["Started", "Kind", "Plan", ">Attempt", "Station", "Outcome", "Reason"],
            [
                [
                    local(each.started_at, zone),
                    each.kind,
                    each.plan,
                    each.attempt,
                    each.station,
                    f"{each.outcome} (void)" if each.voided else each.outcome,
                    each.reason,
                ]
                for each in records
            ],
        ),
    )


def _marked_balls(package: Package, summary: RepairSummary, chip: str) -> list[Ball]:
    """Return every ball of the package if the diagnosis names any, and otherwise none."""
    failed = (each for failure in summary.failures if failure.run.chip == chip for each in failure.values)
    suspects = suspect_balls(package, failed)
    return balls_of(package, suspects) if suspects else []


def _own_tables(run: RunRecord) -> dict[str, Table]:
    """Return the tables of the run's texts, answers, attachments and meta by heading, without empty ones."""
    texts = filter(is_text, run.measurements)
    found: dict[str, Table] = {
        "Texts": (
            ["Measurement", "Text", "Limit", "Verdict"],
            [[each.name, value_text(each), limits_text(each), verdict_text(each)] for each in texts],
        ),
        "The operator's answers": (
            ["Step", "Question", "Answer"],
            [[each.step, each.question, answer_text(each)] for each in run.answers],
        ),
        "Attachments": (
            ["Name", ">Bytes", "SHA-256"],
            [[each.name, each.size, each.sha256] for each in run.attachments],
        ),
        "Meta": (["Key", "Value"], [[key, value] for key, value in run.meta.items()]),
    }
    return {heading: table for heading, table in found.items() if table[1]}


def _title(name: str) -> str:
    return name.replace("_", " ").capitalize()


def _constants(run: RunRecord) -> Table | None:
    parts = {"led": ("LED current", "A"), "vpos": ("VPOS", "V"), "vneg": ("VNEG", "V")}
    rows: list[list[object]] = [
        [label, *(show(found[key], unit) for key in ("target", "as_found", "as_left")), found["code"]]
        for part, (label, unit) in parts.items()
        if (found := (run.calibration or {}).get(part))
    ]
    return (["Quantity", ">Target", ">As found", ">As left", ">Code"], rows) if rows else None


def _current_chart(run: RunRecord) -> Markup | None:
    currents: defaultdict[str, list[tuple[float, float]]] = defaultdict(list)
    errors: defaultdict[str, list[tuple[float, float]]] = defaultdict(list)
    for each in run.measurements:
        string, _, point = each.name.partition(".current.")
        if point in run.led_points and each.value is not None and each.nominal:
            mapping, code, full_scale = run.led_points[point]
            curve = f"{string.upper()} {mapping}"
            if full_scale is not None:
                curve += f", full scale {full_scale}"
            currents[curve].append((code, 1e3 * each.value))
            errors[curve].append((code, 100 * (each.value / each.nominal - 1)))
    panels = ("brightness code", "mA", currents), ("brightness code", "% from nominal", errors)
    return Markup(charts.svg(charts.curves(*panels))) if currents else None
