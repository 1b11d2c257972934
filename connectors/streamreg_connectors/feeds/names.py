"""Prometheus's names for the metrics and labels of other systems."""

import re
from collections.abc import Iterable

from streamreg.live.labels import join_labels

_NOT_IN_METRIC = re.compile(r"[^\w:]")
_NOT_IN_LABEL = re.compile(r"\W")


def metric_name(text: str) -> str:
    """Punctuation becomes `_`. Letters of any script stay, or such names would all be alike."""
    return _NOT_IN_METRIC.sub("_", text)


def label_text(pairs: Iterable[tuple[str, str]]) -> str:
    """What follows the metric's name in a key: `{a="b"}`, or nothing.

    An empty label is none. Two names that become one share it, with `;` between their values.
    """
    labels: dict[str, list[str]] = {}
    for name, value in sorted(pairs):
        if name and value:
            labels.setdefault(_NOT_IN_LABEL.sub("_", name), []).append(value)
    return join_labels("", {name: ";".join(values) for name, values in labels.items()})
