"""The JSON of prometheus-kafka-adapter: one sample, with its labels, and its value as text."""

import msgspec

from streamreg_connectors.feeds.json_text import parse
from streamreg_connectors.feeds.names import kind_by_name, label_text, metric_name, remembered
from streamreg_connectors.feeds.points import Point, RefusedError
from streamreg_connectors.feeds.times import read_time


class _Sample(msgspec.Struct, gc=False):
    value: str | float
    labels: msgspec.Raw
    timestamp: str | float | None = None
    name: str = ""


_DECODER = msgspec.json.Decoder(_Sample)
_LABELS = msgspec.json.Decoder(dict[str, str])


def read(data: bytes, unit: str = "auto") -> list[Point]:
    sample: _Sample = parse(_DECODER, data)
    name, labels = _series(bytes(sample.labels))
    name = name or metric_name(sample.name)
    if not name:
        raise RefusedError("the sample has neither `name` nor the label `__name__`", "no_key")
    try:
        value = float(sample.value)
    except ValueError:
        raise RefusedError("the sample's `value` is not a number") from None
    time, zone = read_time(sample.timestamp, unit, "timestamp")
    return [Point(name + labels, time, value, kind_by_name(name), zone=zone)]


@remembered
def _series(data: bytes) -> tuple[str, str]:
    labels = parse(_LABELS, data)
    return metric_name(labels.pop("__name__", "")), label_text(labels.items())
