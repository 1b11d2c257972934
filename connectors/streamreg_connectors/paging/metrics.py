"""How the receivers of pages are faring. With no receiver there are no series."""

from collections.abc import Iterator
from typing import get_args

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from streamreg_connectors.paging.outbox import Drop, Outbox
from streamreg_connectors.paging.pusher import Pusher
from streamreg_connectors.processing.status import Status

_BY = ["receiver", "address"]
_TIMES = {
    "success": "When the receiver last took a request; 0 for never.",
    "failure": "When a request to the receiver last failed; 0 for never.",
    "drop": "When a page for the receiver was last dropped; 0 for never.",
}


class PagingCollector(Collector):
    def __init__(self, status: Status) -> None:
        self._status = status

    def describe(self) -> Iterator[Metric]:
        return _families(None)

    def collect(self) -> Iterator[Metric]:
        # With no lock, so that a scrape never waits for the disk.
        pager = self._status.desk.pager
        return _families(pager.outbox if isinstance(pager, Pusher) else None)


def _families(outbox: Outbox | None) -> Iterator[Metric]:
    sent = CounterMetricFamily(
        "streamreg_pages_sent", "Messages that a receiver took.", labels=[*_BY, "status"]
    )
    dropped = CounterMetricFamily(
        "streamreg_pages_dropped", "Messages that will never be sent.", labels=[*_BY, "reason"]
    )
    failures = CounterMetricFamily(
        "streamreg_pages_failed_attempts", "Requests that had to be tried again.", labels=_BY
    )
    waiting = GaugeMetricFamily("streamreg_pages_waiting", "Messages in the queue.", labels=_BY)
    times = {
        what: GaugeMetricFamily(f"streamreg_pages_last_{what}_timestamp_seconds", text, labels=_BY)
        for what, text in _TIMES.items()
    }
    errors = CounterMetricFamily("streamreg_pages_store_errors", "Faults of the queue on disk.")
    durable = GaugeMetricFamily("streamreg_pages_durable", "Whether the queue is safe on disk.")
    if outbox and outbox.tallies:
        errors.add_metric([], outbox.store.errors)
        durable.add_metric([], not outbox.store.is_failing)
        for name, tally in sorted(outbox.tallies.copy().items()):
            by = name.split(" ", 1)
            for status in ("firing", "resolved"):
                sent.add_metric([*by, status], tally.sent[status])
            for reason in get_args(Drop):
                dropped.add_metric([*by, reason], tally.dropped[reason])
            failures.add_metric(by, tally.failures)
            waiting.add_metric(by, len(outbox.queues.get(name, ())))
            for what, family in times.items():
                family.add_metric(by, getattr(tally, f"last_{what}"))
    yield from (sent, dropped, failures, waiting, *times.values(), errors, durable)
