"""Turn records of any format into rows for the detector."""

import math
import zlib
from collections import Counter
from collections.abc import Callable, Iterable
from itertools import compress
from typing import NamedTuple

import numpy as np

from streamreg._types import Floats, Ints
from streamreg_connectors.feeds.formats import METRIC_FEEDS, Formats
from streamreg_connectors.feeds.names import shortened
from streamreg_connectors.feeds.points import Point, RefusedError, SkippedError
from streamreg_connectors.feeds.registry import RegistryClient
from streamreg_connectors.feeds.settings import Format, MessageSettings
from streamreg_connectors.processing.familiar import Familiar
from streamreg_connectors.processing.packed import Blobs, Packed, pick
from streamreg_connectors.processing.plain import Plain
from streamreg_connectors.processing.records import Records, Refusal, Skip
from streamreg_connectors.processing.rows import NOTHING, Columns, Rows

_NOT_PLAIN = Refusal("malformed", "")


class Decoded(NamedTuple):
    """What came of some records, each of which is known by its place among them."""

    runs: list[Rows]
    refusals: dict[int, Refusal]
    """A record of several messages may be here, and have rows too."""
    skipped: Counter[Skip]
    formats: dict[int, Format]
    """Of those that are not plain JSON."""


class Decoder:
    """What it makes of a record never depends on the records around it.

    Whatever is plain JSON under the settings is read as that. With `only_plain`, nothing else is.
    """

    def __init__(
        self,
        settings: MessageSettings,
        topic: str,
        max_key_length: int,
        ignores: Callable[[str], bool],
        registry: RegistryClient | None = None,
        only_plain: bool = False,
    ) -> None:
        self._settings, self._ignores, self._only_plain = settings, ignores, only_plain
        self._plain, self._formats = Plain(settings), Formats(settings, registry)
        self._familiar = Familiar(settings)
        self._prefix = f"{topic}/" if settings.topic_in_key else ""
        self._max_key_length = max_key_length

    def decode(self, records: Records) -> Decoded:
        """Raises `NotYetError` while a registry that it needs is away."""
        decoded = Decoded([], {}, Counter(), {})
        if records.rows is not None:
            return decoded._replace(runs=[records.rows])
        packed = Packed.of(records.values)
        columns = self._familiar.read(packed, records.keys, decoded.formats)
        is_left = np.ones(len(records), np.bool_)
        is_left[columns.records] = False
        if len(left := np.flatnonzero(is_left)):
            columns = columns.merged(self._read_new(records, left, decoded))
        decoded.runs.extend(columns.runs(records.timestamps, self._events(records, decoded)))
        return decoded

    def _read_new(self, records: Records, rows: Ints, decoded: Decoded) -> Columns:
        """Read these `rows` in full, and learn from them."""
        values, keys = pick(records.values, rows), pick(records.keys, rows)
        own, places = Decoded([], {}, decoded.skipped, {}), rows.tolist()
        columns = self._with_final_keys(self._read(values, keys, own), own)
        self._familiar.learn(values, keys, columns, own.formats, own.refusals)
        decoded.refusals.update((places[row], each) for row, each in own.refusals.items())
        decoded.formats.update((places[row], each) for row, each in own.formats.items())
        return columns._replace(records=rows[columns.records])

    def _read(
        self, values: list[bytes | None], keys: list[bytes | None], decoded: Decoded
    ) -> Columns:
        short, longest = values, max(map(len, filter(None, values)), default=0)
        if longest > self._settings.max_bytes:
            short = self._without_large(values, decoded.refusals)
        if self._settings.format in ("auto", "json"):
            columns, others = self._read_plain(short, longest, keys, decoded.refusals)
        else:
            columns, others = NOTHING, [r for r in range(len(values)) if r not in decoded.refusals]
        return columns.merged(self._read_each(values, keys, others, decoded)) if others else columns

    def _without_large(
        self, values: list[bytes | None], refusals: dict[int, Refusal]
    ) -> list[bytes | None]:
        limit = self._settings.max_bytes
        refusal = Refusal("too_large", f"longer than messages.max_bytes, {limit}")
        refusals |= {row: refusal for row, data in enumerate(values) if len(data or b"") > limit}
        return [b"null" if row in refusals else data for row, data in enumerate(values)]

    def _read_plain(
        self,
        values: list[bytes | None],
        longest: int,
        keys: list[bytes | None],
        refusals: dict[int, Refusal],
    ) -> tuple[Columns, list[int]]:
        """The plain JSON, and which records to read in another way."""
        unfit: dict[int, Refusal] = {}
        parsed = self._plain.schema.parse(values, longest, unfit)
        if not self._only_plain and len(unfit) < len(values):
            taken = [None if r in unfit else x for r, x in enumerate(values)] if unfit else values
            unfit |= dict.fromkeys(self._formats.misread_as_plain(taken, keys), _NOT_PLAIN)
        others = [] if self._only_plain else sorted(unfit.keys() - refusals.keys())
        if len(others) == len(values):
            return NOTHING, others
        left_out = unfit | refusals
        columns = self._plain.columns(parsed, keys, left_out)
        for row in others:
            del left_out[row]
        refusals |= left_out
        return columns, others

    def _read_each(
        self, data: Blobs, record_keys: Blobs, rows: Iterable[int], decoded: Decoded
    ) -> Columns:
        points: list[Point] = []
        counts = np.zeros(len(data), np.int64)
        for row in rows:
            try:
                found = self._formats.read(data[row], record_keys[row])
                decoded.skipped["no_values"] += not found
            except RefusedError as error:
                found, decoded.refusals[row] = error.points, error.refusal
            except SkippedError as error:
                decoded.skipped[error.reason] += 1
                continue
            decoded.formats[row], counts[row] = self._formats.latest, len(found)
            points += found
        if not points:
            return NOTHING
        keys, times, values, kinds, starts, weights, zones = zip(*points, strict=True)
        readings = np.array([kinds, starts, weights], np.float64).T if any(kinds) else None
        index = np.repeat(np.arange(len(data)), counts)
        return Columns(index, list(keys), list(values), np.array(times), np.array(zones), readings)

    def _with_final_keys(self, columns: Columns, decoded: Decoded) -> Columns:
        """With the topic in them, and without the records that have one too long."""
        keys, limit = columns.keys, self._max_key_length
        if self._prefix:
            keys = [self._prefix + key for key in keys]
        if max(map(len, set(keys)), default=0) <= limit:  # Their hashes are needed later anyway.
            return columns._replace(keys=keys)
        refusal = Refusal("limit", f"the key is longer than detector.max_key_length, {limit}")
        keep, refused = np.ones(len(keys), np.bool_), set()
        for row, (key, record) in enumerate(zip(keys, columns.records.tolist(), strict=True)):
            if len(key) > limit and decoded.formats.get(record) in METRIC_FEEDS:
                key = keys[row] = shortened(key, limit)
            if len(key) > limit and not self._ignores(key):
                decoded.refusals.setdefault(record, refusal)
                keep[row] = False
                if record not in decoded.formats:
                    refused.add(record)
        keep &= ~np.isin(columns.records, list(refused))
        flags = keep.tolist()
        return Columns(
            columns.records[keep],
            list(compress(keys, flags)),
            list(compress(columns.values, flags)),
            columns.times[keep],
            columns.offsets[keep],
            None if columns.readings is None else columns.readings[keep],
        )

    def _events(self, records: Records, decoded: Decoded) -> Floats | None:
        if self._only_plain or not self._settings.has_events:
            return None
        values = [data or b"" for data in records.values]
        sums = np.fromiter(map(zlib.crc32, values), np.float64, len(values))
        sums[[row for row, name in decoded.formats.items() if name in METRIC_FEEDS]] = math.nan
        return np.column_stack([sums, records.offsets])
