"""A real Alertmanager, and a webhook that records what it is sent. Both listen on loopback."""

import json
import socket
import subprocess
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import NamedTuple

import yaml

from tests.servers.processes import free_ports, listening, require, wait_for
from tests.servers.service import get


class Call(NamedTuple):
    path: str
    headers: object
    body: object
    status: int
    """What it was answered."""
    peer: int
    """The port that it came from, which tells connections apart."""


class Webhook:
    """`answer(body)` gives the status of each reply, or the status and its headers."""

    def __init__(self, answer=lambda body: 200):
        self.answer, self.calls = answer, []
        (self.port,) = free_ports(1)
        self.url = f"http://127.0.0.1:{self.port}"
        self._server, self._connections = None, []

    @property
    def bodies(self):
        """Those that it accepted."""
        return [call.body for call in list(self.calls) if call.status < 300]

    def alerts(self, path=None, status=None, **labels):
        """What Alertmanager has notified it of, in order."""
        calls = [call for call in list(self.calls) if path in (None, call.path)]
        return [
            alert
            for call in calls
            for alert in call.body["alerts"]
            if status in (None, alert["status"]) and labels.items() <= alert["labels"].items()
        ]

    def start(self):
        hook = self

        class Handler(BaseHTTPRequestHandler):
            protocol_version = "HTTP/1.1"

            def setup(self):
                super().setup()
                hook._connections.append(self.connection)

            def handle(self):
                with suppress(ConnectionError):
                    super().handle()

            def do_POST(self):
                body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                answer = hook.answer(body)
                status, headers = answer if isinstance(answer, tuple) else (answer, {})
                call = Call(self.path, self.headers, body, status, self.client_address[1])
                hook.calls.append(call)
                self.send_response_only(status)
                for name, value in {"Content-Length": "0", **headers}.items():
                    self.send_header(name, value)
                self.end_headers()

        self._server = ThreadingHTTPServer(("127.0.0.1", self.port), Handler)
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def stop(self):
        """It can be started again, on the same port."""
        if server := self._server:
            self._server = None
            server.shutdown()
            while self._connections:
                with suppress(OSError):
                    self._connections.pop().shutdown(socket.SHUT_RDWR)
            server.server_close()

    __enter__ = start

    def __exit__(self, *error):
        self.stop()


class Alertmanager:
    """It notifies `self.hook` at /RECEIVER: the `receiver` of one of `routes`, or `default`.

    Each alert is a group of its own. `route` overrides that, and the short waits.
    """

    def __init__(self, directory, routes=(), **route):
        self.hook, self._directory, self._process = Webhook(), Path(directory), None
        (self.port,) = free_ports(1)
        self.address = f"127.0.0.1:{self.port}"
        self.url = f"http://{self.address}"
        top = {"receiver": "default", "group_by": ["..."], "routes": list(routes)}
        self.config = {
            "route": top | {"group_wait": "0s", "group_interval": "200ms"} | route,
            "receivers": [
                {"name": name, "webhook_configs": [{"url": f"{self.hook.url}/{name}"}]}
                for name in sorted({"default", *(each["receiver"] for each in routes)})
            ],
        }

    def active(self, **labels):
        """The alerts that it holds as firing."""
        code, text = get(f"{self.url}/api/v2/alerts")
        assert code == 200, text
        return [each for each in json.loads(text) if labels.items() <= each["labels"].items()]

    def start(self):
        self._directory.mkdir(parents=True, exist_ok=True)
        path = self._directory / "alertmanager.yml"
        path.write_text(yaml.safe_dump(self.config))
        command = [
            require("prometheus-alertmanager", "alertmanager"),
            f"--config.file={path}",
            f"--storage.path={self._directory / 'alertmanager'}",
            f"--web.listen-address={self.address}",
            "--cluster.listen-address=",
            "--log.level=warn",
        ]
        self._process = subprocess.Popen(command)
        wait_for(lambda: listening(self.port), "Alertmanager")

    def stop(self):
        """It forgets its alerts. It can be started again, on the same port."""
        if self._process:
            self._process.kill()
            self._process.wait()

    def __enter__(self):
        self.hook.start()
        try:
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *error):
        self.stop()
        self.hook.stop()
