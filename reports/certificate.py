"""The certificate of one board, and the parts of it that the dashboard's page of a board shares."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import tzinfo
from typing import Any

from markupsafe import Markup

from db.records import HELD, SCRAPPED, Disposition, Outcome, RunRecord
from db.ship_status import ShipStatus

from . import charts
from .package_map import Ball, Package, balls_of, suspect_balls
from .repair import RepairSummary, repair_summary
from .repair_wording import repair_text
from .tables import Table
from .templating import render
from .units import show
from .wording import answer_text, is_text, limits_text, local, uncertainty_text, value_text, verdict_text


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
    return render(
        "reports",
        "certificate.html",
        title=f"{'Test and calibration certificate' if board.shippable else 'Test record'}: {run.serial}",
        caption=caption,
        simulated=run.simulated,
        board=board,
        headline=_headline(board, run),
        remarks=remarks,
        **board_parts(board, records, dispositions, package, run.chip, zone),
        **run_parts(run, zone),
        warnings=[warning for each in records for warning in each.warnings],
        constants=_constants(run) if board.shippable else None,
        current_chart=_current_chart(run),
        attempts=attempts_table(records, zone),
    )


def board_parts(
    board: ShipStatus,
    records: Sequence[RunRecord],
    dispositions: Sequence[Disposition],
    package: Package | None,
    chip: str,
    zone: tzinfo,
) -> dict[str, Any]:
    """Return the values for repair.html, and the table of dispositions. `package` is that of `chip`."""
    summary = repair_summary(board, records, dispositions)
    rows = [
        [
            local(each.decided_at, zone),
            each.action,
            each.run_id or each.serial or f"lot {each.lot}",
            each.decided_by,
            each.reason,
        ]
        for each in dispositions
    ]
    return {
        "repair": summary and repair_text(summary, zone),
        "chip": package and package.chip,
        "balls": _marked_balls(package, summary, chip) if package and summary else [],
        "dispositions": (["When", "Action", "About", "By", "Reason"], rows),
    }


def run_parts(run: RunRecord, zone: tzinfo) -> dict[str, Any]:
    """Return the values for run.html."""
    sources = list(dict.fromkeys(each.source for each in run.measurements if each.source))
    facts = (
        *("serial", "product", "lot", "plan", "operator", "station"),
        *(("panel", "site") if run.site else ()),
        *("software", "run_id", "digest", "recipe", "fixture_calibration"),
    )
    instruments = [
        [each.role, each.model, each.serial, each.calibration_due or "not given"] for each in run.instruments
    ]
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
    return {
        "run": run,
        "started": local(run.started_at, zone),
        "facts": (["", ""], [[_title(each), getattr(run, each) or "none"] for each in facts]),
        "instruments": (["Role", "Model", "Serial", "Calibration due"], instruments),
        "measurements": (
            ["Measurement", ">Value", ">Uncertainty", "Limits", ">Source", "Verdict"],
            measurements,
        ),
        "own": _own_tables(run),
        "sources": sources,
    }


def attempts_table(records: Sequence[RunRecord], zone: tzinfo) -> Table:
    return ["Started", "Kind", "Plan", ">Attempt", "Station", "Outcome", "Reason"], [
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
    ]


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
