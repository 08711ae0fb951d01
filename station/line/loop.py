"""The operator's loop: scan, test, verdict, next."""

import gc
from collections.abc import Mapping

from ..bench.station import Station
from ..errors import EXIT_CODES, UsageError, gravest
from ..running import labels
from ..running.runner import Runner
from ..signals import Aborted
from .screens import Screen


def tidy_up(station: Station) -> None:
    """For the time that the operator takes to change boards, when a pause costs nothing."""
    station.wear.save_if_due()
    gc.collect()  # the command seldom does so by itself


def run_shift(runner: Runner, screen: Screen, meta: Mapping[str, str]) -> int:
    """Until the input ends or something stops it. Returns the exit code of the gravest outcome."""
    worst = "PASS"
    try:
        while True:
            with runner.interrupts.allowed():
                scanned = screen.next_serial()
            if scanned is None:
                return EXIT_CODES[worst]
            try:
                record = runner.run(*labels.read_label(runner.plan.product, scanned, meta))
            except UsageError as refusal:
                screen.refused(str(refusal))
                if not screen.scanner.is_keyboard:  # an operator just scans again; a batch has lost a board
                    worst = gravest(worst, "USAGE")
                continue
            shown = screen.result(record, runner.profile)
            tidy_up(runner.station)
            if record.safe is False:
                return EXIT_CODES["ERROR"]
            if record.outcome == "ABORTED" or not shown:
                return EXIT_CODES["ABORTED"]
            worst = gravest(worst, record.outcome)
    except Aborted:
        return EXIT_CODES["ABORTED"]
