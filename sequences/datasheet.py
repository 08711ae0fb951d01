"""The chips' electrical tables, and limits made from their rows."""

import tomllib
from dataclasses import dataclass, replace
from functools import cache
from importlib.resources import files

from .limits import Limit, tidy


@dataclass(frozen=True)
class Row:
    key: str
    section: str
    parameter: str
    unit: str
    condition: str = ""
    min: float | None = None
    typical: float | None = None
    max: float | None = None
    derived: str = ""  # how the bench departs from the condition
    not_tested: str = ""  # why this bench cannot check it

    def source(self, derived: str = "") -> str:
        cited = f"{self.section}, {self.parameter}" + (f" ({self.condition})" if self.condition else "")
        why = derived or self.derived
        return f"derived from {cited}: {why}" if why else cited

    def limit(self, name: str, hint: str, nominal: float | None = None) -> Limit:
        """The row as it stands."""
        low, high = (None if end is None else float(end) for end in (self.min, self.max))
        return Limit(
            name, self.unit, low, high, nominal=nominal, source=self.source(), rows=(self.key,), hint=hint
        )

    @property
    def tolerance(self) -> float:
        """As a fraction, for a row that is symmetrical."""
        assert self.max is not None
        return self.max / 100 if self.unit == "%" else self.max / (self.typical or 1.0) - 1

    def scaled(self, name: str, unit: str, nominal: float, hint: str, derived: str = "") -> Limit:
        """The row's tolerance about a nominal value."""
        low, high = sorted(tidy(nominal * (1 + sign * self.tolerance)) for sign in (-1, 1))
        return Limit(
            name,
            unit,
            low,
            high,
            nominal=tidy(nominal),
            source=self.source(derived),
            rows=(self.key,),
            hint=hint,
        )


@cache
def datasheet(chip: str) -> dict[str, Row]:
    """By what the steps call each row. One that another measurement borrows appears twice."""

    def read(name: str) -> str:
        return files(__package__).joinpath("datasheets", f"{name}.toml").read_text("utf-8")

    table = tomllib.loads(read(chip))
    if "same_as" in table:
        table = tomllib.loads(read(table["same_as"]))
    section = f"{chip.upper()} {table['section']}"
    rows = {key: Row(key, section, **row) for key, row in table["rows"].items()}
    for key, loan in table.get("borrowed", {}).items():
        rows[key] = replace(rows[loan["row"]], derived=loan["derived"])
    return rows
