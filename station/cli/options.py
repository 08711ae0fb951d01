"""The options that commands share: which product, which limits and which bench."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from ..errors import UsageError

if TYPE_CHECKING:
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

    return serial_or_label(serial_pattern_of(product), given)


def serial_pattern_of(product: str | None) -> str:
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
