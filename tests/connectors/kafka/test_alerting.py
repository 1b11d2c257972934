"""The whole way: Kafka, the service, Prometheus with the shipped rules, Alertmanager, a webhook."""

from pathlib import Path

import numpy as np
import yaml

from tests.servers.alertmanager import Alertmanager
from tests.servers.deployment import EPOCH, encode
from tests.servers.processes import needs_servers, wait_for
from tests.servers.prometheus import Prometheus

pytestmark = needs_servers

DEPLOY = Path(__file__).parents[3] / "deploy"
KEY = 'cpu "a"\nb\\'


def test_a_shift_in_kafka_calls_the_webhook(deployment, tmp_path):
    noise = np.random.default_rng(0).normal(size=(400, 2))

    def produce(ticks, shift):
        for tick in ticks:
            for key, value in zip((KEY, "steady"), noise[tick] + [shift, 0], strict=True):
                deployment.send(key.encode(), encode(key, value, EPOCH + tick))
        deployment.flush()

    produce(range(300), 0)
    worker, alertmanager = deployment.start(), Alertmanager(tmp_path / "alerts")
    # The shipped files, with loopback addresses and shorter waits.
    alertmanager.config = yaml.safe_load((DEPLOY / "alertmanager/alertmanager.yml").read_text())
    alertmanager.config["route"]["group_wait"] = "0s"
    alertmanager.config["receivers"][0]["webhook_configs"][0]["url"] = alertmanager.hook.url
    config = {
        "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
        "rule_files": [str(DEPLOY / "prometheus/rules.yml")],
        "alerting": {"alertmanagers": [{"static_configs": [{"targets": [alertmanager.address]}]}]},
        "scrape_configs": [
            {"job_name": "streamreg", "static_configs": [{"targets": [worker.address]}]}
        ],
    }
    with alertmanager, Prometheus(tmp_path / "series", config=config) as prometheus:
        query, calls = prometheus.query, alertmanager.hook.calls
        wait_for(lambda: len(query("streamreg_stream_regime")) == 2, "a scrape of both streams")
        assert not query("ALERTS{alertname='StreamregRegimeShift'}")
        assert not calls

        produce(range(300, 400), 8)
        wait_for(lambda: calls, "the webhook")

    (alert,) = calls[0].body["alerts"]
    assert alert["status"] == "firing"
    assert alert["labels"]["alertname"] == "StreamregRegimeShift"
    assert alert["labels"]["stream"] == KEY
    assert (alert["labels"]["job"], alert["labels"]["direction"]) == ("streamreg", "up")
    assert " up from " in alert["annotations"]["summary"]
    assert alert["annotations"]["link"].startswith(f"http://{worker.address}/?stream=cpu")
