"""A station and its database, opened together."""

import contextlib
import os
from collections.abc import Iterator

from db.connect import DatabaseTrouble
from db.store import Store
from instruments import StationFault

from ..bench.station import Station
from ..files.paths import default_database
from ..signals import Interrupts

Place = str | os.PathLike[str]


def database_of(station: Station, given: Place | None) -> Place:
    return given or station.config.database_path or default_database(station.simulated)


@contextlib.contextmanager
def opened(station: Station, db: Place | None) -> Iterator[tuple[Store, Interrupts]]:
    with Interrupts() as interrupts, station:
        try:
            store = Store(database_of(station, db))
        except DatabaseTrouble:
            with contextlib.suppress(StationFault):  # even a start that goes no further leaves the bench safe
                station.connect()
            raise
        station.use_database(store.database.path)
        with contextlib.closing(store):
            yield store, interrupts
