"""Real producers, set up as the manual says, on a real broker: `make test-producers`.

Go builds Telegraf and a collector on first use, which takes too long for CI.
"""

import hashlib
import json
import os
import shutil
import subprocess
import urllib.request
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
import pytest
import yaml

from streamreg.live.labels import split_labels
from tests.connectors.feeds import otlp_messages as otlp
from tests.connectors.feeds.helpers import snippet
from tests.servers.broker import Broker
from tests.servers.deployment import Deployment
from tests.servers.processes import cache_directory, free_ports, listening, require, wait_for
from tests.servers.service import samples

pytestmark = pytest.mark.timeout(1800)

TELEGRAF = "github.com/influxdata/telegraf/cmd/telegraf@v1.37.2"
PLUGINS = "custom,inputs.cpu,inputs.mem,inputs.net,inputs.mock,outputs.kafka,outputs.file"
PLUGINS += ",serializers.influx,serializers.json"
COLLECTOR = Path(__file__).with_name("collector")
ODD_TAGS = {"path": r"C:\temp\new dir", "list": 'a,b="c"', "room": "居間"}


def built(name, recipe, build):
    home = cache_directory() / f"{name}-{hashlib.sha256(recipe.encode()).hexdigest()[:12]}"
    if not (home / name).exists():
        require("go")
        home.mkdir(exist_ok=True)
        build(home)
    return home / name


@pytest.fixture(scope="module")
def telegraf():
    def build(home):
        command = ["go", "install", "-tags", PLUGINS, TELEGRAF]
        subprocess.run(command, env=os.environ | {"GOBIN": str(home)}, check=True)

    return built("telegraf", TELEGRAF + PLUGINS, build)


@pytest.fixture(scope="module")
def collector():
    def build(home):
        shutil.copytree(COLLECTOR, home, dirs_exist_ok=True)
        subprocess.run(["go", "build", "-mod=mod", "-o", "otelcol", "."], cwd=home, check=True)

    return built(
        "otelcol", "".join(each.read_text() for each in sorted(COLLECTOR.iterdir())), build
    )


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    with Broker(tmp_path_factory.mktemp("broker")) as running:
        yield running


@pytest.fixture
def deployment(broker, tmp_path):
    with closing(Deployment(broker, tmp_path, partitions=3)) as made:
        yield made


@contextmanager
def running(program, config, text):
    config.write_text(text)
    with config.with_suffix(".log").open("wb") as log:
        process = subprocess.Popen([program, "--config", config], stdout=log, stderr=log)
    try:
        yield
    finally:
        process.terminate()
        process.wait()


def streams(worker):
    """Each stream's key, once for each partition that it is in."""
    found = samples(worker.get("/metrics")[1])
    return sorted(each.labels["stream"] for each in found if each.name == "streamreg_stream_regime")


def telegraf_settings(deployment, more="", keyed=True):
    output = snippet("Telegraf").replace("127.0.0.1:9092", deployment.broker.address)
    output = output.replace('"telegraf"', f'"{deployment.topic}"')
    tags = "".join(f"{name} = {json.dumps(value)}\n" for name, value in ODD_TAGS.items())
    return f"""
        [agent]
        interval = "100ms"
        flush_interval = "200ms"
        precision = "1ms"
        hostname = "web 1"
        [[inputs.cpu]]
        [[inputs.mem]]
        [[inputs.net]]
        [[inputs.mock]]
        metric_name = "my odd,name"
        constant = [
            {{name = "a b=c", value = 3}}, {{name = "on", value = true}},
            {{name = "text", value = "x=1,\\"y\\"\\n\\\\"}},
        ]
        [inputs.mock.tags]
        {tags}
        {output if keyed else output.replace('routing_tag = "host"', "")}
        {more}
    """


