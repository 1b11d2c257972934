"""The JSON of the query API, and its samples as arrays."""

from collections.abc import Sequence
from typing import Generic, NamedTuple, TypeVar

import msgspec
import numpy as np

from streamreg._types import Bools, Floats, Ints

Data = TypeVar("Data")
_ABSENT = msgspec.Raw(b"null")
_NUMBERS = msgspec.json.Decoder(list[float | None])
_LABELS = msgspec.json.Decoder(dict[str, str] | None)


class AnswerSeries(msgspec.Struct, gc=False):
    """Nothing in it is parsed until it is needed."""

    metric: msgspec.Raw = _ABSENT
    values: msgspec.Raw = _ABSENT
    histograms: msgspec.Raw = _ABSENT

    @property
    def has_histograms(self) -> bool:
        return len(self.histograms) > len(_ABSENT)


class Matrix(msgspec.Struct):
    result: list[AnswerSeries] | None


class Family(msgspec.Struct):
    type: str = "unknown"


class QueryAnswer(msgspec.Struct, Generic[Data], rename={"is_partial": "isPartial"}):
    status: str
    data: Data | None = None
    error: str = ""
    warnings: list[str] | None = None
    infos: list[str] | None = None
    is_partial: bool = False


class Samples(NamedTuple):
    """By series, and then by point."""

    series: Ints
    points: Ints
    """Counted from the first that was asked for."""
    values: Floats

    def at(self, rows: Bools) -> "Samples":
        return Samples(self.series[rows], self.points[rows], self.values[rows])


def parse(body: bytes, kind: type[QueryAnswer[Data]]) -> QueryAnswer[Data] | None:
    """None if it is not an answer of the API."""
    try:
        answer = msgspec.json.decode(body, type=kind)
    except (msgspec.DecodeError, ValueError, RecursionError):
        return None
    return answer if answer.status in ("success", "error") else None


def labels_in(metric: bytes) -> dict[str, str]:
    """Raises `ValueError` for what is not a set of labels."""
    return _LABELS.decode(metric.decode(errors="replace")) or {}


def samples_in(
    found: Sequence[AnswerSeries], numbers: Sequence[int], start: int, step: int, points: int
) -> Samples:
    """`numbers` has one for each series. Raises `ValueError` for what is not samples."""
    texts = [bytes(each.values) for each in found]
    counts = [max(text.count(b"[") - 1, 0) for text in texts]
    # As one flat list of numbers it is parsed with no Python for each sample.
    flat = b",".join(text for text, count in zip(texts, counts, strict=True) if count)
    flat = flat.translate(None, b'[]"')
    if b"N" in flat or b"I" in flat:
        for word in (b"NaN", b"+Inf", b"-Inf", b"Inf"):
            flat = flat.replace(word, b"null")
    table = np.array(_NUMBERS.decode(b"[%b]" % flat), float).reshape(sum(counts), 2)
    places = np.rint((table[:, 0] * 1000 - start) / step)
    series = np.repeat(np.array(numbers, np.int64), counts)
    # A cache before the server may give more than it was asked for.
    rows = np.flatnonzero((places >= 0) & (places < points))
    rows = rows[np.argsort(series[rows] * points + places[rows], kind="stable")]
    return Samples(series[rows], places[rows].astype(np.int64), table[rows, 1])
