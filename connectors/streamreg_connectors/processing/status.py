"""What the service has done and how it is faring: written by its loop, read by the HTTP server."""

import logging
import math
import time
from collections import defaultdict
from collections.abc import Iterator, Set
from contextlib import closing, contextmanager
from typing import Literal

from streamreg_connectors.feeds.formats import METRIC_FEEDS
from streamreg_connectors.feeds.registry import RegistryClient
from streamreg_connectors.processing.desk import Desk
from streamreg_connectors.processing.errors import ServiceError
from streamreg_connectors.processing.patterns import Unmatched
from streamreg_connectors.processing.pipeline import Pipeline
from streamreg_connectors.processing.records import Output, Source
from streamreg_connectors.processing.settings import ServiceSettings

log = logging.getLogger(__name__)

STUCK_SECONDS = 300
"""A loop that has not come round for this long is unhealthy. Kafka gives up on it then too."""
REPEAT_SECONDS = 30
"""How often a warning that bad input can set off is repeated. The counters miss none."""

Loss = Literal[
    "snapshot_missing",
    "snapshot_damaged",
    "input_gone",
    "offsets_moved",
    "topic_replaced",
    "settings",
]


_TELEGRAF = 'set routing_tag = "host" in Telegraf\'s [[outputs.kafka]]'
KEYING = {
    "influx": _TELEGRAF,
    "telegraf": _TELEGRAF,
    "otlp": "set partition_metrics_by_resource_attributes: true in the collector's kafka exporter",
    "prometheus": "prometheus-kafka-adapter cannot key them, so give it a topic of one partition",
    "json": 'key each record by its stream (in Telegraf, routing_tag = "host"; in a Beat, `key`)',
}
"""How to keep each stream in one partition, by the format of the records."""


@contextmanager
def open_registry(settings: ServiceSettings) -> Iterator[RegistryClient | None]:
    if settings.registry is None:
        yield None
        return

    with closing(RegistryClient(settings.registry)) as registry:
        yield registry


class Status:
    def __init__(self, settings: ServiceSettings, registry: RegistryClient | None = None) -> None:
        self.settings, self.registry = settings, registry
        self.counts: defaultdict[str, float] = defaultdict(float)
        """Totals since the start, by name."""
        self.pipelines: dict[Source, Pipeline] = {}
        self.lag: dict[Source, int] = {}
        self.failing: dict[Source, str] = {}
        """The queries that the server refuses at present, and its words."""
        self.behind: dict[Source, float] = {}
        """By how many seconds each live query lags."""
        self.reload_failed = False
        self.restoring = 0
        """How many sources are still loading or replaying."""
        self.waiting_for: str | None = None
        """What holds up some input."""
        self.connected = False
        self.joined = False
        self.last_loop = time.time()
        # A counter that is first scraped above 0 shows no increase, so the rules go by these.
        self.last_reject = self.last_loss = self.last_split = 0.0
        self.unmatched = Unmatched(settings.detector)
        self.added_partitions: set[Source] = set()
        """Those that appeared after the group began, and to which keys may have moved."""
        self.desk = Desk(self.pipelines, lambda: self.settings.pages.resolve_after.total_seconds())
        self._warned: dict[str, float] = {}

    def come_round(self) -> None:
        """The main loop calls this at each turn, with or without input."""
        self.last_loop = time.time()
        if self.restoring == 0:
            self.unmatched.warn_if_due()
        self.desk.sweep_if_due()

    def unhealthy(self) -> str | None:
        silence = time.time() - self.last_loop
        return f"stuck for {silence:.0f} s" if silence > STUCK_SECONDS else None

    def unready(self) -> str | None:
        if not self.connected:
            return "waiting for the input"
        if not self.joined:
            return "joining the group"
        if self.waiting_for:
            return self.waiting_for
        return "restoring state" if self.restoring else self.unhealthy()

    def warn(
        self, subject: str, message: str, *arguments: object, level: int = logging.WARNING
    ) -> None:
        """Log a warning, unless there was one on this subject just now."""
        now = time.monotonic()
        if now - self._warned.get(subject, -math.inf) >= REPEAT_SECONDS:
            self._warned[subject] = now
            log.log(level, message, *arguments)

    def report_loss(self, loss: Loss, problem: str, remedy: str) -> None:
        """State or input is gone. Say so and count it, or stop if the settings ask for that."""
        if self.settings.state.on_loss == "fail":
            raise ServiceError(f'{problem}. To go on without it, set state.on_loss = "continue"')
        self.counts[loss] += 1
        self.last_loss = time.time()
        log.error("%s; %s", problem, remedy)

    def report_delivered(self, source: Source, output: Output) -> None:
        """Count what has been committed, and warn of whatever was amiss in it."""
        for name, count in output.counts.items():
            self.counts[name] += count
        for alert in output.alerts:
            self.counts[alert.kind] += 1
        for (reason, detail), offset, _, value in output.dead_letters:
            self.counts[reason] += 1
            self.last_reject = time.time()
            line = "dead letter from %s at offset %d, %s (%a): %r"
            self.warn(reason, line, source, offset, reason, detail, (value or b"")[:80])
        late, repeated = output.counts["late"], output.counts["repeated"]
        if (late or repeated) and self.settings.messages.out_of_order == "drop":
            line = "%s: dropped %d late and %d repeated times (see messages.out_of_order)"
            self.warn("order", line, source, late, repeated)
        if self.counts["no_values"] and not (self.counts["observations"] or self.counts["ignored"]):
            line = "no record has had a value to watch: check messages.value_fields with --preview"
            self.warn("no_values", line)

    def report_split_keys(self, source: Source, keys: Set[str]) -> None:
        """Warn of those `keys` that another of this worker's sources has too."""
        for other, pipeline in self.pipelines.items() if keys else ():
            if other != source and (shared := pipeline.keys & keys):
                self.counts["split_keys"] += len(shared)
                self.report_split(min(shared), source, other)

    def report_split(self, key: str, source: Source, other: Source) -> None:
        """Say why `key` is in `other` as well as in this worker's `source`."""
        pipeline, level = self.pipelines.get(source), logging.WARNING
        unkeyed = pipeline.unkeyed if pipeline is not None else None
        has_grown = not self.added_partitions.isdisjoint((source, other))
        if other.topic != source.topic:
            cause = "set messages.topic_in_key"
        elif has_grown and unkeyed not in METRIC_FEEDS:
            cause = "partitions were added to the topic, which moves keys, and it starts afresh"
        elif unkeyed:
            remedy = KEYING.get(unkeyed, KEYING["json"])
            cause = f"the records have no key, so each partition gets part of a stream; {remedy}"
            cause = f"partitions were added, and {cause}" if has_grown else cause
            self.last_split, level = time.time(), logging.ERROR
        else:
            cause = "key each record by its stream"
        line = "the key %r is in both %s and %s, where it makes two streams: %s"
        self.warn(f"split at {level}", line, key, other, source, cause, level=level)
