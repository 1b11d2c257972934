"""The whole way: Kafka, the service, Prometheus with the shipped rules, Alertmanager, a webhook."""

import json
import subprocess
import threading
from contextlib import ExitStack
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import numpy as np
import yaml

from tests.servers.deployment import EPOCH, encode
from tests.servers.processes import free_ports, listening, needs_servers, require, wait_for
from tests.servers.service import get

pytestmark = needs_servers

DEPLOY = Path(__file__).parents[3] / "deploy"
KEY = 'cpu "a"\nb\\'


def start_webhook(stack, calls):
    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            calls.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(200)
            self.end_headers()

    server = stack.enter_context(HTTPServer(("127.0.0.1", 0), Handler))
    threading.Thread(target=server.serve_forever, daemon=True).start()
    stack.callback(server.shutdown)
    return f"http://127.0.0.1:{server.server_port}/"


def start_server(stack, directory, program, config, *flags):
    (port,) = free_ports(1)
    path = directory / f"{Path(program).name}.yml"
    path.write_text(yaml.safe_dump(config))
    command = [program, f"--config.file={path}", f"--web.listen-address=127.0.0.1:{port}", *flags]
    process = stack.enter_context(subprocess.Popen(command))
    stack.callback(process.kill)
    wait_for(lambda: listening(port), program)
    return f"127.0.0.1:{port}"


def test_a_shift_in_kafka_calls_the_webhook(deployment, tmp_path):
    programs = require("prometheus"), require("prometheus-alertmanager", "alertmanager")
    noise = np.random.default_rng(0).normal(size=(400, 2))

    def produce(ticks, shift):
        for tick in ticks:
            for key, value in zip((KEY, "steady"), noise[tick] + [shift, 0], strict=True):
                deployment.send(key.encode(), encode(key, value, EPOCH + tick))
        deployment.flush()

    produce(range(300), 0)
    worker, calls = deployment.start(), []
    with ExitStack() as stack:
        # The shipped files, with loopback addresses and shorter waits.
        routing = yaml.safe_load((DEPLOY / "alertmanager/alertmanager.yml").read_text())
        routing["route"]["group_wait"] = "0s"
        routing["receivers"][0]["webhook_configs"][0]["url"] = start_webhook(stack, calls)
        flags = f"--storage.path={tmp_path / 'alerts'}", "--cluster.listen-address="
        alertmanager = start_server(stack, tmp_path, programs[1], routing, *flags)
        config = {
            "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
            "rule_files": [str(DEPLOY / "prometheus/rules.yml")],
            "alerting": {"alertmanagers": [{"static_configs": [{"targets": [alertmanager]}]}]},
            "scrape_configs": [
                {"job_name": "streamreg", "static_configs": [{"targets": [worker.address]}]}
            ],
        }
        storage = f"--storage.tsdb.path={tmp_path / 'series'}"
        prometheus = start_server(stack, tmp_path, programs[0], config, storage)

        def query(expression):
            code, text = get(f"http://{prometheus}/api/v1/query?query={expression}")
            return json.loads(text)["data"]["result"] if code == 200 else []

        wait_for(lambda: len(query("streamreg_stream_regime")) == 2, "a scrape of both streams")
        assert not query("ALERTS{alertname='StreamregRegimeShift'}")
        assert not calls

        produce(range(300, 400), 8)
        wait_for(lambda: calls, "the webhook")

    (alert,) = calls[0]["alerts"]
    assert alert["status"] == "firing"
    assert alert["labels"]["alertname"] == "StreamregRegimeShift"
    assert alert["labels"]["stream"] == KEY
