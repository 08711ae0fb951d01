"""The options of the commands that read results: which database, which runs, and how to group them."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import tzinfo
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from ..errors import UsageError
from .options import product_named, serial_pattern_of, text

if TYPE_CHECKING:
    from sqlalchemy import Connection

    from db.connect import Database
    from db.grouping import Grouping
    from db.queries import Filter

Csv = Annotated[bool, Option("--csv", help="Print CSV, and nothing else on standard output.")]
Raw = Annotated[bool, Option("--raw", help="CSV with text exactly as stored, for a program.")]
Zone = Annotated[str | None, text("For dates given and shown. Default: this computer's.", "ZONE")]
Shifts = Annotated[
    str | None,
    Option(
        help="When shifts start. Default: 06:00,14:00,22:00.",
        metavar="TIMES",
        envvar="STATION_SHIFTS",
        show_default=False,
    ),
]
Last = Annotated[
    int | None, Option(min=2, max=10**9, metavar="N", help="Only the newest N boards.", show_default=False)
]


def check_one_format(as_json: bool, as_csv: bool, raw: bool) -> None:
    if as_json and as_csv:
        raise UsageError("give either --json or --csv")
    if raw and not as_csv:
        raise UsageError("--raw goes with --csv")


@dataclass
class Source:
    db: Annotated[str | None, text("A SQLite file or a postgresql:// URL.", "PATH_OR_URL")] = None
    config: Annotated[Path | None, text("Use this station file's database.", "FILE")] = None
    sim: Annotated[bool | None, Option("--sim/--real", help="Only such runs.", show_default=False)] = None

    def location(self) -> str | Path:
        from ..console.printing import warn
        from ..files.paths import default_database

        if self.db:
            return self.db
        if self.config:
            from ..files.station_file import StationFile

            return StationFile.load(self.config).database_path or default_database(False)
        simulated = bool(self.sim)
        if self.sim is None and not default_database(False).exists() and default_database(True).exists():
            simulated = True
            warn(f"There are no real results yet, so these are from {default_database(True)}")
        return default_database(simulated)

    def database(self) -> "Database":
        from db.connect import Database

        return Database(self.location())

    def real_or_virtual(self, connection: "Connection", where: "Filter") -> "Filter":
        from ..queries.selection import real_or_virtual

        return real_or_virtual(connection, where, is_real_station=self.config is not None)


@dataclass
class Selection(Source):
    product: Annotated[str | None, text("Only this product.")] = None
    lot: Annotated[str | None, text("Only this lot.")] = None
    serial: Annotated[str | None, text("Only this board.")] = None
    station: Annotated[str | None, text("Only this station.")] = None
    operator: Annotated[str | None, text("Only this operator.")] = None
    instrument: Annotated[str | None, text("Only runs that used this instrument.", "SERIAL")] = None
    panel: Annotated[str | None, text("Only the boards of this panel.")] = None
    site: Annotated[int | None, Option(min=1, max=8, metavar="N", help="Only runs at this site.")] = None
    meta: Annotated[list[str] | None, text("Only runs with this; may be repeated.", "KEY=VALUE")] = None
    with_text: Annotated[str | None, text("Only runs with this text value.", "[NAME=]TEXT", "--text")] = None
    since: Annotated[str | None, text("2026-12-21, '21 Dec 14:30', yesterday, 7d...", "DATE")] = None
    until: Annotated[str | None, text("Up to the end of this day, or to this time.", "DATE")] = None
    tz: Zone = None

    @property
    def zone(self) -> tzinfo:
        from ..queries.dates import zone_named

        return zone_named(self.tz)

    def filter(self) -> "Filter":
        from ..queries.selection import filter_from

        given = vars(self) | {"text": self.with_text, "product": self.product and product_named(self.product)}
        return filter_from(given, self.zone, serial_pattern_of(self.product))

    @contextlib.contextmanager
    def read(self, *, mixed: bool = False) -> Iterator[tuple["Connection", "Filter"]]:
        """Yield a read-only connection and the filter for the selected runs.

        Unless `mixed`, the filter keeps only real runs, or only simulated ones if no real run matches.
        """
        from db.queries import unmixed

        from ..console.printing import warn

        where = self.filter()
        with self.database().read() as connection:
            if not mixed:
                where, left_out = unmixed(connection, where)
                if left_out:
                    warn("Simulated runs are left out; --sim shows them instead.")
            yield connection, where

    def caption(self, where: "Filter") -> str:
        from ..queries.selection import caption

        return caption(where, self.tz)


@dataclass
class Groups:
    by: Annotated[
        list[str] | None,
        text("lot, station, operator, product, site, hour, shift, day or week. May be repeated.", "KEY"),
    ] = None
    shifts: Shifts = None

    def grouping(self, selection: Selection, *also: str) -> "Grouping":
        from db.grouping import Grouping

        from ..queries.selection import calendar_from, group_keys

        return Grouping(group_keys(self.by, *also), calendar_from(selection.tz, self.shifts))

    def caption(self, selection: Selection, where: "Filter") -> str:
        """Return the selection's caption, and when shifts start if that matters."""
        from ..queries.selection import shifts_text

        grouping = self.grouping(selection, "cause")
        shifts = f" {shifts_text(grouping.calendar)}" if "shift" in grouping.keys else ""
        return selection.caption(where) + shifts


@dataclass
class BaselineOptions:
    baseline_lot: Annotated[str | None, text("Freeze the control limits from this lot.", "LOT")] = None
    baseline_since: Annotated[str | None, text("Freeze them from the boards since then.", "DATE")] = None
    baseline_until: Annotated[str | None, text("Freeze them from the boards until then.", "DATE")] = None

    def filter(self, where: "Filter", zone: tzinfo) -> "Filter | None":
        from ..queries.selection import baseline_for

        return baseline_for(where, zone, self.baseline_lot, self.baseline_since, self.baseline_until)
