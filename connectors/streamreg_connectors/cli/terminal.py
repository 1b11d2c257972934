"""Standard output for results; standard error for notes, errors and progress."""

import io
import os
import sys
import time
from contextlib import suppress
from shutil import get_terminal_size

from streamreg_connectors.printing import printable

# A run shorter than this shows no progress, and a longer one shows it this often.
_QUIET_SECONDS, _STATUS_SECONDS = 1.0, 0.1
_CLEAR_LINE = "\r\x1b[K"


def prepare() -> None:
    """Write UTF-8 to files and pipes, and let no character stop a message."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            encoding = stream.encoding if stream.isatty() else "utf-8"
            stream.reconfigure(encoding=encoding, errors="backslashreplace")


def _shows_status() -> bool:
    return sys.stderr.isatty() and os.environ.get("TERM") != "dumb"


def clear_status() -> None:
    if _shows_status():
        os.write(sys.stderr.fileno(), _CLEAR_LINE.encode())


def write(text: str) -> None:
    """Put results out at once. When nobody reads them any more, as after `head`, end quietly."""
    clear_status()
    try:
        sys.stdout.write(text)
        sys.stdout.flush()
    except OSError as failure:
        # Python flushes again on the way out, and would complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(failure, BrokenPipeError):
            raise SystemExit(0) from None
        raise


def tell(text: str) -> None:
    clear_status()
    with suppress(BrokenPipeError):
        print(text, file=sys.stderr, flush=True)


def warn(message: str) -> None:
    tell(f"streamreg: warning: {printable(message)}")


def error(message: str) -> None:
    tell(f"streamreg: error: {printable(message)}")


class Commentary:
    """Notes and progress on standard error, unless the user has asked for quiet."""

    def __init__(self, quiet: bool) -> None:
        self.quiet = quiet
        self._next_status = time.monotonic() + _QUIET_SECONDS

    def note(self, message: str) -> None:
        if not self.quiet:
            tell(f"streamreg: {printable(message)}")

    def status(self, text: str, fraction: float | None = None, *, at_once: bool = False) -> None:
        """Show how far the work has come, on a line that the next output replaces."""
        if (
            self.quiet
            or not _shows_status()
            or not (at_once or time.monotonic() > self._next_status)
        ):
            return
        self._next_status = time.monotonic() + _STATUS_SECONDS
        if fraction is not None:
            text = f"[{'#' * round(20 * fraction):<20}] {fraction:4.0%}  {text}"
        line = printable(text)[: get_terminal_size().columns - 1]
        print(_CLEAR_LINE + line, end="", file=sys.stderr, flush=True)
