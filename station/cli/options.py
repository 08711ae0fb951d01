"""The options that commands share: which bench, which limits, which runs."""

import contextlib
import os
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import tzinfo
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from ..errors import UsageError

if TYPE_CHECKING:
    from sqlalchemy import Connection

    from db.connect import Database
    from db.grouping import Grouping
    from db.queries import Filter
    from sequences.plan import Plan
    from sequences.product import Product

    from ..bench.station import Station
    from ..bench.virtual_station import VirtualStation

# The names come from the shipped product files, since importing the chips' drivers would slow --help.
_SHIPPED = sorted(each.stem for each in Path(__file__).parents[2].glob("sequences/product/shipped/*.toml"))
DEFAULT_PRODUCT = "lm36274"  # for a command that checks the fixture and is given none: it uses every net


def text(help_text: str, metavar: str = "TEXT", *names: str) -> Any:
    return Option(*names, help=help_text, metavar=metavar, show_default=False)


Json = Annotated[bool, Option("--json", help="Print JSON, and nothing else on standard output.")]
ProductName = Annotated[str, text(f"{', '.join(_SHIPPED)} or a product file.", "NAME_OR_FILE")]
Config = Annotated[Path | None, text("The station file.", "FILE")]
StationDb = Annotated[str | None, text("The SQLite file to write to.", "PATH")]
Operator = Annotated[str, text("Who is testing.")]
OverrideDue = Annotated[bool, Option("--override-due", help="Go on past a due date, and record that.")]
LimitsFile = Annotated[Path | None, text("A CSV or xlsx table of other limits.", "FILE")]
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


def one_of(flag: str, value: str, *choices: str) -> str:
    if value.lower() not in choices:
        raise UsageError(f"{flag} takes {', '.join(choices[:-1])} or {choices[-1]}, not {value!r}")
    return value.lower()


def product_file(given: str | None) -> Path | None:
    """Return the product file that --product names, or None if it gives a product's name."""
    if given and given.lower() not in _SHIPPED and os.path.isfile(given):  # noqa: PTH113 - it takes any text
        return Path(given)
    return None


def product_named(given: str) -> str:
    """Return the name under which `station run --product` stores its runs, without loading any own step."""
    from ..running.labels import label

    if given.lower() in _SHIPPED:
        return given.lower()
    if path := product_file(given):
        from ..files.text_file import TomlFile

        given = str(TomlFile(path).table.get("name", path.stem))
    return label("product", given)


def scanned(given: str, product: str | None) -> tuple[str, dict[str, str]]:
    """Return the serial as given, or the serial and other fields that `serial_pattern` picks from a label."""
    from ..running.labels import serial_or_label

    return serial_or_label(_serial_pattern(product), given)


def _serial_pattern(product: str | None) -> str:
    if not (path := product_file(product)):
        return ""
    from ..files.text_file import TomlFile

    return str(TomlFile(path).table.get("serial_pattern", ""))


@dataclass
class PlanOptions:
    product: ProductName
    plan: Annotated[str | None, text("The default is the product's.", "production|full")] = None
    limits: LimitsFile = None

    def load(self) -> "Plan":
        from ..files.product_file import load_plan

        return load_plan(self.product, self.plan, self.limits)


@dataclass
class SimOptions:
    sim_bench: Annotated[
        str | None,
        text("keysight (the default), keithley, desk, or a station file to make a twin of.", "NAME_OR_FILE"),
    ] = None
    sim_clock: Annotated[str | None, text("Count the time, or also sleep it.", "virtual|real")] = None
    sim_seed: Annotated[int | None, text("Default: 0.", "N")] = None
    sim_set: Annotated[list[str] | None, text("A defect or a fault; may be repeated.", "KEY=VALUE")] = None
    sim_name: Annotated[str | None, text("The station's name; one process at a time may use it.")] = None

    def virtual_station(self, product: "Product", clock: str = "virtual") -> "VirtualStation":
        from ..bench.virtual_station import VirtualStation, parse_settings
        from ..running.labels import label

        return VirtualStation(
            product,
            parse_settings(self.sim_set or []),
            bench=self.sim_bench or "keysight",
            seed=self.sim_seed or 0,
            real_clock=one_of("--sim-clock", self.sim_clock or clock, "virtual", "real") == "real",
            name=label("station", self.sim_name or ""),
        )


@dataclass
class BenchOptions(SimOptions):
    config: Config = None
    sim: Annotated[bool, Option("--sim", help="Use the virtual bench.")] = False
    site: Annotated[int | None, text("On a panel fixture, use only this site.", "N")] = None

    def station(self, product: "Product") -> "Station":
        station = self._station(product)
        if self.site is not None:
            station.keep_to(self.site)
        return station

    def _station(self, product: "Product") -> "Station":
        from ..bench.station import Station
        from ..files.station_file import StationFile

        if self.sim == (self.config is not None):
            raise UsageError("give either --config FILE for a real bench, or --sim for the virtual one")
        if self.config is None:
            return self.virtual_station(product)
        if stray := [
            name for name, value in vars(self).items() if name.startswith("sim_") and value is not None
        ]:
            raise UsageError(f"--{stray[0].replace('_', '-')} goes with --sim, not --config")
        return Station(StationFile.load(self.config))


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
        return filter_from(given, self.zone, _serial_pattern(self.product))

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
