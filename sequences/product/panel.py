"""A product's [panel] table: how many boards come together, and where their serials come from."""

import re
from typing import Self

from pydantic import Field, model_validator

from .validation import Invalid, Label, Strict

MOST_SITES = 8
_FIELD = re.compile(r"\{(panel|site)\}|\{(site):0[1-9]d?\}")


class Panel(Strict):
    sites: int = Field(ge=2, le=MOST_SITES)
    serial: Label | None = None  # without one, each board is scanned

    @model_validator(mode="after")
    def _gives_each_board_its_own(self) -> Self:
        if self.serial is not None:
            fields = {plain or padded for plain, padded in _FIELD.findall(self.serial)}
            if fields != {"panel", "site"} or re.search("[{}]", _FIELD.sub("", self.serial)):
                raise Invalid("it must hold {panel}, and {site} or {site:02}, and no other braces", "serial")
        return self

    def serial_at(self, panel: str, site: int) -> str:
        assert self.serial
        return self.serial.format(panel=panel, site=site)
