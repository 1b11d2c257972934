"""Threads for refits and batches. Which thread runs a job, and when, never changes its result."""

import logging
import os
import time
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from threading import Condition, Lock, Thread
from typing import Any

logger = logging.getLogger("streamreg")

_LINGER_SECONDS = 0.05
"""A thread waits this long for the next batch, since starting one costs a tenth of a batch."""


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


class _Share(Job):
    """A thread's share of a batch. What it raises is the caller's to see."""

    __slots__ = ("error",)

    def __init__(self, work: Callable[[], None]) -> None:
        super().__init__(partial(self._keep_error, work))
        self.error: BaseException | None = None

    def _keep_error(self, work: Callable[[], None]) -> None:
        try:
            work()
        except BaseException as error:
            self.error = error


class Workers:
    """Threads that end soon after their last job, so an idle detector has none."""

    def __init__(self, threads: int | None) -> None:
        self.limit = cores() if threads is None else threads
        self._queue: deque[Job] = deque()
        self._threads: list[Thread] = []
        self._running = self._idle = 0
        self._is_closing = False
        self._woken = Condition(Lock())

    @property
    def waiting(self) -> int:
        return len(self._queue)

    def submit(self, jobs: Sequence[Job], is_urgent: bool = False) -> None:
        with self._woken:
            (self._queue.extendleft if is_urgent else self._queue.extend)(jobs)
            self._woken.notify(len(jobs))
            for _ in range(min(len(self._queue) - self._idle, self.limit - self._running)):
                self._threads = [thread for thread in self._threads if thread.is_alive()]
                self._threads.append(Thread(target=self._work, name="streamreg-worker"))
                self._threads[-1].start()
                self._running += 1

    def share(self, tasks: Sequence[Callable[[], None]]) -> None:
        """Run the first task here, and the others wherever a thread is free first."""
        shares = [_Share(task) for task in tasks[1:]]
        self.submit(shares, is_urgent=True)
        try:
            tasks[0]()
        finally:
            for each in shares:
                each.finish()
        for each in shares:
            if each.error is not None:
                raise each.error

    def _work(self) -> None:
        while True:
            with self._woken:
                self._idle += 1
                self._woken.wait_for(lambda: self._queue or self._is_closing, _LINGER_SECONDS)
                self._idle -= 1
                if not self._queue:
                    self._running -= 1
                    return
                job = self._queue.popleft()
            job.finish()

    def close(self) -> None:
        """Start no more jobs, and wait for those that are running."""
        with self._woken:
            self._queue.clear()
            self._is_closing = True
            self._woken.notify_all()
        for thread in self._threads:
            thread.join()
        self._is_closing = False
