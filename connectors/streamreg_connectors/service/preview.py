"""`streamreg serve --preview`: the streams that a few records would make. It changes nothing."""

import time
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field

import numpy as np

from streamreg._printing import printable
from streamreg.live.state.registry import Registry
from streamreg_connectors.feeds.points import MetricKind
from streamreg_connectors.feeds.registry import RegistryClient
from streamreg_connectors.feeds.settings import Format
from streamreg_connectors.processing.counters import raw_counters
from streamreg_connectors.processing.decode import Decoder
from streamreg_connectors.processing.errors import NotYetError, ServiceError
from streamreg_connectors.processing.listing import StreamLine, plain_watch, stream_table
from streamreg_connectors.processing.records import Records, Refusal, Source
from streamreg_connectors.processing.rows import Rows
from streamreg_connectors.processing.settings import ServiceSettings
from streamreg_connectors.processing.status import KEYING, open_registry
from streamreg_connectors.promql.preview import preview_queries
from streamreg_connectors.service.lines import LineReader
from streamreg_connectors.service.local import SOURCE

RECORDS, PARTITIONS = 500, 16
"""The most that are read of a partition or a file, and of a topic."""
WAIT_SECONDS = 10.0
"""For the first record of an empty topic, and for the rest of a pipe's."""


@dataclass(slots=True)
class _Stream:
    kind: MetricKind = MetricKind.GAUGE
    rows: int = 0
    value: str = ""
    time: float = np.nan
    sources: set[Source] = field(default_factory=set)


class _Preview:
    def __init__(self, settings: ServiceSettings, registry: RegistryClient | None) -> None:
        self._settings, self._registry = settings, registry
        self._ignores = Registry(settings.detector).ignores
        self._is_raw = raw_counters(settings.detector)
        self.streams: dict[str, _Stream] = {}
        self.formats: Counter[Format] = Counter()
        self._skipped: Counter[str] = Counter()
        self._refusals: list[Refusal] = []
        self._unkeyed: dict[Source, Format] = {}

    def add(self, source: Source, records: Records) -> None:
        messages, longest = self._settings.messages, self._settings.detector.max_key_length
        decoder = Decoder(messages, source.topic, longest, self._ignores, self._registry)
        decoded = decoder.decode(records)
        self.formats.update(decoded.formats.get(row, "json") for row in range(len(records)))
        self._skipped.update(+decoded.skipped)
        self._refusals += decoded.refusals.values()
        if not records.keys[-1]:
            self._unkeyed[source] = decoded.formats.get(len(records) - 1, "json")
        for rows in decoded.runs:
            self._add_rows(source, rows)

    def _add_rows(self, source: Source, rows: Rows) -> None:
        for row, key in enumerate(rows.keys):
            stream = self.streams.setdefault(key, _Stream())
            stream.rows += 1
            stream.sources.add(source)
            stream.time, values = rows.times[row], rows.values[row]
            stream.value = f"{values[0]:.6g}" if len(values) == 1 else f"{len(values)} numbers"
            if rows.readings is not None:
                stream.kind = MetricKind(int(rows.readings[row, 0]))

    def lines(self) -> Iterator[str]:
        formats = ", ".join(f"{count:,} {name}" for name, count in self.formats.most_common())
        yield f"Records read: {formats}. Streams: {len(self.streams):,}.\n"
        yield from stream_table(self.streams, self._line)
        for reason, count in self._skipped.items():
            yield f"Skipped: {count:,} {reason}"
        for reason, count in Counter(each.reason for each in self._refusals).most_common():
            detail = next(each.detail for each in self._refusals if each.reason == reason)
            yield f"Dead letters: {count:,} {reason}, such as: {printable(detail)}"
        yield from self._splits()

    def _line(self, key: str) -> StreamLine:
        stream = self.streams[key]
        return StreamLine(stream.rows, self._watched(key), stream.value, stream.time)

    def _watched(self, key: str) -> str:
        kind, config = self.streams[key].kind, self._settings.detector
        if self._ignores(key):
            return "ignored"
        if kind == MetricKind.GAUGE or (
            kind == MetricKind.COUNTER and self._is_raw and self._is_raw(key)
        ):
            return plain_watch(config, key)
        return "mean" if kind == MetricKind.MEAN else "rate"

    def _splits(self) -> Iterator[str]:
        if split := [key for key, stream in self.streams.items() if len(stream.sources) > 1]:
            first, second, *_ = sorted(self.streams[min(split)].sources)
            remedy = KEYING.get(self._unkeyed.get(first, "json"), KEYING["json"])
            if first.topic != second.topic:
                remedy = "set messages.topic_in_key"
            yield (
                f"WARNING: {len(split):,} streams are in more than one partition, such as"
                f" {printable(min(split))} in {first} and {second}: {remedy}"
            )


def run_preview(settings: ServiceSettings) -> None:
    if settings.prometheus:
        preview_queries(settings)
        return
    with open_registry(settings) as registry:
        preview = _Preview(settings, registry)
        try:
            for source, records in (_from_kafka if settings.kafka.brokers else _from_lines)(
                settings
            ):
                preview.add(source, records)
        except NotYetError as error:
            raise ServiceError(str(error)) from None
    if not preview.formats:
        print("There are no records to read.")
        return
    print("\n".join(preview.lines()), flush=True)
    if not preview.streams:
        raise ServiceError("these records make no stream")


def _from_lines(settings: ServiceSettings) -> Iterator[tuple[Source, Records]]:
    left, deadline = RECORDS, float("inf")
    with closing(LineReader(settings.input, settings.messages.max_bytes, follows=False)) as lines:
        while left and not lines.ended and time.monotonic() < deadline:
            if records := lines.read():
                deadline = min(deadline, time.monotonic() + WAIT_SECONDS)
                records = next(records.slices(left))
                left -= len(records)
                yield SOURCE, records


def _from_kafka(settings: ServiceSettings) -> Iterator[tuple[Source, Records]]:
    from streamreg_connectors.kafka.client import UnavailableError
    from streamreg_connectors.kafka.sampling import Sampler

    try:
        with closing(Sampler(settings.kafka)) as sampler:
            topics = settings.kafka.topics
            sources = [each for topic in topics for each in sampler.partitions(topic)[:PARTITIONS]]
            deadline, has_any = time.monotonic() + WAIT_SECONDS, False
            while not has_any and time.monotonic() < deadline:
                for source in sources:
                    if records := sampler.latest(source, RECORDS):
                        has_any = True
                        yield source, records
                time.sleep(0 if has_any else 0.5)
    except UnavailableError as error:
        where = ",".join(settings.kafka.brokers)
        raise ServiceError(f"cannot reach Kafka at {where}: {error}") from None
