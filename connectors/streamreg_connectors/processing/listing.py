"""The table of streams that a preview prints."""

from collections.abc import Callable, Collection, Iterator
from datetime import UTC, datetime
from typing import NamedTuple

from streamreg._printing import table_lines
from streamreg.live.config import Config

SHOWN_STREAMS = 200
_HEADINGS = ("rows", "watched", "last reading", "at (UTC)", "stream")


class StreamLine(NamedTuple):
    rows: int
    watched: str
    value: str
    time: float


def plain_watch(config: Config, key: str) -> str:
    """What is watched of a stream whose values reach the detector as they are."""
    transform = config.settings(config.pattern_for(key)).transform
    return "value" if transform == "none" else transform


def stream_table(keys: Collection[str], line_for: Callable[[str], StreamLine]) -> Iterator[str]:
    cells = []
    for key in sorted(keys)[:SHOWN_STREAMS]:
        rows, watched, value, time = line_for(key)
        cells.append((rows, watched, value, _moment(time), key))
    if cells:
        yield from table_lines(_HEADINGS, cells, right=("rows", "last reading"))
    if len(keys) > SHOWN_STREAMS:
        yield f"... and {len(keys) - SHOWN_STREAMS:,} more"


def _moment(seconds: float) -> str:
    try:
        return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%d %H:%M:%S")
    except (ValueError, OverflowError):
        return "no time"
