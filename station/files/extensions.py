"""Loading a user's own step or driver, named as module:attribute."""

import ast
import contextlib
import inspect
import sys
from collections.abc import Iterator
from pathlib import Path

from sequences.product.validation import Invalid, suggest

from .user_code import import_module

_OURS = ("station", "sequences", "instruments", "db", "reports")


def load(reference: str, folder: Path) -> object:
    """Import and return `module:attribute`. A module in `folder` is preferred to an installed one."""
    name, _, attribute = reference.partition(":")
    try:
        module = import_module(name, folder)
    except (Exception, SystemExit) as error:
        raise Invalid(f"{name} could not be imported: {type(error).__name__}: {error}") from error
    if not hasattr(module, attribute):
        raise Invalid(f"{name} has no {attribute}{suggest(attribute, vars(module))}")
    return getattr(module, attribute)


def folder_of(reference: str, folder: Path) -> Path | None:
    """Return the folder that holds a loaded module, which `load` looked for in `folder` first."""
    name = reference.partition(":")[0]
    beside = _files_of(name, folder)
    file = beside[-1] if beside else getattr(sys.modules.get(name), "__file__", None)
    return Path(file).parent if file else None


def sources(reference: str, folder: Path) -> dict[str, str]:
    """Return, by file name, the source of a loaded module and of all that it imports from the same folder."""
    name = reference.partition(":")[0]
    found: dict[str, str] = {}
    module = sys.modules.get(name)
    if not _files_of(name, folder) and module:
        with contextlib.suppress(OSError, TypeError):  # an installed module may come without its source
            found[name] = inspect.getsource(module)
    waiting = [name]
    while waiting:
        for path in _files_of(waiting.pop(), folder):
            relative = path.relative_to(folder)
            if relative.as_posix() not in found:
                code = path.read_bytes()
                # A module that is imported only inside a step has not yet been read, and may be broken.
                found[relative.as_posix()] = code.decode("utf-8", "backslashreplace").replace("\r\n", "\n")
                with contextlib.suppress(SyntaxError, ValueError):
                    waiting += _imports(ast.parse(code), relative.parent.parts)
    return found


def _files_of(module: str, folder: Path) -> list[Path]:
    """Return the module's own file and those of its packages, if they lie in the folder."""
    parts = module.split(".")
    if parts[0] in _OURS:
        return []
    packages = [folder.joinpath(*parts[: depth + 1], "__init__.py") for depth in range(len(parts))]
    return [path for path in (*packages, folder.joinpath(*parts[:-1], f"{parts[-1]}.py")) if path.is_file()]


def _imports(tree: ast.AST, package: tuple[str, ...]) -> Iterator[str]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            parts = list(package[: len(package) + 1 - node.level]) if node.level else []
            if node.module:
                parts.append(node.module)
                yield ".".join(parts)
            yield from (".".join([*parts, alias.name]) for alias in node.names)  # any may be a module
