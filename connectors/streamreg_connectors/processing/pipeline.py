"""Records in, alerts and dead letters out, for one source.

Every decision here depends only on the records so far and on the settings: not on how the records
were batched, nor on the wall clock. That is what lets a replay rebuild the state exactly.
"""

import math
import threading
from collections.abc import Callable, Iterable, Iterator, Set
from contextlib import contextmanager
from functools import partial
from typing import Self, get_args

import numpy as np

from streamreg.errors import InputError, LimitError, SnapshotError
from streamreg.live.alert import Alert, name_columns
from streamreg.live.config import Config
from streamreg.live.detector import Detector
from streamreg.live.inspection import place_of, rows_since, summary_of
from streamreg.live.intake.batch import Local
from streamreg.live.views import Outcome, Overview
from streamreg_connectors.feeds.registry import RegistryClient
from streamreg_connectors.feeds.settings import Format, MessageSettings, wildcard
from streamreg_connectors.processing.announced import Announced
from streamreg_connectors.processing.changes import Changes, Event, Kept
from streamreg_connectors.processing.clock import COLUMNS, DISORDERS, LATE, REPEATED, Clock
from streamreg_connectors.processing.counters import Counters, raw_counters
from streamreg_connectors.processing.decode import Decoded, Decoder
from streamreg_connectors.processing.errors import ServiceError
from streamreg_connectors.processing.records import DeadLetter, Output, Reason, Records, Refusal
from streamreg_connectors.processing.returns import Present
from streamreg_connectors.processing.rows import Rows
from streamreg_connectors.processing.saved import Header, Saved
from streamreg_connectors.report.changes import Subject, describe

PRUNE_RECORDS = 1 << 18
"""How often the times of evicted streams are forgotten: seldom enough to cost nothing."""
_SCRAPE_WAIT_SECONDS = 2.0
"""Longer than a batch takes, and well within Prometheus's time-out. A snapshot can take longer."""

Steering = Callable[[Rows, Output], Iterable[Rows]]
"""Cuts rows into parts, and may act on the detector between two of them."""


