"""What the service has done and how it is faring: written by its loop, read by the HTTP server."""

import logging
import math
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Set
from contextlib import closing, contextmanager
from typing import Literal

from streamreg_connectors.feeds.formats import METRIC_FEEDS
from streamreg_connectors.feeds.registry import Registry
from streamreg_connectors.processing.changes import Event
from streamreg_connectors.processing.errors import ServiceError
from streamreg_connectors.processing.pages import Page, Pager, link_to
from streamreg_connectors.processing.patterns import Unmatched
from streamreg_connectors.processing.pipeline import Pipeline
from streamreg_connectors.processing.records import Output, Source
from streamreg_connectors.processing.settings import ServiceSettings

log = logging.getLogger(__name__)

STUCK_SECONDS = 300
"""A loop that has not come round for this long is unhealthy. Kafka gives up on it then too."""
REPEAT_SECONDS = 30
"""How often a warning that bad input can set off is repeated. The counters miss none."""
SWEEP_SECONDS, REMIND_SECONDS = 1.0, 60.0
"""How often the open pages are looked at, and sent again."""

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
def open_registry(settings: ServiceSettings) -> Iterator[Registry | None]:
    if settings.registry is None:
        yield None
        return

    with closing(Registry(settings.registry)) as registry:
        yield registry


class Status:
    def __init__(self, settings: ServiceSettings, registry: Registry | None = None) -> None:
        self.settings, self.registry = settings, registry
        self.counts: defaultdict[str, float] = defaultdict(float)
        """Totals since the start, by name."""
        self.pipelines: dict[Source, Pipeline] = {}
        self.lag: dict[Source, int] = {}
        self.failing: dict[Source, str] = {}
        self.behind: dict[Source, float] = {}
        self.reload_failed: bool = False
        self.restoring = 0
        """How many sources are still loading or replaying."""
        self.waiting_for: str | None = None
        """The text of the `NotYetError` that holds up some input."""
        self.connected = False
        self.joined = False
        self.last_loop = time.time()
        # A counter that is first scraped above 0 shows no increase, so the rules go by these.
        self.last_reject = self.last_loss = self.last_split = 0.0
        self.unmatched = Unmatched(settings.detector)
        self.added_partitions: set[Source] = set()
        """Those that appeared after the group began, and to which keys may have moved."""
        self.pager: Pager | None = None
        self.address = ""
        """Where people reach the HTTP server."""
        self._sweep_at = self._remind_at = 0.0
        self._warned: dict[str, float] = {}

    def come_round(self) -> None:
        """The main loop calls this at each turn, with or without input."""
        self.last_loop = time.time()
        if self.restoring == 0:
            self.unmatched.warn_if_due()
        if time.monotonic() >= self._sweep_at:
            self.sweep()

    def sweep(self) -> None:
        started, lasts = time.monotonic(), self.settings.pages.resolve_after.total_seconds()
        pipelines = self.pipelines.copy().items()
        for source, pipeline in pipelines:
            self.page(source, pipeline, pipeline.sweep(time.time(), lasts))
        if self.pager and self.pager.is_wanted and pipelines and started >= self._remind_at:
            pages = (self._pages(source, each, each.changes.open()) for source, each in pipelines)
            self.pager.remind([page for some in pages for page in some])
            self._remind_at = started + REMIND_SECONDS
        # With very many pages open, it still takes a small share of the time.
        self._sweep_at = started + max(SWEEP_SECONDS, 20 * (time.monotonic() - started))

    def page(self, source: Source, pipeline: Pipeline, events: list[Event]) -> None:
        if events and self.pager and self.pager.is_wanted:
            self.pager.send(self._pages(source, pipeline, events))

    def _pages(self, source: Source, pipeline: Pipeline, events: Iterable[Event]) -> list[Page]:
        now, lasts = time.time(), self.settings.pages.resolve_after.total_seconds()
        pages = []
        for told, ending, by in events:
            alert, ends = told.alert, min(told.raised + lasts, now if ending else math.inf)
            words, link = pipeline.words(alert), link_to(self.address, alert.stream)
            pages.append(Page(source, alert, words, told.raised, ends, link, ending, by))
        return pages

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
