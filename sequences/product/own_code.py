"""The tables of a product file that name the user's own code: its steps and its hooks."""

import re
from typing import Annotated, Any

from pydantic import AfterValidator, Field

from .bounds import OwnBounds
from .validation import Invalid, Label, Name, Reference, Strict


def _one_word(name: str) -> str:
    if not re.fullmatch(r"\w+", name):
        raise Invalid("give one word of letters, digits and _, such as flash_boot")
    return name


class CustomStep(Strict):
    call: Reference
    name: Annotated[Label, AfterValidator(_one_word)] | None = None  # the function's, if left out
    args: dict[str, Any] = Field(default_factory=dict)
    retries: int = Field(0, ge=0, le=10)
    limits: dict[Name, OwnBounds] = Field(default_factory=dict)
    checks: list[Name] = Field(default_factory=list)
    texts: list[Name] = Field(default_factory=list)
    timeout: float | None = Field(None, gt=0, le=1e6)

    @property
    def step_name(self) -> str:
        return self.name or self.call.partition(":")[2]


class Hooks(Strict):
    """The user's functions that are called before a board is powered, and once its record is stored."""

    before: Reference | None = None
    after: Reference | None = None
    timeout: float = Field(default=10.0, gt=0, le=3600)  # seconds for each call
    retry_interval: float = Field(default=30.0, gt=0, le=86400)  # seconds before `after` is tried again
