"""Decides when the line of progress is on the terminal, and keeps it out of the output's way."""

import atexit
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from threading import RLock, Thread
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from streamreg_connectors.cli.progress import ProgressLine

_FRAME_SECONDS = 0.1


class StatusLine(NamedTuple):
    text: str
    fraction: float | None
    is_wait: bool
    """No news will come until it is over, so the spinner turns by itself."""


class StatusKeeper:
    """A thread draws, so the spinner turns while the work blocks and news costs next to nothing."""

    def __init__(self) -> None:
        self._lock = RLock()
        self._status: StatusLine | None = None
        self._is_compiling = self._is_closed = False
        self._last_output = 0.0
        self._thread: Thread | None = None
        self._line: ProgressLine | None = None

    def show(self, status: StatusLine) -> None:
        with self._lock:
            self._status = status
            self._start()

    def show_compiling(self, is_compiling: bool) -> None:
        with self._lock:
            self._is_compiling = is_compiling
            self._start()

    @contextmanager
    def replaced(self) -> Iterator[None]:
        """Give the line's place to other output. The next news brings it back."""
        with self._lock:
            self._status = None
            self._erase()
            try:
                yield
            finally:
                self._last_output = time.monotonic()

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
            self._erase()

    def abandon(self) -> None:
        """For a signal's handler, which cannot wait: the lock's holder may be stuck on a pipe."""
        self._is_closed = True
        if self._line is not None and _is_in_front():
            self._line.abandon()

    def _start(self) -> None:
        if self._thread is None:
            self._thread = Thread(target=self._keep, name="streamreg-status", daemon=True)
            self._thread.start()
            atexit.register(self.close)

    def _erase(self) -> None:
        if self._line is not None:
            with suppress(OSError):
                self._line.erase()

    def _keep(self) -> None:
        drawn = None
        # The work goes on when its terminal has gone.
        with suppress(OSError):
            while not self._is_closed:
                time.sleep(_FRAME_SECONDS)
                with self._lock:
                    status = self._current()
                    if status is None:
                        self._erase()
                    elif status is not drawn or status.is_wait:
                        self._draw(status)
                    drawn = status

    def _current(self) -> StatusLine | None:
        # A reader such as `jq` gets a frame's time to print on the same terminal.
        is_clear = time.monotonic() >= self._last_output + _FRAME_SECONDS
        if self._is_closed or not (is_clear or sys.stdout.isatty()) or not _is_in_front():
            return None
        if not self._is_compiling:
            return self._status
        if self._status is None:
            return StatusLine("compiling", None, True)
        return StatusLine(f"compiling; {self._status.text}", self._status.fraction, True)

    def _draw(self, status: StatusLine) -> None:
        if self._line is None:
            from streamreg_connectors.cli.progress import ProgressLine

            self._line = ProgressLine(sys.stderr)
        self._line.draw(status.text, status.fraction)


def _is_in_front() -> bool:
    """A job in the background would draw over the shell's prompt."""
    if sys.platform != "win32":
        with suppress(OSError):
            return os.tcgetpgrp(sys.stderr.fileno()) == os.getpgrp()
    return True
