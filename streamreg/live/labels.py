"""Keys that are written as Prometheus writes a series: `name{label="value"}`."""

import json
import re
from collections.abc import Mapping
from json.encoder import encode_basestring

_PAIR = r'([^\s{}=,"]+)=("(?:[^"\\]|\\.)*+")'
_PAIRS = re.compile(_PAIR)
_SERIES = re.compile(rf"([^{{]*)\{{((?:{_PAIR}(?:,\s?|(?=\}})))*+)\}}")


def join_labels(name: str, labels: Mapping[str, str]) -> str:
    """The key of a series. Its labels are in the order of their names."""
    pairs = ",".join(f"{label}={encode_basestring(labels[label])}" for label in sorted(labels))
    return f"{name}{{{pairs}}}" if pairs else name


def split_labels(key: str) -> tuple[str, dict[str, str]]:
    """The name and the labels. A key of any other form is all name."""
    if (match := _SERIES.fullmatch(key)) is None:
        return key, {}
    try:
        pairs = _PAIRS.findall(match[2])
        return match[1], {label: json.loads(value, strict=False) for label, value in pairs}
    except ValueError:
        return key, {}
