"""Telegraf's JSON, single or batched."""

from collections.abc import Iterable
from typing import Any

import msgspec

from streamreg_connectors.feeds.json_text import parse
from streamreg_connectors.feeds.names import label_text, remembered, telegraf_series
from streamreg_connectors.feeds.points import Point, Points, RefusedError
from streamreg_connectors.feeds.times import read_time


class _Message(msgspec.Struct, gc=False):
    """A metric, or a batch of them."""

    name: str | None = None
    fields: dict[str, Any] | None = None
    tags: msgspec.Raw = msgspec.Raw(b"null")
    timestamp: float | str | None = None
    metrics: list["_Message"] | None = None


_DECODER = msgspec.json.Decoder(_Message | list[_Message])
_TAGS = msgspec.json.Decoder(dict[str, str] | None)


def read(data: bytes, unit: str = "auto") -> list[Point]:
    points = Points()
    for metric in _metrics(parse(_DECODER, data)):
        if not metric.name or metric.fields is None:
            points.refuse(RefusedError("a metric of Telegraf's has `name` and `fields`"))
            continue
        try:
            time, zone = read_time(metric.timestamp, unit, "timestamp")
            series = telegraf_series(metric.name, _labels(bytes(metric.tags)))
        except RefusedError as error:
            points.refuse(error)
            continue
        for field, value in metric.fields.items():
            if isinstance(value, (float, int)) and abs(value) < 1e308:
                key, kind = series(field)
                points.add(Point(key, time, float(value), kind, zone=zone))
    return points.result()


@remembered
def _labels(tags: bytes) -> str:
    return label_text((parse(_TAGS, tags) or {}).items())


def _metrics(message: _Message | list[_Message]) -> Iterable[_Message]:
    if isinstance(message, list):
        return message
    return [message] if message.metrics is None else message.metrics
