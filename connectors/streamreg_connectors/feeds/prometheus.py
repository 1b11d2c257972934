"""The JSON of prometheus-kafka-adapter: one sample, with its labels, and its value as text."""

import msgspec

from streamreg_connectors.feeds.json_text import parse
from streamreg_connectors.feeds.names import kind_by_name, label_text, metric_name
from streamreg_connectors.feeds.points import Point, RefusedError
from streamreg_connectors.feeds.times import read_time


class _Sample(msgspec.Struct, gc=False):
    value: str | float
    labels: dict[str, str]
    timestamp: str | float | None = None
    name: str = ""


_DECODER = msgspec.json.Decoder(_Sample)


def read(data: bytes, unit: str = "auto") -> list[Point]:
    sample: _Sample = parse(_DECODER, data)
    name = metric_name(sample.labels.pop("__name__", sample.name))
    if not name:
        raise RefusedError("the sample has neither `name` nor the label `__name__`", "no_key")
    try:
        value = float(sample.value)
    except ValueError:
        raise RefusedError("the sample's `value` is not a number") from None
    time, zone = read_time(sample.timestamp, unit, "timestamp")
    key = name + label_text(sample.labels.items())
    return [Point(key, time, value, kind_by_name(name), zone=zone)]
