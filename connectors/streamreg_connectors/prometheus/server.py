"""The HTTP server's socket: bound at the start, and changed while it runs."""

import errno
import ipaddress
import logging
import socket
import ssl
import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from socketserver import ThreadingMixIn
from typing import Any
from wsgiref.simple_server import WSGIRequestHandler, WSGIServer

from streamreg_connectors.processing.errors import SetupError
from streamreg_connectors.processing.settings import ServiceSettings
from streamreg_connectors.processing.status import Status
from streamreg_connectors.prometheus.access import NEEDS_LOGIN, Access, server_context
from streamreg_connectors.prometheus.routes import Routes
from streamreg_connectors.prometheus.settings import MetricsSettings

log = logging.getLogger(__name__)

_SILENT_SECONDS = 30
"""Or a silent client would keep its thread for ever."""


class _Handler(WSGIRequestHandler):
    timeout = _SILENT_SECONDS

    def log_message(self, format: str, *args: Any) -> None:
        """Scrapes and probes would drown the log."""


class _Server(ThreadingMixIn, WSGIServer):
    daemon_threads = True
    request_queue_size = 128

    def __init__(self, host: str, port: int) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        super().__init__((host, port), _Handler, bind_and_activate=False)
        weakref.finalize(self, self.socket.close).atexit = False
        self.context: ssl.SSLContext | None = None

    @property
    def bound(self) -> str:
        return str(self.server_address[0])

    @property
    def is_closed(self) -> bool:
        return self.socket.fileno() < 0

    def bind_beside(self, other: "_Server") -> None:
        """Take the port that `other` listens on. It gets no connection until it listens too."""
        sockets = self.socket, other.socket
        try:
            for each in sockets:
                each.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)
            self.server_bind()
        finally:
            for each in sockets:
                each.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 0)

    def finish_request(self, request: Any, client_address: Any) -> None:
        """This runs on the connection's own thread, so a slow handshake holds up no other."""
        if (context := self.context) is None:
            return super().finish_request(request, client_address)
        request.settimeout(_SILENT_SECONDS)
        with context.wrap_socket(request, server_side=True) as secured:
            return super().finish_request(secured, client_address)

    def handle_error(self, request: Any, client_address: Any) -> None:
        log.debug("a request from %s failed", client_address, exc_info=True)


def _bind(host: str, port: int, running: _Server | None) -> _Server:
    server = None
    try:
        server = _Server(host, port)
        try:
            server.server_bind()
            server.server_activate()
        except OSError as error:
            if not (running and running.server_port == port and error.errno == errno.EADDRINUSE):
                raise
            server.bind_beside(running)
    except (OSError, TypeError) as error:  # A name that cannot be encoded gives the second.
        if server:
            server.server_close()
        cause = getattr(error, "strerror", None) or error
        message = f"cannot serve metrics on {host}:{port}: {cause}; see --host and --port"
        raise SetupError(message) from None
    return server


def _url(settings: MetricsSettings, host: str, port: int) -> str:
    name = f"[{host}]" if ":" in host else host
    return f"{'https' if settings.tls else 'http'}://{name}:{port}"


def own_address(settings: MetricsSettings, bound: str, port: int) -> str:
    """Where people reach a server that is bound to the IP address `bound`."""
    host = socket.gethostname() if ipaddress.ip_address(bound).is_unspecified else settings.host
    return settings.external_url or _url(settings, host, port)


class Port:
    """Serves on a background thread."""

    def __init__(self, status: Status) -> None:
        self._status, self._routes = status, Routes(status)
        self._server: _Server | None = None
        self._bound = weakref.WeakValueDictionary[tuple[str, int], _Server]()
        """By the host and port in the settings: the one that runs, and those that wait to."""
        self.port = 0
        self.prepare(status.settings)()

    def prepare(self, settings: ServiceSettings) -> Callable[[], None]:
        """Do all that can fail, and give what then applies `settings`.

        A socket that it binds is closed when that is dropped unused.
        """
        context = server_context(settings.metrics.tls)
        return partial(self._apply, self._server_for(settings.metrics), settings.metrics, context)

    def _server_for(self, settings: MetricsSettings) -> _Server:
        asked = settings.host, settings.port
        server = self._bound.get(asked)
        if server is None or server.is_closed:
            server = self._bound[asked] = _bind(*asked, self._server)
        return server

    def _apply(
        self, server: _Server, settings: MetricsSettings, context: ssl.SSLContext | None
    ) -> None:
        if server.is_closed:  # Other settings have been applied since these were prepared.
            server = self._server_for(settings)
        access, port = Access(settings, server.bound), server.server_port
        server.set_app(partial(self._routes.answer, access))
        server.context = context
        if server is not self._server:
            self._stop()
            server.server_activate()
            threading.Thread(target=server.serve_forever, args=[0.1], daemon=True).start()
        self._server, self.port = server, port
        self._status.desk.address = own_address(settings, server.bound, port)
        log.info("metrics are at %s/metrics", _url(settings, settings.host, port))
        if not (access.is_local or access.has_login):
            log.info("%s", NEEDS_LOGIN)
            return
        log.info("the live page is at %s/", self._status.desk.address.rstrip("/"))
        if not (access.is_local or context):
            log.warning("the login crosses the network in plain text; set metrics.tls")

    def _stop(self) -> None:
        if self._server:
            self._server.shutdown()
            self._server.server_close()

    def close(self) -> None:
        self._stop()
        for server in list(self._bound.values()):
            server.server_close()


@contextmanager
def serve_metrics(status: Status) -> Iterator[Port]:
    with closing(Port(status)) as port:
        yield port
