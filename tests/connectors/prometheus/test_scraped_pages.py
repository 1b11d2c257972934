"""The shipped rule's pages, through a real Prometheus and a real Alertmanager."""

import json
import urllib.request
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import pytest
import yaml

from streamreg_connectors.processing.settings import ServiceSettings
from streamreg_connectors.processing.shard import Shard
from streamreg_connectors.processing.status import Status
from streamreg_connectors.prometheus.server import serve_metrics
from tests.connectors.prometheus.helpers import HOSTILE, RISE, changed
from tests.servers.alertmanager import Alertmanager
from tests.servers.processes import wait_for
from tests.servers.prometheus import Prometheus
from tests.servers.registry import make_certificate

pytestmark = [pytest.mark.kafka, pytest.mark.xdist_group("scraped pages")]

DEPLOY = Path(__file__).parents[3] / "deploy"
WEB = 'load{instance="web:9100",job="node",mode="idle",namespace="shop"}'
DATABASE = 'load{instance="db:9100",job="node"}'
BARE = 'cpu "a"\nb\\ {{ .Labels }}'
ROUTES = [
    {"receiver": "database", "matchers": ['instance="db:9100"']},
    {"receiver": "node", "matchers": ['job="node"']},
]
TOPICS = "plain", "honoured"
SHIFT = {"alertname": "StreamregRegimeShift"}


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    """Each topic has its own job: one with a basic login, and one with a token and `honor_labels`.

    The first has a second worker, with no partition. Every worker has labels that no other has.
    """
    folder = tmp_path_factory.mktemp("scraped")
    certificate, key = make_certificate(folder, "port")
    metrics = {"port": 0, "username": "ann", "password": "hush", "token": "t0ken"}
    metrics["tls"] = {"certificate_file": certificate, "key_file": key}
    with ExitStack() as stack:
        workers = [Status(ServiceSettings(metrics=metrics)) for _ in range(3)]
        targets = [
            {
                "targets": [f"127.0.0.1:{stack.enter_context(serve_metrics(each)).port}"],
                "labels": {"namespace": "monitoring", "pod": f"streamreg-{n}", "zone": str(n)},
            }
            for n, each in enumerate(workers)
        ]
        streams = dict.fromkeys((WEB, DATABASE, BARE, HOSTILE), RISE)
        shards = [changed(workers[n], streams, topic) for n, topic in enumerate(TOPICS)]
        login = {"basic_auth": {"username": "ann", "password": "hush"}}
        token = {"authorization": {"credentials": "t0ken"}, "honor_labels": True}
        jobs = [
            {"job_name": "plain", "static_configs": targets[::2], **login},
            {"job_name": "honoured", "static_configs": targets[1:2], **token},
            {"job_name": "stranger", "static_configs": targets[:1]},
        ]
        secure = {"scheme": "https", "tls_config": {"ca_file": str(certificate)}}
        alertmanager = Alertmanager(folder / "alertmanager", ROUTES)
        shipped = yaml.safe_load((DEPLOY / "alertmanager/alertmanager.yml").read_text())
        alertmanager.config["inhibit_rules"] = shipped["inhibit_rules"]
        stack.enter_context(alertmanager)
        # The shipped rules, looking more often for the worker that was seen first.
        rules = (DEPLOY / "prometheus/rules.yml").read_text()
        (folder / "rules.yml").write_text(rules.replace("[5m:15s]", "[5m:250ms]"))
        receivers = [{"static_configs": [{"targets": [alertmanager.address]}]}]
        config = {
            "global": {"scrape_interval": "500ms", "evaluation_interval": "500ms"},
            "rule_files": [str(folder / "rules.yml")],
            "alerting": {"alertmanagers": receivers},
            "scrape_configs": [job | secure for job in jobs],
        }
        prometheus = stack.enter_context(Prometheus(folder / "prometheus", config=config))
        wait_for(lambda: len(alertmanager.hook.alerts(**SHIFT)) >= 8, "a page for each stream")
        yield SimpleNamespace(
            workers=workers, shards=shards, prometheus=prometheus, alertmanager=alertmanager
        )


def page(stack, receiver, topic, key):
    (found,) = stack.alertmanager.hook.alerts(f"/{receiver}", topic=topic, stream=key, **SHIFT)
    return found


def test_prometheus_scrapes_over_tls_with_either_login_and_not_without(stack):
    def scraped():
        found = stack.prometheus.query("up")
        return len(found) == 4 and sorted((x["metric"]["job"], x["value"][1]) for x in found)

    expected = [("honoured", "1"), ("plain", "1"), ("plain", "1"), ("stranger", "0")]
    assert wait_for(scraped, "a scrape of each target") == expected


