"""Each exported stream's last alert, as the shipped rule needs it to write a page."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from prometheus_client.core import GaugeMetricFamily, Metric

from streamreg.live.alert import Alert
from streamreg.live.labels import split_labels
from streamreg_connectors.paging.words import as_text, cut, numbers, since, summary
from streamreg_connectors.processing.pages import Page, link_to
from streamreg_connectors.processing.pipeline import Pipeline
from streamreg_connectors.processing.records import Source

STREAM_LABELS = ["topic", "partition", "stream"]
TARGET_LABELS = ("job", "instance", "namespace", "pod", "container", "service", "endpoint")
"""Prometheus and its operator put these on all that they scrape. A stream's own go by `series_job`
and so on, which `honor_labels` leaves alone, and the rule gives them their names back."""
_RESERVED = {"alertname", "severity", *(f"series_{name}" for name in TARGET_LABELS)}
_NOT_IN_NAME = re.compile(r"\W|^(?=\d)", re.ASCII)
_FIGURES = {
    "expected": "The value that the regime before the last alert predicted.",
    "observed": "The value that the stream had instead.",
    "before": "The spread or slope before the last alert, if that is what changed.",
    "after": "The same after it.",
    "start_timestamp_seconds": "When the regime of the last alert began, by the stream's times.",
}


class LastAlert(NamedTuple):
    made_for: tuple[float, str]
    """The time of the stream's last change, and the server's address."""
    raised: float
    labels: dict[str, str]
    """Empty if the change is known only by its time, or the last alert paged nobody."""
    figures: dict[str, float]


def last_alert(source: Source, pipeline: Pipeline, key: str, at: float, address: str) -> LastAlert:
    """Call it inside `pipeline.reading`."""
    told = pipeline.changes.last.get(key)
    if not (told and told.raised):
        return LastAlert((at, address), at, {}, {})
    alert, raised = told.alert, told.raised
    page = Page(source, alert, pipeline.words(alert), raised, raised, link_to(address, key))
    figures = _figures(alert, pipeline.subject(key).columns)
    return LastAlert((at, address), raised, _labels(page, told.is_return), figures)


def _labels(page: Page, is_return: bool) -> dict[str, str]:
    """Those of a pushed page. The rule makes annotations of the ones that begin with `page_`."""
    alert = page.alert
    metric, own = split_labels(alert.stream)
    labels = {
        "topic": page.source.topic,
        "stream": alert.stream,
        "metric": cut(metric),
        "alert_id": alert.id,
        "change": alert.change,
        "direction": alert.direction,
        "page_summary": summary(page),
        "page_expected": numbers(alert.expected),
        "page_observed": numbers(alert.observed),
        "page_since": since(alert),
        "page_link": page.link,
        "page_return": "true" if is_return else "",
        "page_job": "",  # The rule's own, while it works out whose page this is.
    }

    def is_free(name: str) -> bool:
        is_valid = not (name.startswith("__") or _NOT_IN_NAME.search(name))
        return is_valid and name not in labels and name not in _RESERVED

    # Those that can keep their names go first.
    for name in sorted(own, key=lambda name: not is_free(name)):
        free = _NOT_IN_NAME.sub("_", name)
        while not is_free(free):
            free = f"exported_{free}"
        labels[free] = cut(own[name])
    return {
        f"series_{name}" if name in TARGET_LABELS else name: as_text(value)
        for name, value in labels.items()
        if value
    }


def _each(value: float | tuple[float, ...]) -> tuple[float, ...]:
    return value if isinstance(value, tuple) else (value,)


def _figures(alert: Alert, columns: Sequence[str]) -> dict[str, float]:
    """Of a vector, those of the column that moved most."""
    values = {"expected": alert.expected, "observed": alert.observed}
    if alert.change in ("spread", "slope"):
        values["before"] = getattr(alert.before, alert.change)
        values["after"] = getattr(alert.after, alert.change)
    place = (*alert.columns, 0)[0]
    if isinstance(place, str):
        place = columns.index(place) if place in columns else 0
    figures = {name: _each(each)[place % len(_each(each))] for name, each in values.items()}
    if isinstance(alert.change_time, float):
        figures["start_timestamp_seconds"] = alert.change_time
    return figures


def families(alerts: Mapping[tuple[Source, str], LastAlert]) -> Iterator[Metric]:
    for name, text in _FIGURES.items():
        metric = f"streamreg_stream_last_change_{name}"
        family = GaugeMetricFamily(metric, text, labels=STREAM_LABELS)
        for (source, key), alert in alerts.items():
            if name in alert.figures:
                family.add_metric([source.topic, str(source.partition), key], alert.figures[name])
        yield family
    family = GaugeMetricFamily(
        "streamreg_stream_last_alert_timestamp_seconds",
        "When the last alert was raised, with its page and the stream's own labels.",
        labels=[],
    )
    # It has no partition, so a key that is in two of them could give one series twice.
    in_order = sorted(alerts.items(), key=lambda item: item[1].raised)
    newest = {(source.topic, key): alert for (source, key), alert in in_order if alert.labels}
    for alert in newest.values():
        family.add_sample(family.name, alert.labels, alert.raised)
    yield family
