"""What `detect` needs of its input, and a file as one."""

import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Protocol

from streamreg.live.alert import Alert
from streamreg_connectors.cli.paths import display_name
from streamreg_connectors.cli.patterns import Patterns
from streamreg_connectors.files.order import ParsedRows
from streamreg_connectors.files.reader import Reader
from streamreg_connectors.files.streams import FEWEST_VALUES, Streams
from streamreg_connectors.report.changes import Subject

# How long a pattern may wait for its key on a pipe: a few scrapes.
_SECONDS_FOR_KEYS = 300.0
_FEWEST_WITH_A_MODEL = 2

Feed = Callable[[int, ParsedRows], list[Alert]]
"""Gives a batch to the detector of that number. The batch's `keys` are into the input's `names`."""


class Input(Protocol):
    title: str
    patterns: Patterns
    names: list[str]
    """Of the streams met so far."""
    widest_name: int
    """The most room that a table gives them."""
    unit: str | None
    """What a batch's `lines` count, if the user could look one up."""
    is_finite: bool
    patience: float
    """The seconds after which a pattern is taken to match nothing."""

    @property
    def zoned(self) -> bool:
        """Whether the times are in UTC."""

    @property
    def are_several(self) -> bool:
        """Whether there is more than one stream, or may yet be."""

    def subject(self, name: str) -> Subject: ...

    def alerts(self, feed: Feed) -> Iterator[list[Alert]]:
        """Put every row through `feed`, and give its alerts in the order to print them."""


class FileInput:
    widest_name = 40

    def __init__(
        self, path: str, reader: Reader, joint: bool, patterns: Patterns, is_finite: bool
    ) -> None:
        self._reader, self._streams = reader, Streams(reader, joint)
        self.title = f"Regimes in {Path(display_name(path)).name}"
        self.patterns, self.names, self.is_finite = patterns, self._streams.names, is_finite
        self.unit: str | None = reader.unit
        # More keys may come, and a pipe may never end.
        self.patience = 0.0 if not reader.keys else math.inf if is_finite else _SECONDS_FOR_KEYS

    @property
    def zoned(self) -> bool:
        return self._reader.zoned

    @property
    def are_several(self) -> bool:
        return self._streams.are_several

    def shortage(self, has_model: bool) -> str | None:
        """Why no stream could be judged, if none could. A saved model needs no values to learn."""
        return self._streams.shortage(_FEWEST_WITH_A_MODEL if has_model else FEWEST_VALUES)

    def subject(self, name: str) -> Subject:
        transform = self.patterns.settings(name).transform
        return Subject(self._streams.columns(name), transform, bool(self._reader.symbols))

    def alerts(self, feed: Feed) -> Iterator[list[Alert]]:
        return (feed(0, batch) for batch in self._streams)
