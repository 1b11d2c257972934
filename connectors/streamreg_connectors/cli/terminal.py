"""Standard output for results; standard error for notes, errors and progress."""

import io
import os
import stat
import sys
import time
from contextlib import nullcontext, suppress

from streamreg._printing import printable
from streamreg_connectors.cli.status import StatusKeeper, StatusLine

# A run shorter than this shows no progress.
_QUIET_SECONDS = 1.0
_keeper = StatusKeeper()


def prepare() -> None:
    """Write UTF-8 to files and pipes, and let no character stop a message."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            encoding = stream.encoding if stream.isatty() else "utf-8"
            stream.reconfigure(encoding=encoding, errors="backslashreplace")


def _shows_status() -> bool:
    return sys.stderr.isatty() and os.environ.get("TERM", "").lower() not in ("dumb", "unknown")


def _writes_to_a_file() -> bool:
    try:
        return stat.S_ISREG(os.fstat(sys.stdout.fileno()).st_mode)
    except OSError:
        return False


def columns() -> int | None:
    """The width of the terminal that the results go to, if they go to one."""
    try:
        return os.get_terminal_size(sys.stdout.fileno()).columns or None
    except OSError:
        return None


def clear_status() -> None:
    """For good, and safely in a signal's handler."""
    _keeper.abandon()


def write(text: str) -> None:
    """Put results out at once. When nobody reads them any more, as after `head`, end quietly."""
    try:
        with nullcontext() if _writes_to_a_file() else _keeper.replaced():
            sys.stdout.write(text)
            sys.stdout.flush()
    except OSError as failure:
        # Python flushes again on the way out, and would complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(failure, BrokenPipeError):
            raise SystemExit(0) from None
        raise


def tell(text: str) -> None:
    with _keeper.replaced(), suppress(BrokenPipeError):
        print(text, file=sys.stderr, flush=True)


def warn(message: str) -> None:
    tell(f"streamreg: warning: {printable(message)}")


def error(message: str) -> None:
    tell(f"streamreg: error: {printable(message)}")


class Commentary:
    """Notes and progress on standard error, unless the user has asked for quiet."""

    def __init__(self, quiet: bool) -> None:
        self.quiet = quiet
        self._shows_status = not quiet and _shows_status()
        self._quiet_until = time.monotonic() + _QUIET_SECONDS

    def note(self, message: str) -> None:
        if not self.quiet:
            tell(f"streamreg: {printable(message)}")

    def status(self, text: str, fraction: float | None = None, *, at_once: bool = False) -> None:
        """Show how far the work has come, on a line that the next output replaces."""
        if self._shows_status and (at_once or time.monotonic() > self._quiet_until):
            _keeper.show(StatusLine(text, fraction, is_wait=at_once))

    def compiling(self, is_under_way: bool) -> None:
        """Show a spinner until the compiler is done, whatever is printed meanwhile."""
        if self._shows_status:
            _keeper.show_compiling(is_under_way)
