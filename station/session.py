"""A bench and its database, opened together."""

import contextlib
import os
import signal
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

from db.connect import DatabaseTrouble, NotOurDatabase
from db.records import RunRecord
from db.store import Store
from instruments import StationFault

from . import labels
from .config import StationConfig
from .errors import UsageError
from .places import default_database
from .products import load_plan
from .rig import Rig
from .runner import Observer, Runner
from .signals import Interrupts
from .simulation import SimulatedRig

Place = str | os.PathLike[str]


def database_of(rig: Rig, given: Place | None) -> Place:
    return given or rig.config.database_path or default_database(rig.simulated)


@contextlib.contextmanager
def opened(rig: Rig, db: Place | None) -> Iterator[tuple[Store, Interrupts]]:
    with Interrupts() as interrupts, rig:
        try:
            store = Store(database_of(rig, db))
        except DatabaseTrouble:
            with contextlib.suppress(StationFault):  # even a start that goes no further leaves the bench safe
                rig.connect()
            raise
        with contextlib.closing(store):
            yield store, interrupts


class _Asker(Observer):
    def __init__(self, ask: Callable[[str], bool] | None) -> None:
        self._ask = ask or super().ask

    def ask(self, question: str) -> bool:
        return self._ask(question)


def run_board(
    product: Place,
    serial: str,
    *,
    config: Place | None = None,
    sim: bool = False,
    sim_set: Mapping[str, object] | None = None,
    plan: str | None = None,
    limits: Place | None = None,
    lot: str = "",
    operator: str = "",
    db: Place | None = None,
    keep_going: bool = False,
    ask: Callable[[str], bool] | None = None,
) -> RunRecord:
    """Test one board as `station run` does, and return its record.

    Raises `UsageError` for bad arguments or files, and `StationFault` if the bench or the database
    cannot be had. A signal takes effect once the bench is safe and the run is stored as ABORTED.
    """
    if sim == (config is not None) or (sim_set and not sim):
        raise UsageError("give either config or sim=True; sim_set goes with sim")
    chosen = load_plan(os.fspath(product), plan, Path(limits) if limits else None)
    serial = labels.serial_for(chosen.product, serial)
    lot, operator = labels.label("lot", lot), labels.label("operator", operator)
    rig = Rig(StationConfig.load(Path(config))) if config else SimulatedRig(chosen.product, sim_set)
    try:
        with opened(rig, db) as (store, interrupts):
            runner = Runner(
                rig, store, chosen, interrupts, lot, operator, keep_going=keep_going, observer=_Asker(ask)
            )
            record = runner.run(serial)
    except NotOurDatabase as error:
        raise UsageError(str(error)) from None
    except DatabaseTrouble as trouble:
        raise StationFault(str(trouble)) from None
    if interrupts.received:
        signal.raise_signal(interrupts.received)
    return record
