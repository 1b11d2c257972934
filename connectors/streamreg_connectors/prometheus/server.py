"""The HTTP server: the live page, `/metrics`, `/healthz` and `/readyz`."""

import logging
import socket
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from socketserver import ThreadingMixIn
from typing import Any
from wsgiref.simple_server import WSGIRequestHandler, WSGIServer
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from prometheus_client import CollectorRegistry, ProcessCollector, make_wsgi_app

from streamreg_connectors.livepage.app import live_page
from streamreg_connectors.processing.errors import SetupError
from streamreg_connectors.processing.status import Status
from streamreg_connectors.prometheus.collector import ServiceCollector

log = logging.getLogger(__name__)


class _Handler(WSGIRequestHandler):
    timeout = 30  # Or a silent client would keep its thread for ever.

    def log_message(self, format: str, *args: Any) -> None:
        """Scrapes and probes would drown the log."""


class _Server(ThreadingMixIn, WSGIServer):
    daemon_threads = True

    def __init__(self, host: str, port: int) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        super().__init__((host, port), _Handler)

    def handle_error(self, request: Any, client_address: Any) -> None:
        log.debug("a request from %s failed", client_address, exc_info=True)


def _application(status: Status) -> WSGIApplication:
    registry = CollectorRegistry()
    registry.register(ServiceCollector(status))
    ProcessCollector(registry=registry)
    metrics: WSGIApplication = make_wsgi_app(registry)
    page = live_page(status)
    checks = {"/healthz": status.unhealthy, "/readyz": status.unready}

    def application(environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        path = environ["PATH_INFO"]
        if path == "/metrics":
            return metrics(environ, start_response)
        if path == "/" or path.startswith("/live/"):
            return page(environ, start_response)
        if path not in checks:
            code, text = "404 Not Found", "streamreg serves /metrics, /healthz and /readyz"
        elif problem := checks[path]():
            code, text = "503 Service Unavailable", problem
        else:
            code, text = "200 OK", "ok"
        start_response(code, [("Content-Type", "text/plain; charset=utf-8")])
        return [f"{text}\n".encode()]

    return application


@contextmanager
def serve_metrics(status: Status) -> Iterator[int]:
    """Serve on a background thread, and give the port."""
    host, port = status.settings.metrics.host, status.settings.metrics.port
    try:
        server = _Server(host, port)
    except OSError as error:
        message = f"cannot serve metrics on {host}:{port}: {error.strerror}; see --host and --port"
        raise SetupError(message) from None
    with server:
        server.set_app(_application(status))
        threading.Thread(target=server.serve_forever, args=[0.1], daemon=True).start()
        name = f"[{host}]" if ":" in host else host
        status.address = (
            status.settings.metrics.external_url or f"http://{name}:{server.server_port}"
        )
        log.info("metrics are at http://%s:%d/metrics", name, server.server_port)
        try:
            yield server.server_port
        finally:
            server.shutdown()