@pytest.mark.parametrize(
    "more",
    [
        'compression_codec = 2\ndata_format = "influx"',
        'compression_codec = 4\nversion = "2.5.0"\n'
        'data_format = "json"\njson_timestamp_units = "1ms"',
    ],
    ids=["line protocol in snappy", "JSON in zstd"],
)
def test_telegraf(telegraf, deployment, tmp_path, more):
    copy = tmp_path / "copy.jsonl"
    more += f'\n[[outputs.file]]\nfiles = ["{copy}"]\ndata_format = "json"'
    worker = deployment.start()
    with running(telegraf, tmp_path / "telegraf.conf", telegraf_settings(deployment, more)):
        worker.until(lambda: worker.metric("records_total") > 300, "Telegraf's metrics")
    deployment.drain(worker)
    sent = [json.loads(line)["fields"].values() for line in copy.read_text().splitlines()]
    numbers = sum(not isinstance(value, str) for fields in sent for value in fields)
    worker.until(
        lambda: (
            worker.metric("observations_total") + worker.metric("out_of_order_total") == numbers
        ),
        "every number",
    )
    assert worker.metric("out_of_order_total") < numbers / 20
    assert deployment.dead_letters() == []
    keys = streams(worker)
    assert len(keys) == len(set(keys))
    assert 'cpu_usage_idle{cpu="cpu0",host="web 1"}' in keys
    odd = dict(split_labels(key) for key in keys if key.startswith("my_odd"))
    assert odd == dict.fromkeys(
        ["my_odd_name_a_b_c", "my_odd_name_on"], ODD_TAGS | {"host": "web 1"}
    )
    assert "two streams" not in worker.log


def test_telegraf_with_no_key_is_told_its_setting(telegraf, deployment, tmp_path):
    worker = deployment.start()
    with running(telegraf, tmp_path / "telegraf.conf", telegraf_settings(deployment, keyed=False)):
        worker.until_logged('ERROR .* routing_tag = "host"')


@contextmanager
def collecting(collector, deployment, directory, encoding, keyed=True):
    """Gives a function that posts a request to the collector."""
    (port,) = free_ports(1)
    settings = yaml.safe_load(snippet("OpenTelemetry"))
    exporter = settings["exporters"]["kafka"]
    exporter["brokers"] = [deployment.broker.address]
    exporter["metrics"] = {"topic": deployment.topic, "encoding": encoding}
    exporter["sending_queue"] = {"enabled": False}
    if not keyed:
        del exporter["partition_metrics_by_resource_attributes"]
    settings["receivers"] = {"otlp": {"protocols": {"http": {"endpoint": f"127.0.0.1:{port}"}}}}
    settings["service"] = {
        "telemetry": {"metrics": {"level": "none"}},
        "pipelines": {"metrics": {"receivers": ["otlp"], "exporters": ["kafka"]}},
    }
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    url, headers = f"http://127.0.0.1:{port}/v1/metrics", {"Content-Type": "application/x-protobuf"}
    with running(collector, directory / "collector.yaml", yaml.safe_dump(settings)):
        wait_for(lambda: listening(port), "the collector")
        yield lambda each: direct.open(urllib.request.Request(url, otlp.as_protobuf(each), headers))


@pytest.mark.parametrize("encoding", ["otlp_proto", "otlp_json"])
def test_the_collector(collector, deployment, tmp_path, encoding):
    steps = np.random.default_rng(0).poisson(np.repeat([[500] * 4, [500] * 3 + [900]], 100, axis=0))
    with collecting(collector, deployment, tmp_path, encoding) as post:
        for tick, totals in enumerate(steps.cumsum(axis=0).tolist()):
            points = (otlp.point(total, None, otlp.TIME + 10 * tick) for total in totals)
            requests = [
                otlp.request(otlp.total("http.requests", point), resource={"host.name": f"h{n}"})
                for n, point in enumerate(points)
            ]
            post(otlp.batch(*requests)).close()
    worker = deployment.start()
    deployment.drain(worker)
    assert streams(worker) == [f'http_requests{{host_name="h{n}"}}' for n in range(4)]
    (alert,) = deployment.alerts()
    assert (alert["labels"], alert["change_index"]) == ({"host_name": "h3"}, 100)
    assert (alert["expected"], alert["observed"]) == pytest.approx((50, 90), rel=0.05)


def test_the_collector_with_no_key_is_told_its_setting(collector, deployment, tmp_path):
    worker = deployment.start()
    with collecting(collector, deployment, tmp_path, "otlp_proto", keyed=False) as post:
        for tick in range(100):
            post(otlp.fleet(4, otlp.TIME + tick)).close()
    worker.until_logged("ERROR .* partition_metrics_by_resource_attributes")
