"""Puts a second core to work on the first run, since numba compiles one kernel at a time."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from numba.core import event

from streamreg._numba import has_cache
from streamreg.live import engine
from streamreg.live.refit.workers import cores

_COMMAND = (
    "from streamreg.live.refit.builtin import compile_kernels; compile_kernels(); "
    "from streamreg.live.cycles.keeper import compiled_take; compiled_take()"
)


class _Starter(event.Listener):  # type: ignore[misc]
    def __init__(self, cleanup: ExitStack) -> None:
        self._cleanup = cleanup

    def on_start(self, started: event.Event) -> None:
        kernel = started.data["dispatcher"]
        if kernel is engine.advance and has_cache(kernel):
            nowhere = subprocess.DEVNULL
            # -P keeps the working directory's files from being imported.
            command = [sys.executable, "-P", "-c", _COMMAND]
            with suppress(OSError):
                helper = subprocess.Popen(command, stdin=nowhere, stdout=nowhere, stderr=nowhere)
                self._cleanup.enter_context(helper)
                self._cleanup.callback(helper.kill)

    def on_end(self, _: event.Event) -> None:
        """The helper has less to compile, so it is done by now."""


@contextmanager
def refits_compiled_aside(needed: bool) -> Iterator[None]:
    """While the detector's kernel compiles, another process puts the fits' in numba's cache.

    If it fails or is late, the first refit or cycle compiles them as it would have anyway.
    """
    with ExitStack() as cleanup:
        if needed and cores() > 1:
            cleanup.enter_context(event.install_listener("numba:compile", _Starter(cleanup)))
        yield
