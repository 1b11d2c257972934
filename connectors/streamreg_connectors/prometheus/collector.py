"""The metrics, built when they are scraped: the hot path pays nothing, and no series goes stale."""

import heapq
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple, get_args

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from streamreg import __version__
from streamreg.live.views import Outcome, Overview
from streamreg_connectors.processing.clock import DISORDERS
from streamreg_connectors.processing.pipeline import Pipeline
from streamreg_connectors.processing.records import Reason, Skip, Source
from streamreg_connectors.processing.status import Loss, Status
from streamreg_connectors.prometheus.last_alerts import (
    STREAM_LABELS,
    LastAlert,
    families,
    last_alert,
)

# A metric, its name in `Status.counts`, and its help.
_COUNTERS = [
    ("records", "records", "Input records read and committed."),
    ("observations", "observations", "Observations given to the detector."),
    ("ignored_observations", "ignored", "Observations dropped because of detector.ignore."),
    ("held_back_changes", "held_back", "Changes left untold by min_change or direction."),
    ("refit_seconds", "refit_seconds", "Time spent in refits."),
    ("swap_waits", "swap_waits", "Times a stream had to wait for its refit."),
    ("evicted_streams", "evicted", "Streams forgotten for being idle."),
    ("split_keys", "split_keys", "Keys found in two of this worker's partitions."),
    ("skipped_records", "skipped", "Offsets that retention deleted before they were read."),
    ("snapshots", "snapshots", "Snapshots saved."),
    ("failed_transactions", "failed_transactions", "Transactions that had to be tried again."),
    ("query_failures", "query_failures", "Requests for a query that failed."),
    ("query_warnings", "query_warnings", "Warnings that came with a query's answers."),
    ("clashing_series", "clashing_series", "Series of a query that would have had one name."),
    ("reloads", "reloads", "Times the settings were reloaded."),
]
# A metric, its label, the label's values (their names in `Status.counts` too), and its help.
_LABELLED_COUNTERS = [
    ("alerts", "kind", ("switch", "new_regime"), "Alerts delivered."),
    ("rejects", "reason", get_args(Reason), "Records sent to the dead letters."),
    ("skipped_messages", "reason", get_args(Skip), "Sound records that held nothing to watch."),
    ("out_of_order", "kind", tuple(DISORDERS.values()), "Times not after their stream's newest."),
    ("refits", "outcome", get_args(Outcome), "Refits that came due."),
    ("state_resets", "reason", get_args(Loss), "Times a partition lost some state or input."),
]


class _View(NamedTuple):
    source: Source
    pipeline: Pipeline
    overview: Overview
    changed_at: dict[str, float]


