"""The replay after a crash, when an earlier release wrote the snapshot.

That release decided by another rule, so the muted replay need not raise the alerts that were
delivered. It is brought into line with them:

- The ids that it gives to new regimes lie above all that may have been announced.
- When it finds a change that was delivered, the regime takes the id that was delivered.
- At its end, what it found after a stream's last delivered alert is delivered late. A delivered
  change that it has yet to find is left to `Announced`, which drops it when it comes.

Of a stream whose delivered alerts are not known, any change that is old enough to have been
announced is taken to have been.
"""

import logging
import math
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import NamedTuple

import msgspec

from streamreg.live.alert import Alert
from streamreg.live.detector import Detector
from streamreg_connectors.processing.announced import Awaited
from streamreg_connectors.processing.pipeline import Pipeline
from streamreg_connectors.processing.records import Output, Source
from streamreg_connectors.processing.rows import Rows
from streamreg_connectors.processing.saved import Saved

log = logging.getLogger(__name__)

SKIPPED_IDS = 1000
"""Far more new regimes than a stream meets between two snapshots."""
WATCHED_ROWS = 64
"""After a delivered alert, the replay stops at so many of the stream's rows to see whether it has
found that change. One that it finds later is named at the end of the batch."""
_FORMAT = slice(8, 12)


class Delivered(msgspec.Struct, frozen=True):
    """What matters here of an alert that went out."""

    topic: str
    partition: int
    stream: str
    index: int
    time: float | None
    change_index: int
    previous: int
    regime: int


class Deliveries(NamedTuple):
    """A source's delivered alerts, each stream's in order. Some may precede the snapshot."""

    alerts: Sequence[Delivered] = ()
    complete: bool = False
    """Whether all since the snapshot are there. If not, it is the earliest that are missing."""


@cache
def _present_format() -> bytes:
    return Detector().snapshot()[_FORMAT]


def is_outdated(saved: Saved) -> bool:
    """Whether its detector has an earlier format than this release's. A later one is refused."""
    return bytes(saved.detector[_FORMAT]) != _present_format()


@dataclass(slots=True)
class _Replayed:
    """How one stream's replay compares with its delivered alerts."""

    reached: Delivered | None = None
    """The latest delivered alert whose row has been replayed."""
    found: bool = False
    """Whether the replay has raised that change too."""
    raised: deque[Alert] = field(default_factory=deque)
    """The replay's alerts that no delivered one accounts for or follows."""


