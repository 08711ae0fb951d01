"""Behavioural models of the backlight drivers, read from the datasheets independently of the drivers.

A model in any file of this folder is found by the name of its class.
"""

import importlib
import pkgutil

from .base import ChipModel


def _find_models() -> dict[str, type[ChipModel]]:
    modules = [importlib.import_module(f"{__name__}.{each.name}") for each in pkgutil.iter_modules(__path__)]
    classes = [each for module in modules for each in vars(module).values() if isinstance(each, type)]
    models = {each for each in classes if issubclass(each, ChipModel) and hasattr(each, "string_count")}
    return {model.__name__.lower(): model for model in sorted(models, key=lambda model: model.__name__)}


MODELS = _find_models()

__all__ = ["MODELS"]
