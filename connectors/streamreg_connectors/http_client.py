"""Call an HTTP server with its login, and tell an outage from a wrong set-up.

No error quotes a header, a login, a path or what the server sent.
"""

import ssl
import time
from base64 import b64encode
from collections.abc import Mapping
from typing import NamedTuple
from urllib.parse import unquote_to_bytes, urljoin

import urllib3
from pydantic import SecretStr
from urllib3.util import parse_url

from streamreg import __version__
from streamreg_connectors.processing.errors import NotYetError, SetupError
from streamreg_connectors.remote import URL, Remote, check_token
from streamreg_connectors.tls import TlsSettings, tls_context

_MAX_REDIRECTS = 3
_CERTIFICATE_ALERTS = ("CERTIFICATE", "UNKNOWN_CA", "HANDSHAKE_FAILURE", "ACCESS_DENIED")


class Reply(NamedTuple):
    status: int
    headers: Mapping[str, str]
    body: bytes
    is_whole: bool
    """False if the body was cut off at the limit."""


class TimedOutError(NotYetError):
    """The server took longer than the `timeout` of its settings."""


class Client:
    """Of one of the `url`s in the settings' `table`. Any thread may use it."""

    def __init__(self, remote: Remote, url: str, table: str, title: str) -> None:
        """`title` is what errors call the server, such as "Alertmanager"."""
        parts = URL.fullmatch(url)
        assert parts
        self._remote, self._table = remote, table
        origin = "".join(filter(None, parts.group("scheme", "host", "port")))
        self.who = f"{title} at {origin}"
        self._base, self._query = origin + (parts["path"] or ""), parts["query"] or ""
        self._headers = {name: each.get_secret_value() for name, each in remote.headers.items()}
        login = b""
        if parts["login"]:
            user, _, password = parts["login"].partition(":")
            login = unquote_to_bytes(f"{user}:{password}")
        elif remote.password is not None:
            login = f"{remote.username}:{remote.password.get_secret_value()}".encode()
        if login:
            self._headers["Authorization"] = f"Basic {b64encode(login).decode()}"
        self._timeout, tls = remote.timeout.total_seconds(), remote.tls or TlsSettings()
        self._pools = urllib3.PoolManager(
            maxsize=4,
            timeout=self._timeout,
            ssl_context=tls_context(tls, f"{table}.tls") if url.startswith("https:") else None,
            assert_hostname=None if tls.check_hostname else False,
        )

    def close(self) -> None:
        self._pools.clear()

    def request(
        self,
        method: str,
        path: str = "",
        body: bytes | None = None,
        headers: Mapping[str, str] | None = None,
        *,
        limit: int = 1 << 16,
    ) -> Reply:
        """Raises `NotYetError` for an outage, and `SetupError` for a refused login or TLS."""
        url = (self._base.rstrip("/") if path else self._base) + path
        url += self._query.replace("?", "&", 1) if "?" in path else self._query
        try:
            reply = self._follow(method, url, body, self._all_headers(headers or {}), limit)
        except (NotYetError, SetupError):
            raise
        except Exception as error:
            raise self._unreached(error) from None
        if reply.status in (401, 403):
            table = self._table
            raise SetupError(
                f"{self.who} refuses the login (HTTP {reply.status}): check {table}.username and"
                f" {table}.password, or {table}.token"
            )
        return reply

    def _all_headers(self, given: Mapping[str, str]) -> urllib3.HTTPHeaderDict:
        headers = urllib3.HTTPHeaderDict({"User-Agent": f"streamreg/{__version__}", **given})
        headers.update(self._headers)
        token = self._remote.token
        if path := self._remote.token_file:
            try:
                token = check_token(SecretStr(path.read_text("utf-8-sig")))
            except (OSError, ValueError):
                raise SetupError(f"{self._table}.token_file, {path}, holds no token") from None
        if token:
            headers["Authorization"] = f"Bearer {token.get_secret_value()}"
        return headers

    def _follow(
        self, method: str, url: str, body: bytes | None, headers: Mapping[str, str], limit: int
    ) -> Reply:
        deadline = time.monotonic() + self._timeout
        for _ in range(_MAX_REDIRECTS + 1):
            response = self._pools.request(
                method,
                url,
                body=body,
                headers=headers,
                retries=False,
                redirect=False,
                preload_content=False,
            )
            try:
                reply = _read(response, deadline, limit)
            finally:
                if not response.closed:
                    response.close()
                response.release_conn()
            if not (location := response.get_redirect_location()):
                return reply
            url = urljoin(url, location)
            if (origin := _origin(url)) != _origin(self._base):
                raise NotYetError(
                    f"{self.who} redirects to {origin!r:.200}, which is not sent the request:"
                    f" if the server is there, put that in {self._table}.url"
                )
        raise NotYetError(f"{self.who} redirects more than {_MAX_REDIRECTS} times")

    def _unreached(self, error: BaseException) -> Exception:
        who, table = self.who, self._table
        while cause := error.__cause__ or next(
            (each for each in error.args if isinstance(each, BaseException)), None
        ):
            error = cause
        if isinstance(error, ssl.SSLCertVerificationError):
            return SetupError(
                f"{who} has a certificate that is not trusted ({error.verify_message}):"
                f" check {table}.tls.ca_file, and the name in {table}.url"
            )
        if isinstance(error, ssl.SSLError):
            reason = getattr(error, "reason", None) or ""
            if "ALERT" in reason and any(alert in reason for alert in _CERTIFICATE_ALERTS):
                remedy = f"check {table}.tls.certificate_file"
                return SetupError(f"{who} refuses TLS ({reason}): {remedy}")
            if reason in ("WRONG_VERSION_NUMBER", "RECORD_LAYER_FAILURE"):
                return NotYetError(f"{who} does not speak TLS: check {table}.url")
        if isinstance(error, TimeoutError):
            return TimedOutError(f"{who} does not answer within {table}.timeout")
        # Other errors can quote what the server sent.
        detail = error.strerror if isinstance(error, OSError) else None
        return NotYetError(f"{who} cannot be reached ({detail or type(error).__name__})")


def _origin(url: str) -> str:
    parts = parse_url(url)
    return f"{parts.scheme}://{parts.host}:{parts.port or (443 if parts.scheme == 'https' else 80)}"


def _read(response: urllib3.BaseHTTPResponse, deadline: float, limit: int) -> Reply:
    body = bytearray()
    while len(body) <= limit and (part := response.read1(1 << 16, decode_content=True)):
        body += part
        if time.monotonic() > deadline:
            raise TimeoutError
    return Reply(response.status, response.headers, bytes(body), len(body) <= limit)
