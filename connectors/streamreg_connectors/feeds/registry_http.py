"""Ask a schema registry over HTTP, and tell an outage from an answer."""

import ssl
import time
from base64 import b64encode
from typing import NamedTuple
from urllib.parse import unquote_to_bytes, urljoin

import msgspec
import urllib3
from urllib3.util import parse_url

from streamreg_connectors.feeds.points import RefusedError
from streamreg_connectors.feeds.registry_settings import URL, RegistrySettings
from streamreg_connectors.processing.errors import NotYetError, SetupError
from streamreg_connectors.tls import TlsSettings, tls_context

MAX_ANSWER_BYTES = 8 << 20
_MAX_REDIRECTS = 3
_ABSENT = {40401, 40402, 40403}
"""The registry's codes for no such subject, version and schema."""
_UNSUPPORTED = {400, 422, 501}
_CERTIFICATE_ALERTS = ("CERTIFICATE", "UNKNOWN_CA", "HANDSHAKE_FAILURE", "ACCESS_DENIED")


class Reference(msgspec.Struct, frozen=True):
    name: str
    subject: str
    version: int


class Answer(msgspec.Struct, frozen=True, rename={"text": "schema", "kind": "schemaType"}):
    text: str
    kind: str | None = None
    references: list[Reference] | None = None


class _Fault(msgspec.Struct):
    error_code: int


class AbsentError(Exception):
    """The registry says that it has no such thing."""


class UnsupportedError(NotYetError):
    """The registry does not take the request's parameters."""


class _Node(NamedTuple):
    url: str
    """With no login in it."""
    headers: dict[str, str]


class Nodes:
    """The nodes of one registry. The one that answered last is asked first."""

    def __init__(self, settings: RegistrySettings) -> None:
        self._nodes = [_node(url.get_secret_value(), settings) for url in settings.url]
        self._first = 0
        self._timeout = settings.timeout.total_seconds()
        tls = settings.tls or TlsSettings()
        secure = any(node.url.startswith("https:") for node in self._nodes)
        self._pools = urllib3.PoolManager(
            maxsize=4,
            timeout=self._timeout,
            ssl_context=tls_context(tls, "registry.tls") if secure else None,
            assert_hostname=None if tls.check_hostname else False,
        )

    def close(self) -> None:
        self._pools.clear()

    def rotate(self) -> None:
        self._first = (self._first + 1) % len(self._nodes)

    def get(self, path: str) -> Answer:
        faults: list[Exception] = []
        first, count = self._first, len(self._nodes)
        for index in (turn % count for turn in range(first, first + count)):
            try:
                answer = self._ask(self._nodes[index], path)
            except (NotYetError, SetupError) as fault:
                faults.append(fault)
            except AbsentError:
                self._first = index
                raise
            else:
                self._first = index
                return answer
        # One node with a wrong set-up does not stop the service while another may come back.
        kinds = set(map(type, faults))
        kind = kinds.pop() if len(kinds) == 1 else NotYetError
        raise kind("; ".join(map(str, faults)))

    def _ask(self, node: _Node, path: str) -> Answer:
        who = f"the schema registry at {node.url}"
        try:
            status, body = self._follow(node, path, who)
        except (NotYetError, RefusedError):
            raise
        except Exception as error:
            raise _unreached(who, error) from None
        if status in (401, 403):
            raise SetupError(
                f"{who} refuses the login (HTTP {status}): check registry.username and"
                " registry.password, or registry.token, and the right to read schemas"
            )
        try:
            if status == 200:
                return msgspec.json.decode(body, type=Answer)
            if status == 404 and msgspec.json.decode(body, type=_Fault).error_code in _ABSENT:
                raise AbsentError
        except (msgspec.DecodeError, ValueError, RecursionError):
            pass
        # The body is never quoted: a proxy's error page can repeat the request's headers.
        if status in (200, 404):
            raise NotYetError(f"{who} does not answer as one (HTTP {status}): check registry.url")
        kind = UnsupportedError if status in _UNSUPPORTED else NotYetError
        raise kind(f"{who} answers HTTP {status}")

    def _follow(self, node: _Node, path: str, who: str) -> tuple[int, bytes]:
        url, deadline = node.url + path, time.monotonic() + self._timeout
        for _ in range(_MAX_REDIRECTS + 1):
            response = self._pools.request(
                "GET",
                url,
                headers=node.headers,
                retries=False,
                redirect=False,
                preload_content=False,
                decode_content=False,
            )
            try:
                body = _read(response, deadline, who)
            except BaseException:
                response.close()
                raise
            finally:
                response.release_conn()
            if not (location := response.get_redirect_location()):
                return response.status, body
            url = urljoin(url, location)
            if (origin := _origin(url)) != _origin(node.url):
                raise NotYetError(
                    f"{who} redirects to {origin!r:.200}, which is not sent the request:"
                    " if the registry is there, put that in registry.url"
                )
        raise NotYetError(f"{who} redirects more than {_MAX_REDIRECTS} times")


