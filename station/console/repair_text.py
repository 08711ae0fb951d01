"""A board's repair summary, as a technician sees it in the terminal."""

from datetime import tzinfo

from reports.repair import RepairSummary
from reports.repair_wording import repair_text
from reports.wording import plain

from .printing import print_table, say
from .ship_text import print_status


def print_repair_summary(summary: RepairSummary, zone: tzinfo) -> None:
    text = repair_text(summary, zone)
    print_status(summary.board, (), with_product=True)
    for run in text.runs:
        say(plain(run))
    if text.diagnosis:
        _print_heading("Diagnosis")
        for note in text.diagnosis:
            say(_indented(note, 2), "bold")
    headers, rows = text.values
    if rows:
        _print_heading("Failing values")
        print_table(headers, rows)
    for heading, entries in text.histories.items():
        _print_heading(heading)
        for entry in entries:
            say(f"  {plain(entry.heading)}")
            for detail in entry.details:
                say(_indented(detail, 4))
    say()


def _print_heading(heading: str) -> None:
    say()
    say(heading, "bold underline")


def _indented(text: str, spaces: int) -> str:
    """Indent every line, so that none of a user's lines can pass for a heading or a ship status."""
    return "\n".join(" " * spaces + line for line in text.split("\n"))
