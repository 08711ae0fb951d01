"""Drivers for the chips on the boards. A driver in any file of this folder is found by its `name`."""

import importlib
import pkgutil

from .chip import ChipDriver


def _find_drivers() -> dict[str, type[ChipDriver]]:
    modules = [importlib.import_module(f"{__name__}.{each.name}") for each in pkgutil.iter_modules(__path__)]
    classes = [each for module in modules for each in vars(module).values() if isinstance(each, type)]
    drivers = {each for each in classes if issubclass(each, ChipDriver) and hasattr(each, "name")}
    return {driver.name.lower(): driver for driver in sorted(drivers, key=lambda driver: driver.name)}


CHIPS = _find_drivers()
ADDRESSES = sorted({address for chip in CHIPS.values() for address in chip.addresses})


def look_alikes(driver: type[ChipDriver]) -> list[type[ChipDriver]]:
    """Return the other chips that have the same addresses and reset values as this one."""

    def identity(chip: type[ChipDriver]) -> object:
        return chip.addresses, [(each.address, each.reset) for each in chip.registers]

    return [other for other in CHIPS.values() if other is not driver and identity(other) == identity(driver)]


__all__ = ["ADDRESSES", "CHIPS", "ChipDriver", "look_alikes"]
