"""A page in plain words."""

from contextlib import suppress
from datetime import UTC, datetime

from streamreg._printing import printable
from streamreg.live.alert import Alert
from streamreg_connectors.processing.changes import Ending
from streamreg_connectors.processing.pages import Page

ENDINGS: dict[Ending, str] = {
    "returned": "the stream has returned",
    "replaced": "the stream has changed again",
    "expired": "its time is up, and the stream has not returned",
    "gone": "the stream is no longer watched, or has started afresh",
}
_LONGEST = 1024


def as_text(text: str) -> str:
    """A lone surrogate is spelled out, as a strict reader of JSON refuses it."""
    return text.encode(errors="backslashreplace").decode()


def cut(text: str) -> str:
    return text if len(text) <= _LONGEST else f"{text[: _LONGEST - 1]}…"


def numbers(value: float | tuple[float, ...]) -> str:
    return cut(", ".join(f"{x:.12g}" for x in (value if isinstance(value, tuple) else [value])))


def since(alert: Alert) -> str:
    if (moment := alert.change_time) is not None:
        with suppress(OverflowError, OSError, ValueError):
            if not isinstance(moment, datetime):
                moment = datetime.fromtimestamp(moment, UTC)
            moment = moment.astimezone(UTC) if moment.tzinfo else moment
            return f"{moment.replace(tzinfo=None).isoformat(' ', 'seconds')} UTC"
    return f"row {alert.change_index:,}"


def summary(page: Page) -> str:
    """One line, as "latency up 38%, from 212 to 293, since 2026-03-01 14:05:00 UTC"."""
    return printable(f"{cut(page.alert.stream)}{cut(page.words)}, since {since(page.alert)}")
