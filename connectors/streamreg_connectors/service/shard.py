"""One source in progress: muted while it replays what was already delivered, and then live."""

import logging
import math
import time
from collections import defaultdict

from streamreg_connectors.service.pipeline import Pipeline
from streamreg_connectors.service.records import Output, Records, Source
from streamreg_connectors.service.saved import Saved
from streamreg_connectors.service.status import Status

log = logging.getLogger(__name__)


class Shard:
    """Starts from `saved`, or afresh, at `position`. Output before `delivered` is muted.

    The replay runs under the settings in the snapshot, because those made the alerts that are
    already out. The present settings take over at `delivered`.
    """

    def __init__(
        self, source: Source, status: Status, saved: Saved | None, position: int, delivered: int
    ) -> None:
        self.source, self.position, self._delivered = source, position, delivered
        self._status, settings = status, status.settings
        if saved:
            self.pipeline = Pipeline.restore(source.topic, saved)
        else:
            self.pipeline = Pipeline(source.topic, settings.messages, settings.detector)
        self.pending = Output()
        """What has not been delivered yet."""
        self.forked = saved is None or saved.header.offset != position
        """A replay from the last snapshot would not arrive at this state. Nothing may be
        delivered until a new snapshot is safe."""
        self.live = False
        self._saved_at = time.monotonic()
        if position < delivered:
            self._saved_at = -math.inf  # Or each crash in a row would have more to replay.
            log.info(
                "%s: replaying offsets %d to %d with alerts muted", source, position, delivered
            )
        self._go_live_if_due()

    def feed(self, records: Records) -> None:
        if len(records) and records.offsets[0] < self.position:
            _, records = records.split(self.position)
        if not self.live:
            muted, records = records.split(self._delivered)
            for alert in self.pipeline.process(muted).alerts:
                # When it went out is not recorded; the batch's timestamp is the nearest thing.
                stamp = float(muted.timestamps[-1])
                self.pipeline.mark_change(alert.stream, time.time() if math.isnan(stamp) else stamp)
            self.position = max(self.position, muted.end)
            self._go_live_if_due()
        if self.live:
            output = self.pipeline.process(records)
            for alert in output.alerts:
                self.pipeline.mark_change(alert.stream, time.time())
            self._status.report_split_keys(self.source, output.new_keys)
            self.pending.add(output)
            self.position = max(self.position, records.end)

    def jump(self, position: int, replaced: bool) -> None:
        """Go on from elsewhere, with the streams as they are. A `replaced` input is all new."""
        if replaced:
            self._delivered = position
        self.position, self.forked = position, True
        self._go_live_if_due()

    def _go_live_if_due(self) -> None:
        if self.live or self.position < self._delivered:
            return
        settings = self._status.settings
        if not self.pipeline.uses(settings.messages, settings.detector):
            self._report_resets(self.pipeline.reconfigure(settings.messages, settings.detector))
            self.forked = True
        self.live = True
        self._status.pipelines[self.source] = self.pipeline
        self._status.report_split_keys(self.source, self.pipeline.keys)
        log.info(
            "%s: live at offset %d with %d streams", self.source, self.position, len(self.pipeline)
        )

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
        self.forked, self._saved_at = False, time.monotonic()
        return self.pipeline.save(self.position, log_id).to_bytes()

    def settle(self) -> None:
        """What was pending has been delivered."""
        self._status.report_delivered(self.source, self.pending)
        self.pending = Output()

    def close(self) -> None:
        self._status.pipelines.pop(self.source, None)
        self.pipeline.close()