class ServiceCollector(Collector):
    def __init__(self, status: Status) -> None:
        self._status = status
        self._last: dict[tuple[Source, str], LastAlert] = {}
        """Those of the last scrape: an alert is put into words once."""

    def describe(self) -> Iterator[Metric]:
        return self._families([], [])

    def collect(self) -> Iterator[Metric]:
        pipelines = sorted(self._status.pipelines.copy().items())
        views = [
            _View(source, each, *view) for source, each in pipelines if (view := each.overview())
        ]
        return self._families(views, _choose(views, self._status.settings.metrics.max_streams))

    def _families(self, views: list[_View], chosen: list[tuple[_View, int]]) -> Iterator[Metric]:
        yield from self._counters()
        yield from self._gauges(views)
        yield from self._queries()
        yield from self._streams(chosen)

    def _counters(self) -> Iterator[Metric]:
        counts = self._status.counts
        for name, count, text in _COUNTERS:
            yield CounterMetricFamily(f"streamreg_{name}", text, counts.get(count, 0))
        for name, label, values, text in _LABELLED_COUNTERS:
            family = CounterMetricFamily(f"streamreg_{name}", text, labels=[label])
            for value in values:
                family.add_metric([value], counts.get(value, 0))
            yield family

    def _gauges(self, views: list[_View]) -> Iterator[Metric]:
        status = self._status
        streams = sum(len(view.overview.keys) for view in views)
        ages = [view.overview.model_age for view in views]
        for name, value, text in [
            ("streams", streams, "Streams held."),
            (
                "unexported_streams",
                max(0, streams - status.settings.metrics.max_streams),
                "Streams that have no series of their own, because of metrics.max_streams.",
            ),
            (
                "model_age_mean_observations",
                sum(int(age.sum()) for age in ages) / max(streams, 1),
                "Observations since a stream's model was swapped: the mean.",
            ),
            (
                "model_age_max_observations",
                max((int(age.max(initial=0)) for age in ages), default=0),
                "Observations since a stream's model was swapped: the most.",
            ),
            ("live_partitions", len(views), "Partitions being processed."),
            ("restoring_partitions", status.restoring, "Partitions still loading or replaying."),
            ("connected", status.connected, "Whether the input can be reached."),
            (
                "last_loop_timestamp_seconds",
                status.last_loop,
                "When the main loop last came round.",
            ),
            (
                "last_reject_timestamp_seconds",
                status.last_reject,
                "When a record last went to the dead letters; 0 for never.",
            ),
            (
                "last_state_loss_timestamp_seconds",
                status.last_loss,
                "When state or input was last found to be gone; 0 for never.",
            ),
            (
                "last_spread_timestamp_seconds",
                status.last_split,
                "When records with no key were last found to spread a stream; 0 for never.",
            ),
            (
                "keeps_out_of_order",
                status.settings.messages.out_of_order == "keep",
                "Whether late and repeated times are used.",
            ),
            (
                "last_reload_successful",
                not status.reload_failed,
                "0 if the settings of the last reload were refused.",
            ),
        ]:
            yield GaugeMetricFamily(f"streamreg_{name}", text, float(value))
        lag = GaugeMetricFamily(
            "streamreg_consumer_lag_records", "Records not yet read.", labels=STREAM_LABELS[:2]
        )
        for source, records in status.lag.copy().items():
            lag.add_metric([source.topic, str(source.partition)], records)
        yield lag
        build = GaugeMetricFamily("streamreg_build_info", "The release.", labels=["version"])
        build.add_metric([__version__], 1)
        yield build

    def _queries(self) -> Iterator[Metric]:
        status, prometheus = self._status, self._status.settings.prometheus
        failing, lag = (
            GaugeMetricFamily(f"streamreg_query_{name}", text, labels=["topic"])
            for name, text in [
                ("failing", "Whether the server refuses the query at present."),
                ("lag_seconds", "How far reading is behind where it should be."),
            ]
        )
        refused = {source.topic for source in status.failing.copy()}
        for name in sorted(refused.union(prometheus.resolved if prometheus else ())):
            failing.add_metric([name], float(name in refused))
        for source, seconds in status.behind.copy().items():
            lag.add_metric([source.topic], seconds)
        yield from (failing, lag)

    def _last_alerts(self, chosen: list[tuple[_View, int]]) -> dict[tuple[Source, str], LastAlert]:
        """A pipeline that stays busy gives those that it gave before, or none."""
        known, address = self._last, self._status.desk.address
        found: dict[tuple[Source, str], LastAlert] = {}
        wanted: dict[tuple[Source, Pipeline], dict[str, float]] = {}
        for view, row in chosen:
            key = view.overview.keys[row]
            if (at := view.changed_at.get(key)) is None:
                continue
            if last := known.get((view.source, key)):
                found[view.source, key] = last
            if not last or last.made_for != (at, address):
                wanted.setdefault((view.source, view.pipeline), {})[key] = at
        for (source, pipeline), times in wanted.items():
            with pipeline.reading() as is_still:
                for key, at in times.items() if is_still else ():
                    found[source, key] = last_alert(source, pipeline, key, at, address)
        self._last = found
        return found

    def _streams(self, chosen: list[tuple[_View, int]]) -> Iterator[Metric]:
        alerts = self._last_alerts(chosen)
        regime, probability, changed = (
            GaugeMetricFamily(f"streamreg_stream_{name}", text, labels=STREAM_LABELS)
            for name, text in [
                ("regime", "The id of the regime last told."),
                ("regime_probability", "The filtered probability of that regime."),
                ("last_change_timestamp_seconds", "When the last alert was raised; 0 for never."),
            ]
        )
        shifts = CounterMetricFamily(
            "streamreg_stream_shifts", "Alerts in the stream's life.", labels=STREAM_LABELS
        )
        for view, row in chosen:
            overview, key = view.overview, view.overview.keys[row]
            labels = [view.source.topic, str(view.source.partition), key]
            regime.add_metric(labels, float(overview.regime[row]))
            probability.add_metric(labels, float(overview.probability[row]))
            # A time that came before its alert would make the rule page twice: first with no words.
            if last := alerts.get((view.source, key)):
                changed.add_metric(labels, last.made_for[0])
            elif key not in view.changed_at:
                changed.add_metric(labels, 0)
            shifts.add_metric(labels, float(overview.alerts[row]))
        yield from (regime, probability, changed, shifts)
        yield from families(alerts)


def _choose(views: list[_View], limit: int) -> list[tuple[_View, int]]:
    """The streams that changed last, and then others in a steady order, up to `limit`."""

    def streams(changed: bool) -> Iterator[tuple[_View, int]]:
        for view in views:
            for row, key in enumerate(view.overview.keys):
                if (key in view.changed_at) == changed:
                    yield view, row

    def changed_at(stream: tuple[_View, int]) -> float:
        view, row = stream
        return view.changed_at[view.overview.keys[row]]

    latest = heapq.nlargest(limit, streams(changed=True), key=changed_at)
    return [*latest, *islice(streams(changed=False), limit - len(latest))]