def _node(url: str, settings: RegistrySettings) -> _Node:
    parts = URL.fullmatch(url)
    assert parts
    headers = {"Accept": "application/vnd.schemaregistry.v1+json, application/json"}
    login = b""
    if parts["login"]:
        user, _, password = parts["login"].partition(":")
        login = unquote_to_bytes(f"{user}:{password}")
    elif settings.password is not None:
        login = f"{settings.username}:{settings.password.get_secret_value()}".encode()
    if settings.token:
        headers["Authorization"] = f"Bearer {settings.token.get_secret_value()}"
    elif login:
        headers["Authorization"] = f"Basic {b64encode(login).decode()}"
    address = "".join(filter(None, parts.group("scheme", "host", "port", "path")))
    return _Node(address.rstrip("/"), headers)


def _origin(url: str) -> str:
    parts = parse_url(url)
    return f"{parts.scheme}://{parts.host}:{parts.port or (443 if parts.scheme == 'https' else 80)}"


def _read(response: urllib3.BaseHTTPResponse, deadline: float, who: str) -> bytes:
    body = bytearray()
    while part := response.read1(1 << 16):
        body += part
        if time.monotonic() > deadline:
            raise NotYetError(f"{who} does not answer within registry.timeout")
        if len(body) > MAX_ANSWER_BYTES:
            if response.status == 200 and body.startswith(b"{") and b'"schema"' in body:
                raise RefusedError(f"the schema is over {MAX_ANSWER_BYTES >> 20} MiB")
            raise NotYetError(f"{who} does not answer as one (too long): check registry.url")
    return bytes(body)


def _unreached(who: str, error: BaseException) -> Exception:
    while cause := error.__cause__ or next(
        (each for each in error.args if isinstance(each, BaseException)), None
    ):
        error = cause
    if isinstance(error, ssl.SSLCertVerificationError):
        return SetupError(
            f"{who} has a certificate that is not trusted ({error.verify_message}):"
            " check registry.tls.ca_file, and the name in registry.url"
        )
    if isinstance(error, ssl.SSLError):
        reason = getattr(error, "reason", None) or ""
        if "ALERT" in reason and any(alert in reason for alert in _CERTIFICATE_ALERTS):
            return SetupError(f"{who} refuses TLS ({reason}): check registry.tls.certificate_file")
        if reason in ("WRONG_VERSION_NUMBER", "RECORD_LAYER_FAILURE"):
            return NotYetError(f"{who} does not speak TLS: check registry.url")
    if isinstance(error, TimeoutError):
        return NotYetError(f"{who} does not answer within registry.timeout")
    # Other errors can quote what the server sent.
    detail = error.strerror if isinstance(error, OSError) else None
    return NotYetError(f"{who} cannot be reached ({detail or type(error).__name__})")
