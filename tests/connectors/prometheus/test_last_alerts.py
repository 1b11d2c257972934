"""What a scrape says of each stream's last alert."""

from datetime import UTC, datetime
from types import SimpleNamespace

import msgspec
import pytest
from prometheus_client import CollectorRegistry, generate_latest

from streamreg_connectors.paging.alertmanager import labels_of
from streamreg_connectors.paging.messages import PageMessage
from streamreg_connectors.paging.words import summary
from streamreg_connectors.processing import pipeline
from streamreg_connectors.processing.changes import Kept
from streamreg_connectors.processing.settings import ServiceSettings
from streamreg_connectors.processing.shard import Shard
from streamreg_connectors.processing.status import Status
from streamreg_connectors.prometheus.collector import ServiceCollector
from tests.connectors.prometheus.helpers import HOSTILE, NOISE, RISE, changed, feed
from tests.connectors.service.helpers import STAMP
from tests.servers.service import samples

ALERT, TIME = "last_alert_timestamp_seconds", "last_change_timestamp_seconds"


def watched(**settings):
    """A status, and what gives its streams' series by the end of their names."""
    status, registry = Status(ServiceSettings(**settings)), CollectorRegistry()
    status.desk.address = "http://worker:1"
    registry.register(ServiceCollector(status))

    def scrape(name):
        found = samples(generate_latest(registry).decode())
        return [each for each in found if each.name == f"streamreg_stream_{name}"]

    return status, scrape


def figure(scrape, name):
    (sample,) = scrape(f"last_change_{name}")
    assert list(sample.labels) == ["partition", "stream", "topic"]
    return sample.value


def test_a_change_of_level():
    status, scrape = watched()
    key = 'load{instance="web:9100",job="node",mode="idle"}'
    (alert,) = changed(status, {key: RISE, "quiet": NOISE}).pending.alerts
    (sample,) = scrape(ALERT)
    since = f"{datetime.fromtimestamp(STAMP + 200 * 60, UTC):%Y-%m-%d %H:%M:%S} UTC"
    assert float(sample.labels.pop("page_expected")) == pytest.approx(alert.expected)
    assert float(sample.labels.pop("page_observed")) == pytest.approx(alert.observed)
    assert sample.labels == {
        "topic": "t",
        "stream": key,
        "metric": "load",
        "alert_id": alert.id,
        "change": "level",
        "direction": "up",
        "series_job": "node",
        "series_instance": "web:9100",
        "mode": "idle",
        "page_summary": f"{key} up 50%, from 100 to 150, since {since}",
        "page_since": since,
        "page_link": "http://worker:1/?stream=load%7Binstance%3D%22web%3A9100%22%2Cjob%3D%22node"
        "%22%2Cmode%3D%22idle%22%7D",
    }
    assert {x.labels["stream"]: x.value for x in scrape(TIME)} == {key: sample.value, "quiet": 0}
    assert (figure(scrape, "expected"), figure(scrape, "observed")) == pytest.approx(
        (100, 150), abs=1
    )
    assert figure(scrape, "start_timestamp_seconds") == STAMP + 200 * 60
    assert not scrape("last_change_before")


def test_it_holds_all_that_a_pushed_page_does():
    status, scrape = watched()
    pages = []
    status.desk.pager = SimpleNamespace(is_wanted=True, send=pages.extend)
    changed(status, {'load{9="a",a-b="c",change="d",job="node",metric="e",severity="f"}': RISE})
    pushed, exported = labels_of(PageMessage(0, pages[0], {})), scrape(ALERT)[0].labels
    del pushed["alertname"], pushed["severity"]
    pushed["series_job"] = pushed.pop("job")
    assert {name: x for name, x in exported.items() if not name.startswith("page_")} == pushed
    assert (exported["page_summary"], exported["page_link"]) == (summary(pages[0]), pages[0].link)


def test_a_change_of_spread_gives_the_spreads():
    status, scrape = watched()
    changed(status, {"jitter": [*(100 + NOISE), *(100 + NOISE[:100] / 20)]})
    (sample,) = scrape(ALERT)
    assert (sample.labels["change"], sample.labels["direction"]) == ("spread", "down")
    assert sample.labels["page_summary"].startswith("jitter spread down")
    assert figure(scrape, "before") == pytest.approx(1, rel=0.2)
    assert figure(scrape, "after") < 0.2


