"""Making the larger pages one at a time, and once for everyone who is waiting for the same one.

The server's memory and its load on the database then stay the same however many people are looking.
"""

import threading
import time
from collections.abc import Callable, Hashable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Generic, TypeVar

_Page = TypeVar("_Page")


@dataclass
class _Job(Generic[_Page]):
    future: Future[_Page] = field(init=False)
    began: float | None = None  # None while it waits for its turn


class Worker(Generic[_Page]):
    def __init__(self, keep_seconds: float) -> None:
        self._keep_seconds = keep_seconds
        self._thread = ThreadPoolExecutor(1, "pages")
        self._lock = threading.Lock()
        self._jobs: dict[Hashable, _Job[_Page]] = {}

    def page(self, key: Hashable, make: Callable[[], _Page], *, may_be_kept: bool) -> _Page:
        """Return a page that was begun after this call, or with `may_be_kept`, shortly before it."""
        with self._lock:
            now = time.monotonic()
            self._jobs = {
                name: job
                for name, job in self._jobs.items()
                if job.began is None or not job.future.done() or now - job.began < self._keep_seconds
            }
            job = self._jobs.get(key)
            if job is None or not (job.began is None or may_be_kept):
                job = self._jobs[key] = _Job()
                job.future = self._thread.submit(self._run, job, make)
        return job.future.result()

    def _run(self, job: _Job[_Page], make: Callable[[], _Page]) -> _Page:
        with self._lock:
            job.began = time.monotonic()
        return make()

    def close(self) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)
