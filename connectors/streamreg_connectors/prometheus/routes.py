"""What the HTTP server answers: the live page, `/metrics`, `/healthz` and `/readyz`."""

from collections.abc import Iterable
from http import HTTPStatus
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from prometheus_client import CollectorRegistry, ProcessCollector, make_wsgi_app

from streamreg_connectors.livepage.app import live_page
from streamreg_connectors.paging.metrics import PagingCollector
from streamreg_connectors.processing.status import Status
from streamreg_connectors.prometheus.access import Access
from streamreg_connectors.prometheus.collector import ServiceCollector

_CHALLENGE = "WWW-Authenticate", 'Basic realm="streamreg", charset="UTF-8"'


class Routes:
    def __init__(self, status: Status) -> None:
        registry = CollectorRegistry()
        registry.register(ServiceCollector(status))
        registry.register(PagingCollector(status))
        ProcessCollector(registry=registry)
        self._metrics: WSGIApplication = make_wsgi_app(registry)
        self._page = live_page(status)
        self._checks = {"/healthz": status.unhealthy, "/readyz": status.unready}

    def answer(
        self, access: Access, environ: WSGIEnvironment, start_response: StartResponse
    ) -> Iterable[bytes]:
        def say(code: HTTPStatus, text: str, *headers: tuple[str, str]) -> list[bytes]:
            kind = "Content-Type", "text/plain; charset=utf-8"
            start_response(f"{code.value} {code.phrase}", [kind, *headers])
            return [f"{text}\n".encode()]

        path = environ["PATH_INFO"]
        is_admitted = access.admits(environ.get("HTTP_AUTHORIZATION", ""))
        if path in self._checks:
            if not (problem := self._checks[path]()):
                return say(HTTPStatus.OK, "ok")
            # The cause may name a stream or a server.
            text = problem if is_admitted else "not ok; log in to see why"
            return say(HTTPStatus.SERVICE_UNAVAILABLE, text)
        if not is_admitted:
            return say(HTTPStatus.UNAUTHORIZED, "streamreg needs a login", _CHALLENGE)
        if path == "/metrics":
            return self._metrics(environ, start_response)
        if path != "/" and not path.startswith("/live/"):
            return say(HTTPStatus.NOT_FOUND, "streamreg serves /, /metrics, /healthz and /readyz")
        if refusal := access.why_no_page(environ.get("HTTP_HOST")):
            return say(HTTPStatus.FORBIDDEN, refusal)
        return self._page(environ, start_response)