class Pipeline:
    """Decodes, applies the rule for times, and feeds a detector."""

    def __init__(
        self,
        topic: str,
        messages: MessageSettings,
        config: Config,
        registry: RegistryClient | None = None,
        *,
        detector: Detector | None = None,
        only_plain: bool = False,
    ) -> None:
        """`only_plain` is for the replay of an earlier release's snapshot, under its rules."""
        self._topic, self._registry, self._only_plain = topic, registry, only_plain
        self._clock = Clock([], np.empty((0, COLUMNS)))
        self._counters = Counters({})
        self.unkeyed: Format | None = None
        """The format of the latest record, if that had no key."""
        self._records = 0
        self._overview: tuple[Overview, dict[str, float]] | None = None
        self._changed_at: dict[str, float] = {}
        self.changes = Changes(Kept())
        """Another thread reads it only inside `reading`."""
        self.is_rate: Callable[[str], bool] = lambda key: False
        """Whether the source gives a key's rate in place of its values."""
        self.announced = Announced({}, {})
        self._lock = threading.Lock()  # A scrape reads from another thread.
        self._adopt(messages, config, Detector(config) if detector is None else detector)

    def _adopt(self, messages: MessageSettings, config: Config, detector: Detector) -> None:
        self._messages, self._config, self._detector = messages, config, detector
        self._ignores = detector._registry.ignores
        self._may_ignore = any(config.settings(each).ignore for each in (None, *config.overrides))
        self._is_raw = raw_counters(config)
        longest, only_plain = config.max_key_length, self._only_plain
        self._decoder = Decoder(
            messages, self._topic, longest, self._ignores, self._registry, only_plain
        )
        self._stats = detector.stats()

    @classmethod
    def restore(cls, topic: str, saved: Saved, registry: RegistryClient | None = None) -> Self:
        """The pipeline as it was, with the settings that it had then."""
        header = saved.header
        try:
            messages = MessageSettings.model_validate_json(header.messages)
            config = Config.model_validate_json(header.detector)
            detector = Detector.restore(saved.detector, config)
        except (SnapshotError, ValueError) as error:
            # The checksum held, so another release wrote this, and it must not be overwritten.
            raise ServiceError(
                f"this release cannot read the saved state of {topic}; run the one that wrote it,"
                f" or delete the state: {error}"
            ) from None
        only_plain = header.clocks is None
        pipeline = cls(topic, messages, config, registry, detector=detector, only_plain=only_plain)
        if header.clocks is None:
            clocks = np.array(header.newest, np.float64).reshape(-1, 1)
        else:
            clocks = np.frombuffer(header.clocks, "<f8").reshape(-1, COLUMNS)
        pipeline._clock, pipeline._counters = Clock(header.keys, clocks), Counters(header.counters)
        pipeline._records, pipeline._changed_at = header.records, dict(header.changed_at)
        pipeline.announced = Announced(header.announced_to, header.awaited)
        pipeline.changes = Changes(header.changes)
        return pipeline

    def save(self, offset: int, log_id: str) -> Saved:
        with self._lock:
            header = Header(
                offset,
                log_id,
                self._messages.model_dump_json(),
                self._config.model_dump_json(),
                self._records,
                list(self._clock.slots),
                self._clock.table[:, 0].tolist(),
                dict(self._changed_at),
                dict(self.announced.up_to),
                dict(self.announced.awaited),
                None if self._only_plain else self._clock.table.astype("<f8").tobytes(),
                dict(self._counters.last),
                self.changes.kept(),
            )
            return Saved(header, self._detector.snapshot())

    def uses(self, messages: MessageSettings, config: Config) -> bool:
        # As text, because the order of `overrides` matters.
        same_config = config.model_dump_json() == self._config.model_dump_json()
        return same_config and messages == self._messages and not self._only_plain

    def reconfigure(self, messages: MessageSettings, config: Config) -> dict[str, str]:
        """Take other settings, and keep what they allow. Says, by key, what was reset and why."""
        with self._lock:
            old = self._messages
            detector = Detector.restore(self._detector.snapshot(), config)
            self._detector.close()
            resets = dict(detector.resets)
            for key in filter(lambda key: not _same_series(key, old, messages), detector.keys()):
                detector.remove(key)
                resets[key] = "its values now come from other fields, or under another name"
            self._only_plain = False
            self._adopt(messages, config, detector)
            self._forget_removed()
            if (old.time_field, old.time_unit) != (messages.time_field, messages.time_unit):
                self._clock.table[:] = np.nan
            return resets

    def use_registry(self, registry: RegistryClient | None) -> None:
        if registry is not self._registry:
            self._registry = registry
            self._adopt(self._messages, self._config, self._detector)

    def forget(self, keys: Iterable[str] = ()) -> None:
        """Remove these streams, and what is left of those that were evicted."""
        with self._lock:
            for key in keys:
                self._detector.remove(key)
            self._forget_removed()

    def process(self, records: Records, steer: Steering | None = None) -> Output:
        """All is decoded first, so a `NotYetError` leaves the pipeline as it was."""
        output, room = Output(), PRUNE_RECORDS - self._records % PRUNE_RECORDS
        cuts = [records] if len(records) else []
        if len(records) > room:
            head, rest = records.split(int(records.offsets[room]))
            cuts = [head, *rest.slices(PRUNE_RECORDS)]
        parts = [(part, self._decoder.decode(part)) for part in cuts]
        with self._lock:
            for part, decoded in parts:
                self._process(part, decoded, output, steer)
                if self._config.idle_timeout and self._records % PRUNE_RECORDS == 0:
                    self._forget_removed()
            self._count_stats(output)
        return output

    def _process(
        self, records: Records, decoded: Decoded, output: Output, steer: Steering | None
    ) -> None:
        refusals = decoded.refusals
        for run in decoded.runs:
            rows = self._without_ignored(run, output)
            for steered in steer(rows, output) if steer else [rows]:
                for part in self.announced.parts(steered):
                    self._feed(part, output, refusals)
        output.dead_letters += [
            DeadLetter(refusal, int(records.offsets[row]), records.keys[row], records.values[row])
            for row, refusal in sorted(refusals.items())
        ]
        output.counts["records"] += len(records)
        for reason, count in decoded.skipped.items():
            output.counts[reason] += count
        self._records += len(records)
        self.unkeyed = None if records.keys[-1] else decoded.formats.get(len(records) - 1, "json")

    def _without_ignored(self, rows: Rows, output: Output) -> Rows:
        """Those go first, so that their keys take no place in the clock or under any limit."""
        if not self._may_ignore:
            return rows
        keys = set(filter(self._ignores, set(rows.keys).difference(self._clock.slots)))
        ignored = np.fromiter(map(keys.__contains__, rows.keys), np.bool_, len(rows))
        output.ignored_keys |= keys
        output.counts["ignored"] += int(np.count_nonzero(ignored))
        return rows.where(~ignored)

    def _feed(self, rows: Rows, output: Output, refusals: dict[int, Refusal]) -> None:
        """Feed the rows as if one by one. The detector takes all or none, so halve on a refusal."""
        rows = self._without_surplus_streams(rows, refusals)
        if not len(rows):
            return
        try:
            self._update(rows, output)
        except InputError as error:
            if len(rows) == 1:
                reason: Reason = "limit" if isinstance(error, LimitError) else "refused"
                refusals.setdefault(int(rows.records[0]), Refusal(reason, str(error)[:400]))
                return
            first = np.arange(len(rows)) < len(rows) // 2
            self._feed(rows.where(first), output, refusals)
            self._feed(rows.where(~first), output, refusals)

    def _without_surplus_streams(self, rows: Rows, refusals: dict[int, Refusal]) -> Rows:
        """A short cut for a flood of new keys, which halving would refuse one at a time."""
        limit = self._config.max_streams
        if self._config.idle_timeout or len(self._detector) < limit:
            return rows
        known = np.fromiter(map(self._clock.slots.__contains__, rows.keys), np.bool_, len(rows))
        refusal = Refusal("limit", f"a new stream would pass detector.max_streams, {limit}")
        for record in rows.records[~known].tolist():
            refusals.setdefault(record, refusal)
        return rows.where(known)

    def _update(self, rows: Rows, output: Output) -> None:
        stated = np.where(rows.stated, rows.times, np.nan)
        reset = self._messages.clock_reset.total_seconds()
        advance = self._clock.advance(rows.keys, stated, rows.events, reset, not self._only_plain)
        with advance as (verdicts, new_keys):
            if self._messages.out_of_order == "drop":
                rows = rows.where((verdicts != LATE) & (verdicts != REPEATED))
            if len(rows):
                times = Local(rows.times, rows.offsets)
                values, readings = self._counters.convert(rows, self._is_raw)
                alerts = self._detector.update_many(rows.keys, values, times)
                self._counters.last |= readings
                if len(fields := self._messages.value_fields) > 1 and self._messages.joint:
                    alerts = [name_columns(alert, fields) for alert in alerts]
                output.alerts += self.announced.news(alerts, self._detector)
        output.new_keys.update(new_keys)
        output.counts["observations"] += len(rows)
        if verdicts.any():
            for verdict, name in DISORDERS.items():
                output.counts[name] += int(np.count_nonzero(verdicts == verdict))

    def _count_stats(self, output: Output) -> None:
        before, now = self._stats, self._detector.stats()
        for outcome in get_args(Outcome):
            output.counts[outcome] = now.refits.get(outcome, 0) - before.refits.get(outcome, 0)
        for name in ("refit_seconds", "swap_waits", "evicted", "held_back"):
            output.counts[name] = getattr(now, name) - getattr(before, name)
        self._stats = now

    def _forget_removed(self) -> None:
        keys = set(self._detector.keys())
        self._clock.keep(keys)
        self._counters.keep(keys)
        self._changed_at = {key: at for key, at in self._changed_at.items() if key in keys}
        self.announced.keep(keys)
        self.changes.keep(keys)

    def mark_change(self, alert: Alert, at: float, lasts: float) -> list[Event]:
        """Note when an alert was raised, or 0 if it pages nobody. No later alert depends on it."""
        with self._lock:
            if at:
                self._changed_at[alert.stream] = at
            return self.changes.note(alert, at, lasts)

    def sweep(self, now: float, lasts: float) -> list[Event]:
        with self._lock:
            return self.changes.sweep(now, lasts, self._look)

    def _look(self, key: str) -> Present | None:
        if key not in self._detector:
            return None
        registry = self._detector._registry
        summary, since = partial(summary_of, registry, key), partial(rows_since, registry, key)
        return Present(*place_of(registry, key), summary, since)

    def end_pages(self) -> list[Event]:
        """As if every stream had gone."""
        with self._lock:
            return self.changes.sweep(0.0, 0.0, lambda key: None)

    def subject(self, key: str) -> Subject:
        """What a stream's numbers stand for."""
        registry, reading = self._detector._registry, self._counters.last.get(key)
        transform = registry.settings[self._config.pattern_for(key)].transform
        if transform == "none" and (self.is_rate(key) or (reading and math.isnan(reading.weight))):
            transform = "rate"
        fields, width = self._messages.value_fields, self._detector.columns(key) or 1
        is_named = self._messages.joint and len(fields) == width > 1
        return Subject(fields if is_named else [f"column {n}" for n in range(width)], transform)

    def words(self, alert: Alert) -> str:
        """What follows the stream's name: " up 38%, from 212 to 293"."""
        return describe(alert, self.subject(alert.stream)).what

    @contextmanager
    def reading(self) -> Iterator[bool]:
        """Keeps the pipeline still for another thread. Gives False if it stays busy."""
        is_held = self._lock.acquire(timeout=_SCRAPE_WAIT_SECONDS)
        try:
            yield is_held
        finally:
            if is_held:
                self._lock.release()

    def overview(self) -> tuple[Overview, dict[str, float]] | None:
        """The streams, and when each last changed: as last seen, if the pipeline stays busy."""
        with self.reading() as is_still:
            if is_still:
                self._overview = self._detector.overview(), dict(self._changed_at)
        return self._overview

    @property
    def detector(self) -> Detector:
        return self._detector

    @property
    def keys(self) -> Set[str]:
        return self._clock.slots.keys()

    def __len__(self) -> int:
        return len(self._detector)

    def close(self) -> None:
        self._detector.close()


def _same_series(key: str, old: MessageSettings, new: MessageSettings) -> bool:
    """Whether the stream `key` will still get the values that it used to."""
    if old.topic_in_key != new.topic_in_key:
        return False
    if (old.value_fields, old.separate) == (new.value_fields, new.separate):
        return True
    if not (old.names_streams_by_field and new.names_streams_by_field):
        return False
    return any(wildcard(f"*/{field}")(key) for field in new.value_fields)