@pytest.mark.parametrize("topic", TOPICS)
def test_a_page_says_what_changed_and_goes_by_the_series_own_labels(stack, topic):
    place = TOPICS.index(topic)
    alert, found = stack.shards[place].pending.alerts[0], page(stack, "node", topic, WEB)
    assert found["labels"] == SHIFT | {
        "severity": "warning",
        "topic": topic,
        "stream": WEB,
        "metric": "load",
        "alert_id": alert.id,
        "change": "level",
        "direction": "up",
        "job": "node",
        "instance": "web:9100",
        "namespace": "shop",
        "mode": "idle",
        "zone": str(place),
    }
    words, since = found["annotations"], "2020-09-13 15:46:40 UTC"
    assert words["summary"] == f"{WEB} up 50%, from 100 to 150, since {since}"
    figures = float(words["expected"]), float(words["observed"])
    assert figures == pytest.approx((alert.expected, alert.observed))
    assert (words["id"], words["since"]) == (alert.id, since)
    assert words["link"].startswith(f"{stack.workers[place].desk.address}/?stream=load%7B")
    assert page(stack, "database", topic, DATABASE)["labels"]["job"] == "node"


@pytest.mark.parametrize("topic", TOPICS)
def test_hostile_text_stays_text(stack, topic):
    bare, hostile = (page(stack, "default", topic, key) for key in (BARE, HOSTILE))
    assert bare["labels"]["job"] == topic
    assert not {"instance", "pod", "namespace"} & bare["labels"].keys()
    assert "{{ .Labels }} up 50%" in bare["annotations"]["summary"]
    expected = {
        "job": 'a"b\\\n{{ $x }}',
        "nul": "a\0\r",
        "lone": "\\ud800",
        "severity": "warning",
        "exported_severity": "low",
        "exported_alertname": "Mine",
        "exported_job": "old",
        "exported___": "$1",
    }
    assert expected.items() <= hostile["labels"].items()
    assert hostile["annotations"]["link"].startswith("https://127.0.0.1:")


def test_a_partition_that_moves_pages_nobody_again(stack):
    prometheus, shard = stack.prometheus, stack.shards[0]

    def rule():
        (group,) = json.loads(prometheus.fetch("/api/v1/rules"))["data"]["groups"]
        assert not [each["lastError"] for each in group["rules"] if each["health"] == "err"]
        return group["rules"][0]

    def settle(count):
        query = 'streamreg_stream_last_alert_timestamp_seconds{job="plain"}'
        wait_for(lambda: len(prometheus.query(query)) == count, f"{count} series")
        for _ in range(2):
            last = rule()["lastEvaluation"]
            wait_for(lambda last=last: rule()["lastEvaluation"] != last, "an evaluation")
        return {(str(each["labels"]), each["activeAt"]) for each in rule()["alerts"]}

    before, end = settle(4), shard.position
    Shard(shard.source, stack.workers[2], shard.pipeline.save(end, "log"), end, end)
    assert settle(8) == before
    shard.close()
    assert settle(4) == before
    sent = [stack.alertmanager.hook.alerts(topic=topic, **SHIFT) for topic in TOPICS]
    assert (len(before), *map(len, sent)) == (8, 4, 4)


def test_a_flapping_stream_silences_its_pages_and_no_others(stack):
    def alert(name, stream, **more):
        return {"labels": {"alertname": f"Streamreg{name}", "topic": "f", "stream": stream} | more}

    alerts = [
        alert("Flapping", "own", job="node"),
        alert("Flapping", "bare", job="streamreg"),
        alert("RegimeShift", "own", job="node", case="its own job"),
        alert("RegimeShift", "bare", job="streamreg", case="scraped"),
        alert("RegimeShift", "bare", case="pushed"),
        alert("RegimeShift", "bare", job="staging", case="another service"),
        alert("RegimeShift", "calm", case="another stream"),
    ]
    url, headers = f"{stack.alertmanager.url}/api/v2/alerts", {"Content-Type": "application/json"}
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    direct.open(urllib.request.Request(url, json.dumps(alerts).encode(), headers)).close()

    def silenced():
        found = stack.alertmanager.active(topic="f", **SHIFT)
        cases = {each["labels"]["case"] for each in found if each["status"]["inhibitedBy"]}
        return len(cases) >= 3 and cases

    assert wait_for(silenced, "the inhibitions") == {"its own job", "scraped", "pushed"}
