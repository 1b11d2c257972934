"""What an upgrade leaves open: changes that were announced, but that this release has yet to find.

It is saved with the pipeline, and depends only on the rows, so a later replay is exact.
"""

from collections.abc import Iterable, Iterator, Mapping, Set
from dataclasses import replace

import msgspec

from streamreg.live.alert import Alert
from streamreg.live.detector import Detector
from streamreg_connectors.processing.rows import Rows


class Awaited(msgspec.Struct, frozen=True):
    """The id that a change was announced with, and for how many more rows it is watched for."""

    regime: int
    rows: int


class Announced:
    """A stream leaves both tables with its next alert."""

    def __init__(self, up_to: Mapping[str, int], awaited: Mapping[str, Awaited]) -> None:
        self.up_to = dict(up_to)
        """A change at or before this index of the stream has been announced."""
        self.awaited = dict(awaited)

    def parts(self, rows: Rows) -> Iterator[Rows]:
        """`rows`, cut after each that is watched for a change. The caller feeds each part."""
        start, is_watching = 0, any(each.rows for each in self.awaited.values())
        for stop, key in enumerate(rows.keys if is_watching else (), 1):
            if key in self.awaited and self.awaited[key].rows:
                yield rows.part(slice(start, stop))
                start = stop
                if awaited := self.awaited.get(key):
                    self.awaited[key] = Awaited(awaited.regime, awaited.rows - 1)
        yield rows.part(slice(start, None)) if start else rows

    def news(self, alerts: Iterable[Alert], detector: Detector) -> Iterator[Alert]:
        """Those of `alerts` that repeat nothing.

        A regime takes the announced id only once its change is found. Any sooner, the id would go
        to the regime that the stream has left.
        """
        for alert in alerts:
            index, awaited = self.up_to.pop(alert.stream, -1), self.awaited.pop(alert.stream, None)
            if alert.index <= index:  # The stream was evicted, and this is another.
                yield alert
            elif alert.change_index <= index:
                if awaited and awaited.rows and awaited.regime != alert.regime:
                    detector._reconcile(alert.stream, awaited.regime, 0)
            elif awaited is None:
                yield alert
            elif awaited.regime != alert.regime:
                yield replace(alert, previous=awaited.regime)

    def keep(self, keys: Set[str]) -> None:
        """Forget every other stream."""
        self.up_to = {key: index for key, index in self.up_to.items() if key in keys}
        self.awaited = {key: each for key, each in self.awaited.items() if key in keys}
