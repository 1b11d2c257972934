"""Real servers with Prometheus's query API on loopback, and `FakePrometheus` for quick tests.

Each is used in a `with` block, and `stop` and `start` keep its port and its data. Series are given
as `{key: (times, values)}`, with times in seconds. A key is written as a stream's is,
`name{label="value"}`, or is a tuple of (label, value) pairs.
"""

import json
import ssl
import struct
import subprocess
import urllib.parse
import urllib.request
from base64 import b64encode
from pathlib import Path

import numpy as np
import snappy
import yaml

from tests.servers.fake_prometheus import STALE, FakePrometheus, fault, labels_of, milliseconds
from tests.servers.processes import free_ports, require, wait_for

__all__ = ["STALE", "FakePrometheus", "NodeExporter", "Prometheus", "VictoriaMetrics", "fault"]

LOGIN = "ann", "hush-hush"
"""What a `Prometheus` with `login=True` asks for."""
_LOGIN_HASH = "$2b$04$p6n9AaVu.tUnXmW/6jOt2eUGLkB8S4f8m5Thb7XgQ1nAvOqZXyaVy"
_STALE_BITS = struct.pack("<Q", 0x7FF0000000000002)


class _Program:
    _ready = "/"

    def __init__(self, directory, prefix="", certificate=None, login=False):
        self.directory = Path(directory)
        self.directory.mkdir(parents=True, exist_ok=True)
        (self.port,) = free_ports(1)
        self.address = f"127.0.0.1:{self.port}"
        self.url = f"{'https' if certificate else 'http'}://{self.address}{prefix}"
        self.process, self._command = None, []
        self._log = self.directory / f"{type(self).__name__}.log"
        trust = ssl.create_default_context(cafile=certificate[0]) if certificate else None
        self._opener = urllib.request.build_opener(
            urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=trust)
        )
        if login:
            basic = b64encode(":".join(LOGIN).encode()).decode()
            self._opener.addheaders = [("Authorization", f"Basic {basic}")]

    def __enter__(self):
        try:
            self.start()
        except BaseException:
            self.stop()
            raise
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        with self._log.open("a") as log:
            self.process = subprocess.Popen(self._command, stdout=log, stderr=log)
        wait_for(self._is_ready, self._command[0], pause=0.02)

    def _is_ready(self):
        assert self.process.poll() is None, self._log.read_text()
        try:
            self.fetch(self._ready)
        except OSError:
            return False
        return True

    def stop(self):
        if process := self.process:
            self.process = None
            process.terminate()
            try:
                process.wait(30)
            finally:
                process.kill()

    def fetch(self, path, body=None, headers=()):
        request = urllib.request.Request(self.url + path, body, dict(headers))
        with self._opener.open(request, timeout=60) as answer:
            return answer.read()


class _Store(_Program):
    def write(self, series):
        """By remote write. Prometheus takes a series' samples in order, and none an hour old.

        A value may be `STALE`, or a native histogram as (count, sum).
        """
        message = b"".join(_field(1, _series(key, *each)) for key, each in series.items())
        headers = {"Content-Encoding": "snappy", "Content-Type": "application/x-protobuf"}
        self.fetch("/api/v1/write", snappy.compress(message), headers)

    def query(self, expression, **more):
        """The result of an instant query."""
        body = urllib.parse.urlencode({"query": expression} | more).encode()
        return json.loads(self.fetch("/api/v1/query", body))["data"]["result"]


