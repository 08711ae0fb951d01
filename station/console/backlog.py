"""What waits to be shown by another thread, so that a terminal that stalls cannot hold up a test."""

import contextlib
import queue
import threading
from _thread import LockType
from typing import Generic, TypeVar

_PATIENCE = 0.2  # seconds that an item is waited for, once for each stall

_Item = TypeVar("_Item")


class Backlog(Generic[_Item]):
    """Items on their way to the thread that shows them, which releases each item's lock when it is done.

    A signal can raise `Aborted` at any line of the main thread. So the two threads share only a `SimpleQueue`
    and plain locks, each of whose calls is one step. A `Queue` or an `Event` that is left halfway can hang.
    """

    def __init__(self) -> None:
        self._items: queue.SimpleQueue[tuple[_Item, LockType] | None] = queue.SimpleQueue()
        self._unshown = threading.Lock()  # held until the latest item has been shown

    def __len__(self) -> int:
        return self._items.qsize()

    def hand_over(self, item: _Item) -> None:
        """Add an item, and wait briefly for it to be shown, unless the last one is still waiting."""
        is_stalled, unshown = self._unshown.locked(), threading.Lock()
        unshown.acquire()
        self._items.put((item, unshown))
        self._unshown = unshown
        if not is_stalled:
            self.is_shown_within(_PATIENCE)

    def is_shown_within(self, seconds: float) -> bool:
        unshown = self._unshown
        if is_shown := unshown.acquire(timeout=seconds):
            unshown.release()
        return is_shown

    def close(self) -> None:
        """Add None, which tells the thread to end."""
        self._items.put(None)

    def next(self) -> tuple[_Item, LockType] | None:
        return self._items.get()

    def all_within(self, seconds: float) -> list[tuple[_Item, LockType] | None]:
        """Wait this long for an item, and return it with all that wait behind it."""
        arrived = []
        with contextlib.suppress(queue.Empty):
            arrived.append(self._items.get(timeout=seconds))
            while True:
                arrived.append(self._items.get_nowait())
        return arrived
