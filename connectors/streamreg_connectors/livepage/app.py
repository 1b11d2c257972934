"""The live page's routes: `/`, and under `/live/` its script, its style and its data."""

import logging
from collections.abc import Callable, Iterable
from hashlib import blake2b
from http import HTTPStatus
from importlib.resources import files
from typing import Any, NamedTuple
from urllib.parse import parse_qsl
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

import msgspec

from streamreg_connectors.livepage.changes import latest_changes
from streamreg_connectors.livepage.reading import RequestError
from streamreg_connectors.livepage.search import find_streams
from streamreg_connectors.livepage.stream import show_stream
from streamreg_connectors.processing.status import Status
from streamreg_connectors.report.assets import shared_script, shared_style

log = logging.getLogger(__name__)

_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:;"
    " base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
_ALWAYS = [
    ("Content-Security-Policy", _POLICY),
    ("X-Content-Type-Options", "nosniff"),
    ("Referrer-Policy", "no-referrer"),
    ("Cross-Origin-Resource-Policy", "same-origin"),
]


class _Answer(NamedTuple):
    status: HTTPStatus
    body: bytes
    headers: dict[str, str]


def _file(kind: str, *parts: str) -> _Answer:
    body = "\n".join(parts).encode()
    headers = {
        "Content-Type": f"text/{kind}; charset=utf-8",
        "Cache-Control": "no-cache",
        "ETag": f'"{blake2b(body, digest_size=12).hexdigest()}"',
    }
    return _Answer(HTTPStatus.OK, body, headers)


def _files() -> dict[str, _Answer]:
    def own(name: str) -> str:
        return files(__package__).joinpath(name).read_text("utf-8")

    scripts = map(own, ("parts.js", "stream.js", "page.js"))
    return {
        "/": _file("html", own("page.html")),
        "/live/page.js": _file("javascript", shared_script(), *scripts),
        "/live/page.css": _file("css", shared_style(), own("page.css")),
    }


def _json(status: HTTPStatus, data: dict[str, Any], **more: str) -> _Answer:
    headers = {"Content-Type": "application/json", "Cache-Control": "no-store", **more}
    return _Answer(status, msgspec.json.encode(data), headers)


def _stream(status: Status, query: dict[str, str]) -> dict[str, Any]:
    column = query.get("column")
    if "stream" not in query:
        raise RequestError(HTTPStatus.BAD_REQUEST, "Name a stream.")
    if column is not None and not (column.isdecimal() and len(column) < 10):
        raise RequestError(HTTPStatus.BAD_REQUEST, "A column is a number, counted from 0.")
    place = None if column is None else int(column)
    return show_stream(status, query["stream"], query.get("source"), place)


_DATA: dict[str, Callable[[Status, dict[str, str]], dict[str, Any]]] = {
    "/live/changes": lambda status, query: latest_changes(status, "open" in query),
    "/live/search": lambda status, query: find_streams(status, query.get("q", "")),
    "/live/stream": _stream,
}


def live_page(status: Status) -> WSGIApplication:
    """Answers `/` and everything under `/live/`. It changes nothing, and asks for no login."""
    fixed = _files()

    def answer(environ: WSGIEnvironment) -> _Answer:
        path = environ.get("PATH_INFO") or "/"
        if path not in fixed and path not in _DATA:
            return _json(HTTPStatus.NOT_FOUND, {"error": "The live page has no such part."})
        if environ["REQUEST_METHOD"] not in ("GET", "HEAD"):
            refusal = {"error": "The live page is read-only."}
            return _json(HTTPStatus.METHOD_NOT_ALLOWED, refusal, Allow="GET, HEAD")
        if file := fixed.get(path):
            if (tag := file.headers["ETag"]) in environ.get("HTTP_IF_NONE_MATCH", ""):
                return file._replace(status=HTTPStatus.NOT_MODIFIED, headers={"ETag": tag})
            return file
        query = dict(parse_qsl(environ.get("QUERY_STRING", ""), keep_blank_values=True))
        try:
            return _json(HTTPStatus.OK, _DATA[path](status, query))
        except RequestError as error:
            return _json(error.status, {"error": str(error)})
        except Exception:
            log.exception("the live page could not answer %s for %a", path, query)
            failure = {"error": "The service could not answer; its log says why."}
            return _json(HTTPStatus.INTERNAL_SERVER_ERROR, failure)

    def application(environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        code, body, headers = answer(environ)
        length = ("Content-Length", str(len(body)))
        start_response(f"{code.value} {code.phrase}", [*headers.items(), length, *_ALWAYS])
        is_bare = environ["REQUEST_METHOD"] == "HEAD" or code == HTTPStatus.NOT_MODIFIED
        return [b"" if is_bare else body]

    return application