def test_a_vector_gives_the_column_that_moved_most():
    status, scrape = watched(messages={"value_fields": ["a", "b"], "joint": True})
    rows = [{"a": 5 + NOISE[-n % 200], "b": b} for n, b in enumerate(RISE)]
    changed(status, {"pair": rows})
    (sample,) = scrape(ALERT)
    assert sample.labels["page_summary"].startswith("pair: b up 5")
    observed = [float(each) for each in sample.labels["page_observed"].split(", ")]
    assert observed == pytest.approx([5, 150], abs=1.5)
    assert figure(scrape, "observed") == pytest.approx(observed[1])


def test_each_of_a_streams_labels_gets_a_name_that_is_valid_and_free():
    status, scrape = watched()
    changed(status, {HOSTILE: RISE})
    labels = scrape(ALERT)[0].labels
    ours = {name: labels.pop(name) for name in ("topic", "stream", "metric", "direction")}
    assert ours == {"topic": "t", "stream": HOSTILE, "metric": "odd", "direction": "up"}
    assert labels["page_link"].startswith("http://worker:1/")
    for name in ("summary", "expected", "observed", "since", "link"):
        del labels[f"page_{name}"]
    del labels["alert_id"], labels["change"]
    assert labels == {
        "_9lives": "cat",
        "exported___name__": "n",
        "exported___x": "y",
        "exported_a_b": "dash",
        "a_b": "plain",
        "exported_alertname": "Mine",
        "exported_direction": "north",
        "exported_job": "old",
        "series_job": 'a"b\\\n{{ $x }}',
        "lone": "\\ud800",
        "nul": "a\0\r",
        "exported_page_link": "javascript:0",
        "exported_page_return": "true",
        "partition": "7",
        "exported_series_job": "s",
        "exported_severity": "low",
        "exported_stream": "s",
        "exported_topic": "t",
        "_": "ü",
        "exported___": "$1",
    }


def test_a_series_changes_only_with_an_alert_or_the_address_and_says_which_is_a_return():
    status, scrape = watched()
    shard = changed(status, {"load": RISE})
    (first,) = scrape(ALERT)
    feed(shard, {"load": 150 + NOISE[60:]})
    assert scrape(ALERT) == [first]
    status.desk.address = "https://moved"
    assert scrape(ALERT)[0].labels == first.labels | {"page_link": "https://moved/?stream=load"}
    feed(shard, {"load": 100 + NOISE})
    (second,) = scrape(ALERT)
    assert "page_return" not in first.labels
    assert (second.labels["page_return"], second.labels["direction"]) == ("true", "down")


def test_a_snapshot_keeps_the_page_and_an_older_one_only_the_time():
    status, scrape = watched()
    shard = changed(status, {"load": RISE})
    before, end = (scrape(ALERT), scrape(TIME)), shard.position
    saved = shard.pipeline.save(end, "log")
    older = saved._replace(header=msgspec.structs.replace(saved.header, changes=Kept()))
    for snapshot, alerts in ((saved, before[0]), (older, [])):
        status, scrape = watched()
        Shard(shard.source, status, snapshot, end, end)
        assert (scrape(ALERT), scrape(TIME)) == (alerts, before[1])


def test_an_alert_that_paged_nobody_is_not_exported():
    status, scrape = watched(pages={"max_age": "1h"})
    assert changed(status, {"load": RISE}).pending.alerts
    assert (scrape(ALERT), scrape(TIME)[0].value) == ([], 0)


def test_the_cap_holds_and_a_key_in_two_partitions_has_one_alert():
    status, scrape = watched(metrics={"max_streams": 3})
    changed(status, {"first": RISE, "second": RISE, "both": RISE})
    changed(status, {"both": RISE}, partition=1)
    times = {each.labels["stream"]: each.value for each in scrape(ALERT)}
    assert (len(scrape(ALERT)), set(times)) == (2, {"second", "both"})
    assert times["both"] == max(each.value for each in scrape(TIME))
    assert len(scrape("last_change_observed")) == 3


def test_a_busy_pipeline_gives_no_time_ahead_of_its_alert(monkeypatch):
    monkeypatch.setattr(pipeline, "_SCRAPE_WAIT_SECONDS", 0.01)
    status, scrape = watched()
    shard = changed(status, {"load": RISE})
    before = scrape(ALERT), scrape(TIME)
    feed(shard, {"load": 300 + NOISE, "new": RISE})
    shard.pipeline.overview()  # The scrape's first look finds it free.
    with shard.pipeline.reading():
        assert (scrape(ALERT), scrape(TIME)) == before
    assert len(scrape(ALERT)) == len(scrape(TIME)) == 2
