"""Prometheus's names for the metrics and labels of other systems."""

import hashlib
import re
from collections.abc import Callable, Iterable
from functools import cache, lru_cache
from typing import TypeVar

from streamreg.live.labels import join_labels, split_labels
from streamreg_connectors.feeds.points import MetricKind

_NOT_IN_METRIC = re.compile(r"[^\w:]")
_NOT_IN_LABEL = re.compile(r"\W")
_COUNTER_ENDINGS = ("_total", "_count", "_sum", "_bucket")
_KEPT_CHARACTERS = (128, 48, 16, 0)
"""Of each long label, tried in turn until a key fits."""
_DIGEST_CHARACTERS = 12
_REMEMBERED_TEXTS, _REMEMBERED_CHARACTERS = 1 << 15, 1024
_Text = TypeVar("_Text", str, bytes)
_Result = TypeVar("_Result")

Series = Callable[[str], tuple[str, MetricKind]]
"""Gives a field's key, and what kind of value it has."""


def metric_name(text: str) -> str:
    """Punctuation becomes `_`. Letters of any script stay, or such names would all be alike."""
    return text if text.isascii() and text.isidentifier() else _NOT_IN_METRIC.sub("_", text)


def label_text(pairs: Iterable[tuple[str, str]]) -> str:
    """What follows the metric's name in a key: `{a="b"}`, or nothing.

    An empty label is none. Two names that become one share it, with `;` between their values.
    """
    labels: dict[str, list[str]] = {}
    for name, value in sorted(pairs):
        if name and value:
            labels.setdefault(_NOT_IN_LABEL.sub("_", name), []).append(value)
    return join_labels("", {name: ";".join(values) for name, values in labels.items()})


def remembered(function: Callable[[_Text], _Result]) -> Callable[[_Text], _Result]:
    """The same series come in record after record, and to name them is most of the work."""
    cached = lru_cache(_REMEMBERED_TEXTS)(function)
    return lambda text: (cached if len(text) <= _REMEMBERED_CHARACTERS else function)(text)


def kind_by_name(name: str) -> MetricKind:
    """By the endings that Prometheus keeps for counters. A name with a colon is a rule's result."""
    return (
        MetricKind.COUNTER
        if name.endswith(_COUNTER_ENDINGS) and ":" not in name
        else MetricKind.GAUGE
    )


def telegraf_series(measurement: str, labels: str) -> Series:
    """Names fields as Telegraf's own Prometheus output does.

    Only what it scraped from a Prometheus exporter says what is a counter: `mem_total` is none.
    """
    prefix = f"{metric_name(measurement)}_"

    def own(field: str) -> tuple[str, MetricKind]:
        kind = MetricKind.COUNTER if field == "counter" else MetricKind.GAUGE
        return prefix + metric_name(field) + labels, kind

    def scraped(field: str) -> tuple[str, MetricKind]:
        return metric_name(field) + labels, kind_by_name(field)

    return scraped if measurement == "prometheus" else own


def shortened(key: str, limit: int) -> str:
    """`key` with its long labels cut, each ending in a digest of itself. It may not be enough."""
    return _shortener(limit)(key)


@cache
def _shortener(limit: int) -> Callable[[str], str]:
    return remembered(lambda key: _shorten(key, limit))


def _shorten(key: str, limit: int) -> str:
    name, labels = split_labels(key)
    for kept in _KEPT_CHARACTERS:
        key = join_labels(name, {label: _cut(value, kept) for label, value in labels.items()})
        if len(key) <= limit:
            break
    return key


def _cut(value: str, kept: int) -> str:
    if len(value) <= kept + 1 + _DIGEST_CHARACTERS:
        return value
    return f"{value[:kept]}~{hashlib.sha256(value.encode()).hexdigest()[:_DIGEST_CHARACTERS]}"
