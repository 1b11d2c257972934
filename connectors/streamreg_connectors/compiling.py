"""Says so when a run has to compile, which is the one long wait that a user cannot explain."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import Lock

from numba.core import event

_MESSAGE = "compiling for this machine; later runs reuse the result and start quickly"


class _Notice(event.Listener):  # type: ignore[misc]
    def __init__(self, note: Callable[[str], None], busy: Callable[[bool], None]) -> None:
        self._note, self._busy = note, busy
        self._unsaid = Lock()
        # A kernel compiles those that it calls, and numba lets one thread compile at a time.
        self._depth = 0

    def on_start(self, _: object) -> None:
        if self._unsaid.acquire(blocking=False):
            self._note(_MESSAGE)
        self._depth += 1
        self._busy(True)

    def on_end(self, _: object) -> None:
        self._depth -= 1
        self._busy(self._depth > 0)


@contextmanager
def compile_notice(
    note: Callable[[str], None], busy: Callable[[bool], None] = lambda _: None
) -> Iterator[None]:
    """numba raises this event only for a kernel that it has not found in its cache."""
    with event.install_listener("numba:compile", _Notice(note, busy)):
        yield
