"""Loading a user's own step or driver, named as module:attribute."""

import importlib
import importlib.util
import sys
from pathlib import Path

from sequences.validation import Invalid, suggest


def load(reference: str, folder: Path) -> object:
    """The module lies beside the file that names it, or else is installed."""
    name, _, attribute = reference.partition(":")
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
    beside = folder.joinpath(*name.split(".")).with_suffix(".py")
    try:
        spec = importlib.util.spec_from_file_location(f"_station_user_{name}", beside)
        if beside.is_file() and spec and spec.loader:
            module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
        else:
            module = importlib.import_module(name)
    except Exception as error:
        raise Invalid(f"{name} could not be imported: {type(error).__name__}: {error}") from error
    if not hasattr(module, attribute):
        raise Invalid(f"{name} has no {attribute}{suggest(attribute, vars(module))}")
    return getattr(module, attribute)
