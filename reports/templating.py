"""Filling in an HTML template, so that users' text stays text."""

from functools import cache
from typing import Any

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined

from .wording import fixed, plain


def _shown(value: object) -> object:
    """Return a template's value with its control characters spelled out, except for newlines.

    A browser would hide them, and a terminal would act on them.
    """
    return "\n".join(map(plain, value.split("\n"))) if type(value) is str else value


@cache
def _environment(package: str) -> Environment:
    environment = Environment(
        loader=ChoiceLoader([PackageLoader(package), PackageLoader("reports")]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        finalize=_shown,
    )
    environment.globals["fixed"] = fixed
    return environment


def render(package: str, template: str, **values: Any) -> str:
    """Fill in a template from a package's `templates` folder, or else from that of the reports."""
    return _environment(package).get_template(template).render(**values).lstrip()
