"""One source in progress: muted while it replays what was already delivered, and then live."""

import logging
import math
import time
from collections import defaultdict
from collections.abc import Callable, Sequence

from streamreg.live.alert import Alert
from streamreg_connectors.processing.changes import Event
from streamreg_connectors.processing.pipeline import Pipeline
from streamreg_connectors.processing.records import Output, Records, Source
from streamreg_connectors.processing.saved import Saved
from streamreg_connectors.processing.settings import ServiceSettings
from streamreg_connectors.processing.status import Status
from streamreg_connectors.processing.trail import Mark, Trail
from streamreg_connectors.processing.upgrade import Deliveries, Upgrade, is_outdated

log = logging.getLogger(__name__)


class Shard:
    """Starts from `saved`, or afresh, at `position`. Output before `delivered` is muted.

    The replay runs under the settings in the snapshot, because those made the alerts that are
    already out. The present settings take over at `delivered`.

    If an earlier release wrote the snapshot and then crashed, `deliveries` is what is known of the
    alerts that it delivered in between. `marks` say when the muted alerts were raised.
    `name_offset` is for the log, where offsets are times.
    """

    def __init__(
        self,
        source: Source,
        status: Status,
        saved: Saved | None,
        position: int,
        delivered: int,
        deliveries: Deliveries | None = None,
        marks: Sequence[Mark] = (),
        name_offset: Callable[[int], str] | None = None,
    ) -> None:
        self.source, self.position, self._delivered = source, position, delivered
        self._status, self._name_offset = status, name_offset
        settings = self._settings = status.settings
        if saved:
            self.pipeline = Pipeline.restore(source.topic, saved, status.registry)
        else:
            config = settings.config_for(source.topic)
            self.pipeline = Pipeline(source.topic, settings.messages, config, status.registry)
        self._upgrade = None
        if saved and is_outdated(saved):
            self._upgrade = Upgrade(source, self.pipeline, deliveries)
        self.pending = Output()
        """What has not been delivered yet."""
        self.forked = saved is None or saved.header.offset != position
        """A replay from the last snapshot would not arrive at this state. Nothing may be
        delivered until a new snapshot is safe."""
        self.trail = Trail(marks, delivered)
        self._first_used: int | None = None
        """The offset of the first record since the last snapshot."""
        self.live = False
        self._saved_at = time.monotonic()
        if position < delivered:
            self._saved_at = -math.inf  # Or each crash in a row would have more to replay.
            span = f"offsets {position} to {delivered}"
            if name_offset:
                span = f"{name_offset(position)} to {name_offset(delivered)}"
            log.info("%s: replaying %s with alerts muted", source, span)
        self._go_live_if_due()

    def _unread(self, records: Records) -> Records:
        is_behind = len(records) and records.offsets[0] < self.position
        return records.split(self.position)[1] if is_behind else records

    def _advance(self, used: Records) -> None:
        if self._first_used is None and len(used):
            self._first_used = int(used.offsets[0])
        self.position = max(self.position, used.end)

    @property
    def replay_from(self) -> int:
        """The first offset that a replay from the last snapshot needs. Transaction markers and
        aborted records may lie before it."""
        return self.position if self._first_used is None else self._first_used

    def replay(self, records: Records) -> None:
        """Take only those of `records` that are muted."""
        if self.live:
            return
        muted, _ = self._unread(records).split(self._delivered)
        steer = self._upgrade.steer if self._upgrade else None
        while len(muted):
            stop, raised_at = self.trail.find(int(muted.offsets[0])) or (muted.end, 0.0)
            part, muted = muted.split(stop)
            alerts = self.pipeline.process(part, steer).alerts
            self._mark_changes(alerts, raised_at)  # Their pages were queued when they were raised.
            self._advance(part)
        self._advance(muted)
        self._go_live_if_due()

    def feed(self, records: Records) -> None:
        self.replay(records)
        if self.live:
            unread = self._unread(records)
            output = self.pipeline.process(unread)
            self._advance(unread)
            if output.alerts:
                self.trail.add(self.position, self._raise(output.alerts))
            self._status.report_split_keys(self.source, output.new_keys)
            self._status.unmatched.note(output.new_keys | output.ignored_keys)
            self.pending.add(output)

    def _raise(self, alerts: list[Alert]) -> float:
        """Their pages are queued before the input is marked as used, so a crash loses none."""
        now = time.time()
        self._status.desk.page(self.source, self.pipeline, self._mark_changes(alerts, now))
        return now

    def _mark_changes(self, alerts: list[Alert], raised: float) -> list[Event]:
        pages, events = self._status.settings.pages, []
        oldest = raised - pages.max_age.total_seconds() if pages.max_age else -math.inf
        for alert in alerts:
            at = 0.0 if isinstance(alert.time, float) and alert.time < oldest else raised
            events += self.pipeline.mark_change(alert, at, pages.resolve_after.total_seconds())
        return events

    def jump(self, position: int, replaced: bool) -> None:
        """Go on from elsewhere, with the streams as they are. A `replaced` input is all new."""
        if replaced:
            self._delivered, self.trail = position, Trail((), position)
        if self._upgrade:
            self._upgrade.lose_place()
        self.position, self.forked = position, True
        self._go_live_if_due()

    def _go_live_if_due(self) -> None:
        if self.live or self.position < self._delivered:
            return
        if self._upgrade:
            self.pending.alerts += self._upgrade.finish()
            self._raise(self.pending.alerts)
            # From here on this release's alerts go out, and a second crash must replay only those.
            self._upgrade, self.forked = None, True
        self._take_settings()
        self.live = True
        self._status.pipelines[self.source] = self.pipeline
        self._status.report_split_keys(self.source, self.pipeline.keys)
        place = self._name_offset(self.position) if self._name_offset else f"offset {self.position}"
        log.info("%s: live at %s with %d streams", self.source, place, len(self.pipeline))

    def follow_settings(self, settings: ServiceSettings) -> bool:
        """Whether they are new. A replay goes on under its own until it ends."""
        if self._settings is settings:
            return False
        self._settings = settings
        self.pipeline.use_registry(self._status.registry)
        if self.live:
            self._take_settings()
        return True

    def _take_settings(self) -> None:
        self._status.unmatched.note(self.pipeline.keys)  # Before those now ignored have gone.
        messages, config = self._settings.messages, self._settings.config_for(self.source.topic)
        if not self.pipeline.uses(messages, config):
            self._report_resets(self.pipeline.reconfigure(messages, config))
            self.forked = True

    def _report_resets(self, resets: dict[str, str]) -> None:
        log.info("%s: the settings have changed, which resets %d streams", self.source, len(resets))
        by_reason = defaultdict(list)
        for key, reason in resets.items():
            by_reason[reason].append(key)
        for reason, keys in by_reason.items():
            log.warning(
                "%s: reset %d streams, such as %r: %s", self.source, len(keys), keys[:5], reason
            )
        self._status.counts["settings"] += bool(resets)

    @property
    def snapshot_due(self) -> bool:
        interval = self._status.settings.state.snapshot_interval.total_seconds()
        return time.monotonic() - self._saved_at >= interval

    def snapshot(self, log_id: str) -> bytes:
        self.forked, self._saved_at, self._first_used = False, time.monotonic(), None
        return self.pipeline.save(self.position, log_id).to_bytes()

    def settle(self) -> None:
        """What was pending has been delivered."""
        self._status.report_delivered(self.source, self.pending)
        self.pending = Output()

    def close(self) -> None:
        self._status.pipelines.pop(self.source, None)
        self.pipeline.close()
