"""Running refits in the background. Which thread runs one, and when, never changes its result."""

import logging
import os
import time
from collections import deque
from collections.abc import Callable
from threading import Lock, Thread
from typing import Any

logger = logging.getLogger("streamreg")


class Job:
    """A refit. It is run once, by a worker or by whoever needs its result first."""

    __slots__ = ("_lock", "_work", "result", "seconds")

    def __init__(self, work: Callable[[], Any] | None, result: Any = None) -> None:
        self._work, self._lock = work, Lock()
        self.result = result
        """What the work returned; None if it failed."""
        self.seconds = 0.0

    @property
    def is_done(self) -> bool:
        return self._work is None

    def finish(self) -> Any:
        with self._lock:
            if self._work is not None:
                started = time.perf_counter()
                try:
                    self.result = self._work()
                except Exception as error:  # The live model stays, and the failure is counted.
                    logger.info("a refit failed: %r", error)
                self._work, self.seconds = None, time.perf_counter() - started
        return self.result


def cores() -> int:
    """How many this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Workers:
    """Threads that exist only while there are jobs, so an idle detector has none."""

    def __init__(self, threads: int | None) -> None:
        self.limit = cores() if threads is None else threads
        self._queue: deque[Job] = deque()
        self._threads: list[Thread] = []
        self._running = 0
        self._lock = Lock()

    @property
    def waiting(self) -> int:
        return len(self._queue)

    def submit(self, jobs: list[Job]) -> None:
        with self._lock:
            self._queue.extend(job for job in jobs if not job.is_done)
            self._threads = [thread for thread in self._threads if thread.is_alive()]
            for _ in range(min(len(self._queue), self.limit - self._running)):
                self._threads.append(Thread(target=self._work, name="streamreg-refit"))
                self._threads[-1].start()
                self._running += 1

    def _work(self) -> None:
        while True:
            with self._lock:
                if not self._queue:
                    self._running -= 1
                    return
                job = self._queue.popleft()
            job.finish()

    def close(self) -> None:
        """Start no more jobs, and wait for those that are running."""
        with self._lock:
            self._queue.clear()
        for thread in self._threads:
            thread.join()