class Prometheus(_Store):
    """`series` are backfilled, however old. `targets` are addresses to scrape, as job `node`.

    `certificate` is a pair of files, and `config` goes over the top of prometheus.yml.
    """

    _ready = "/-/ready"

    def __init__(
        self,
        directory,
        series=None,
        *,
        targets=(),
        scrape_interval="1s",
        prefix="",
        certificate=None,
        login=False,
        config=(),
        flags=(),
    ):
        super().__init__(directory, prefix, certificate, login)
        job = {"job_name": "node", "static_configs": [{"targets": list(targets)}]}
        own = {"global": {"scrape_interval": scrape_interval}, "scrape_configs": [job]}
        web = {"basic_auth_users": {LOGIN[0]: _LOGIN_HASH}} if login else {}
        if certificate:
            files = zip(("cert_file", "key_file"), map(str, certificate), strict=True)
            web["tls_server_config"] = dict(files)
        (self.directory / "prometheus.yml").write_text(yaml.safe_dump(own | dict(config)))
        (self.directory / "web.yml").write_text(yaml.safe_dump(web))
        self._command = [
            require("prometheus"),
            f"--config.file={self.directory / 'prometheus.yml'}",
            f"--web.config.file={self.directory / 'web.yml'}",
            f"--web.listen-address={self.address}",
            f"--web.route-prefix={prefix or '/'}",
            "--web.enable-remote-write-receiver",
            f"--storage.tsdb.path={self.directory / 'series'}",
            "--storage.tsdb.retention.time=50y",
            *flags,
        ]
        if series:
            self._backfill(series)

    def _backfill(self, series):
        path = self.directory / "backfill.txt"
        with path.open("w", encoding="utf-8", newline="") as file:
            for key, (times, values) in series.items():
                head = _exposed(labels_of(key))
                # promtool cuts off what is under a millisecond, and a float may fall just short.
                seconds = ((milliseconds(times) + 0.25) / 1000).tolist()
                rows = zip(np.asarray(values, float).tolist(), seconds, strict=True)
                file.writelines(f"{head} {value!r} {time:.5f}\n" for value, time in rows)
            file.write("# EOF\n")
        command = [require("promtool"), "tsdb", "create-blocks-from", "--max-block-duration=2000h"]
        command += ["openmetrics", path, self.directory / "series"]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        path.unlink()


class VictoriaMetrics(_Store):
    """It hides the last 30 s, unless `flags` has a smaller `-search.latencyOffset`."""

    _ready = "/health"

    def __init__(self, directory, series=None, *, flags=()):
        super().__init__(directory)
        self._first = series
        self._command = [
            require("victoria-metrics"),
            f"-httpListenAddr={self.address}",
            f"-storageDataPath={self.directory / 'victoria'}",
            "-retentionPeriod=50y",
            "-memory.allowedBytes=256MB",
            *flags,
        ]

    def start(self):
        super().start()
        if series := self._first:
            self._first = None
            self.write(series)

    def write(self, series):
        """The samples may be of any age, and can be read when it returns."""
        super().write(series)
        self.fetch("/internal/force_flush")


class NodeExporter(_Program):
    """Give its `address` to a `Prometheus` as a target. It also exports the metrics in `text`."""

    def __init__(self, directory, text="", collectors=("cpu", "loadavg", "meminfo", "stat")):
        super().__init__(directory)
        (self.directory / "own.prom").write_text(text)
        self._command = [
            require("prometheus-node-exporter", "node_exporter"),
            f"--web.listen-address={self.address}",
            "--collector.disable-defaults",
            f"--collector.textfile.directory={self.directory}",
            *(f"--collector.{each}" for each in ("textfile", *collectors)),
        ]


def _exposed(labels):
    escapes = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n"})
    name = labels.pop("__name__")
    pairs = ",".join(f'{label}="{value.translate(escapes)}"' for label, value in labels.items())
    return f"{name}{{{pairs}}}" if pairs else name


def _varint(number):
    groups = [number >> shift & 127 for shift in range(0, number.bit_length() or 1, 7)]
    return bytes([*(group | 128 for group in groups[:-1]), groups[-1]])


def _field(number, content):
    return bytes([number << 3 | 2]) + _varint(len(content)) + content


def _series(key, times, values):
    parts = [
        _field(1, _field(1, name.encode()) + _field(2, value.encode()))
        for name, value in sorted(labels_of(key).items())
    ]
    for time, value in zip(milliseconds(times).tolist(), values, strict=True):
        if isinstance(value, tuple):
            count, total = value
            fields = [b"\x08", _varint(count), b"\x19", struct.pack("<d", total)]
            parts.append(_field(4, b"".join([*fields, b"\x30", fields[1], b"\x78", _varint(time)])))
            continue
        bits = _STALE_BITS if value == STALE else struct.pack("<d", value)
        parts.append(_field(2, b"\x09" + bits + b"\x10" + _varint(time)))
    return b"".join(parts)
