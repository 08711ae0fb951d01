"""The `station` command. Each command imports what it needs when it runs, so `--help` is quick."""

import atexit
import gc
import os
import sys
import threading
from typing import Annotated

import typer

from . import run
from .command import group
from .forced_exit import exit_despite_threads


def _version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(version("backlight-station"))
        raise typer.Exit


def _options(
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Print the version.")] = False,
) -> None: ...


def main() -> None:
    if sys.stderr is None:  # it was closed, and the first message would end the command with exit 1
        sys.stderr = open(os.devnull, "w", encoding="utf-8")  # noqa: PTH123, SIM115
    is_run = sys.argv[1:2] == ["run"]
    # Garbage collection would only cost time: start-up makes many objects but no garbage, and exit frees all.
    # A run gets through its first board without one, and the operator's loop collects between boards.
    gc.set_threshold(500_000 if is_run else 100_000)
    atexit.register(gc.freeze)
    # A line script starts `run` for each board, and should not wait while every other command is built.
    app = group("", run.run) if is_run else _every_command()
    app.callback()(_options)
    threads = threading.enumerate()
    try:
        app(args=sys.argv[1:], prog_name="station", windows_expand_args=False)
    except SystemExit as end:
        exit_despite_threads(int(end.code or 0), threads)
        raise


def _every_command() -> typer.Typer:
    from . import (
        analysis,
        attachment,
        board,
        cal,
        disposition,
        fixture,
        lab,
        learn,
        outputs,
        plan,
        product,
        qualify,
        results,
        serve,
        setup,
        sim,
    )

    app = group(
        "Test and calibrate backlight boards, and query the results.\n\n"
        "Exit codes: 0 PASS, 1 FAIL, 2 bad usage or a bad file, 3 station or database trouble, 4 stopped.",
        run.run,
        setup.init,
        fixture.fixture,
        setup.doctor,
        qualify.qualify,
        learn.learn,
        plan.plan,
        product.limits,
        product.coverage,
        product.budget,
        board.status,
        disposition.disposition,
        board.recipe,
        results.results,
        results.show,
        attachment.attachment,
        results.yield_,
        results.pareto,
        results.sql,
        analysis.capability,
        analysis.spc,
        analysis.grr,
        analysis.outliers,
        analysis.rejudge,
        serve.serve,
        outputs.report,
        outputs.export,
        outputs.sync,
        disposition.verify,
    )
    app.add_typer(group("Calibrate the station; export a board's constants.", *cal.COMMANDS), name="cal")
    app.add_typer(group("Bring up a board on the bench.", *lab.COMMANDS), name="lab")
    app.add_typer(group("Serve the virtual bench, or fill a database from it.", *sim.COMMANDS), name="sim")
    return app