class Upgrade:
    """Steers the replay of `pipeline`, which has just been restored.

    `deliveries` is None if the earlier release stopped cleanly.
    """

    def __init__(self, source: Source, pipeline: Pipeline, deliveries: Deliveries | None) -> None:
        self._source, self._detector, self._announced = (
            source,
            pipeline.detector,
            pipeline.announced,
        )
        alerts, complete = deliveries or Deliveries(complete=True)
        self._skips_ids = self._in_doubt = not complete
        self._streams: defaultdict[str, _Replayed] = defaultdict(_Replayed)
        self._watched: dict[str, int] = {}
        # An alert holds no offset. Its time and its index together name its row, also for a key
        # that was evicted and counts from 0 again.
        self._delivered: dict[tuple[str, float | None], dict[int, Delivered]] = {}
        self._next_ids: dict[str, int] = {}
        for alert in alerts:
            self._delivered.setdefault((alert.stream, alert.time), {})[alert.index] = alert
            self._reserve(alert.stream, max(alert.previous, alert.regime))
        overview = self._detector.overview()
        changes = overview.alerts.tolist()
        for row, key in enumerate(overview.keys if self._skips_ids else ()):
            changes[row] += self._detector.state(key).held_back
        counts = zip(changes, overview.observations.tolist(), strict=True)
        self._at_snapshot: dict[str, tuple[int, int]] = dict(
            zip(overview.keys, counts, strict=True)
        )
        self._begun: set[str] = set()
        for key in overview.keys:
            self._begin(key)

    def _reserve(self, key: str, regime: int) -> None:
        self._next_ids[key] = max(self._next_ids.get(key, 0), regime + 1)

    def _begin(self, key: str) -> None:
        """Keep a stream's new ids clear of those that may have been announced."""
        self._begun.add(key)
        if self._skips_ids:
            # Each id but the first took a change, whether told or held back.
            changes, _ = self._at_snapshot.get(key, (0, 0))
            self._reserve(key, changes + SKIPPED_IDS)
        if key in self._next_ids:
            self._reconcile(key, None)

    def _reconcile(self, key: str, regime: int | None) -> None:
        self._detector._reconcile(key, regime, self._next_ids[key])

    def lose_place(self) -> None:
        """Input was skipped, so the indices of the delivered alerts are no longer the replay's."""
        self._in_doubt = True
        for each in (self._delivered, self._streams, self._watched):
            each.clear()

    def steer(self, rows: Rows, output: Output) -> Iterator[Rows]:
        """`rows` in parts. The caller feeds each, and adds its alerts to `output`."""
        start = 0
        for stop, (key, seconds) in enumerate(zip(rows.keys, rows.times.tolist(), strict=True), 1):
            delivered = self._delivered.get((key, None if math.isnan(seconds) else seconds))
            is_new = key not in self._begun and (self._skips_ids or key in self._next_ids)
            if not (delivered or is_new or key in self._watched or stop == len(rows)):
                continue
            known = len(output.alerts)
            yield rows.part(slice(start, stop))
            start = stop
            for alert in output.alerts[known:]:
                self._streams[alert.stream].raised.append(alert)
            if (left := self._watched.pop(key, 0)) > 1:
                self._watched[key] = left - 1
            if is_new and key in self._detector:
                self._begin(key)
            if delivered and key in self._detector:
                index = self._detector.state(key).observations - 1
                if index in delivered:
                    self._reach(delivered.pop(index))
            for each in {key, *(alert.stream for alert in output.alerts[known:])}:
                self._match(each)

    def _reach(self, delivered: Delivered) -> None:
        stream = self._streams[delivered.stream]
        stream.reached, stream.found = delivered, False
        while stream.raised and stream.raised[0].index < delivered.change_index:
            stream.raised.popleft()
        self._watched[delivered.stream] = WATCHED_ROWS

    def _match(self, key: str) -> None:
        """If the replay has now found the delivered change, give its regime the delivered id."""
        stream = self._streams.get(key)
        if stream is None or stream.found or (delivered := stream.reached) is None:
            return
        # Two alerts can be about one change only if each came after the other's first row.
        overlapping = [
            alert
            for alert in reversed(stream.raised)
            if alert.change_index <= delivered.index and alert.index >= delivered.change_index
        ]
        if not overlapping:
            return
        same = min(overlapping, key=lambda alert: abs(alert.change_index - delivered.change_index))
        while stream.raised.popleft() is not same:
            pass
        stream.found = True
        self._watched.pop(key, None)
        if same.regime != delivered.regime and not stream.raised and key in self._detector:
            self._reconcile(key, delivered.regime)

    def finish(self) -> list[Alert]:
        """End the replay. Gives the alerts that it raised and that are still to be delivered."""
        late = []
        for key, stream in self._streams.items():
            if stream.reached or not self._in_doubt:
                late += self._conclude(key, stream)
        line = "%s: upgraded its state; %d alerts of the replay are delivered late"
        log.info(line, self._source, len(late))
        if self._in_doubt:
            self._presume_announced()
            log.warning(
                "%s: not all the alerts since its snapshot are known, so regime ids may skip, and a"
                " change just before the crash may go unannounced",
                self._source,
            )
        return late

    def _conclude(self, key: str, stream: _Replayed) -> list[Alert]:
        late, delivered = list(stream.raised), stream.reached
        if delivered is None:
            return late
        if late:
            first = replace(late[0], previous=delivered.regime)
            return late[1:] if first.regime == first.previous else [first, *late[1:]]
        if not stream.found:
            self._announced.up_to[key] = delivered.index
            self._announced.awaited[key] = Awaited(delivered.regime, self._watched.get(key, 0))
        return []

    def _presume_announced(self) -> None:
        config, overview = self._detector.config, self._detector.overview()
        shortest = cache(lambda pattern: config.settings(pattern).min_duration)
        for key, observations in zip(overview.keys, overview.observations.tolist(), strict=True):
            changes, before = self._at_snapshot.get(key, (0, 0))
            if self._skips_ids and observations - before > SKIPPED_IDS:
                self._reserve(key, changes + (observations - before) // 2)  # A stay has two rows.
                self._reconcile(key, None)
            is_known = key in self._streams and self._streams[key].reached
            if not is_known and observations != before:
                # No release announces a regime of fewer than `min_duration` rows.
                self._announced.up_to[key] = observations - shortest(config.pattern_for(key))
