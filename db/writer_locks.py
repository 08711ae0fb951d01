"""Which processes are writing to a SQLite file.

Each holds a lock beside the file, and the system frees it when the process dies, however it dies.
That is how a dead run is told from another station's live one.
"""

import contextlib
from pathlib import Path

from filelock import FileLock, Timeout

SCHEMA = "schema"  # the lock that is held during a migration


def lock_path(database: Path, owner: str) -> Path:
    return Path(f"{database}.locks", owner)


def is_alive(database: Path, owner: str) -> bool:
    try:
        with FileLock(lock_path(database, owner), timeout=0):
            return False
    except Timeout:
        return True


def is_in_use(database: Path) -> bool:
    locks = lock_path(database, SCHEMA).parent.glob("*")
    return any(is_alive(database, each.name) for each in locks if each.name != SCHEMA)


def forget(database: Path, owner: str) -> None:
    with contextlib.suppress(OSError):
        lock_path(database, owner).unlink()
