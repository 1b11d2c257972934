"""Call an HTTP server with its login, and tell an outage from a wrong set-up.

No error quotes a header, a login, a url's parameters or what the server sent.
"""

import ssl
import time
from base64 import b64encode
from collections.abc import Mapping
from contextlib import suppress
from email.utils import parsedate_to_datetime
from typing import NamedTuple
from urllib.parse import unquote_to_bytes, urljoin

import urllib3
from pydantic import SecretStr
from urllib3.util import parse_url

from streamreg import __version__
from streamreg_connectors.http_secrets import Secrets
from streamreg_connectors.processing.errors import NotYetError, SetupError
from streamreg_connectors.remote import URL, Remote, check_token
from streamreg_connectors.tls import TlsSettings, tls_context

_MAX_REDIRECTS = 3
_LONGEST_WAIT = 3600
_CERTIFICATE_ALERTS = ("CERTIFICATE", "UNKNOWN_CA", "HANDSHAKE_FAILURE", "ACCESS_DENIED")


class Reply(NamedTuple):
    status: int
    headers: Mapping[str, str]
    body: bytes
    is_whole: bool
    """False if the body was cut off at the limit."""

    @property
    def date(self) -> float | None:
        """The server's clock, in whole seconds."""
        return _moment(self.headers.get("Date", ""))

    @property
    def retry_after(self) -> float:
        """The seconds that the server asks to wait, up to an hour; 0 if it does not say."""
        text = self.headers.get("Retry-After", "").strip()
        if text.isascii() and text.isdigit():
            return min(float(text), _LONGEST_WAIT)
        return min(max((_moment(text) or 0) - (self.date or time.time()), 0), _LONGEST_WAIT)


class LoginError(SetupError):
    """HTTP 401 or 403."""


class TimedOutError(NotYetError):
    """The server took longer than the `timeout` of its settings."""


class Client:
    """Of one of the `url`s in the settings' `table`. Any thread may use it."""

    def __init__(
        self,
        remote: Remote,
        url: str,
        table: str,
        title: str,
        *,
        goes_elsewhere: bool = False,
        shows_path: bool = False,
    ) -> None:
        """`title` is what errors call the server, such as "Alertmanager".

        With `goes_elsewhere` a redirect to another origin is followed, with nothing secret.
        With `shows_path` errors name the url's path, which for a webhook is a secret.
        """
        parts = URL.fullmatch(url)
        assert parts
        self._remote, self._table = remote, table
        origin = "".join(filter(None, parts.group("scheme", "host", "port")))
        self._base, self._query = origin + (parts["path"] or ""), parts["query"] or ""
        self.who = f"{title} at {self._base.rstrip('/') if shows_path else origin}"
        self._headers = {name: each.get_secret_value() for name, each in remote.headers.items()}
        login = b""
        if parts["login"]:
            user, _, password = parts["login"].partition(":")
            login = unquote_to_bytes(f"{user}:{password}")
        elif remote.password is not None:
            login = f"{remote.username}:{remote.password.get_secret_value()}".encode()
        if login:
            self._headers["Authorization"] = f"Basic {b64encode(login).decode()}"
        name, _, word = login.decode(errors="replace").partition(":")
        self.secrets = Secrets([*self._headers.values(), word or name], self._query[1:])
        self._timeout, tls = remote.timeout.total_seconds(), remote.tls or TlsSettings()
        self._pools = self._connect(tls if url.startswith("https:") else None)
        self._strangers = None
        if goes_elsewhere:
            anonymous = TlsSettings(ca_file=tls.ca_file, check_hostname=tls.check_hostname)
            self._strangers = self._connect(remote.tls and anonymous)

    def _connect(self, tls: TlsSettings | None) -> urllib3.PoolManager:
        return urllib3.PoolManager(
            maxsize=4,
            timeout=self._timeout,
            ssl_context=tls_context(tls, f"{self._table}.tls") if tls else None,
            assert_hostname=False if tls and not tls.check_hostname else None,
        )

    def close(self) -> None:
        self._pools.clear()
        if self._strangers:
            self._strangers.clear()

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
        plain = {"User-Agent": f"streamreg/{__version__}", **(headers or {})}
        try:
            reply, elsewhere = self._follow(method, url, body, plain, limit)
        except (NotYetError, SetupError):
            raise
        except Exception as error:
            raise self._unreached(error) from None
        if reply.status in (401, 403):
            table = self._table
            if elsewhere:
                raise LoginError(
                    f"{self.who} redirects to {elsewhere}, which is sent no login and wants one"
                    f" (HTTP {reply.status}): if the server is there, put that in {table}.url"
                )
            raise LoginError(
                f"{self.who} refuses the login (HTTP {reply.status}): check {table}.username and"
                f" {table}.password, or {table}.token"
            )
        return reply

    def _all_headers(self, given: Mapping[str, str]) -> urllib3.HTTPHeaderDict:
        headers = urllib3.HTTPHeaderDict(given)
        headers.update(self._headers)
        token = self._remote.token
        if path := self._remote.token_file:
            try:
                token = check_token(SecretStr(path.read_text("utf-8-sig")))
            except (OSError, ValueError):
                raise SetupError(f"{self._table}.token_file, {path}, holds no token") from None
        if token:
            headers["Authorization"] = f"Bearer {token.get_secret_value()}"
            self.secrets.add_token(token.get_secret_value())
        return headers

    def _follow(
        self, method: str, url: str, body: bytes | None, plain: Mapping[str, str], limit: int
    ) -> tuple[Reply, str]:
        """Also gives the other origin that the request was led to, if any."""
        deadline, elsewhere = time.monotonic() + self._timeout, ""
        pools = self._pools
        headers: Mapping[str, str] = self._all_headers(plain)
        for _ in range(_MAX_REDIRECTS + 1):
            response = pools.request(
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
                return reply, elsewhere
            allowed = ("https:",) if url.startswith("https:") else ("https:", "http:")
            url = urljoin(url, location)
            if (origin := _origin(url)) != _origin(self._base) or elsewhere:
                elsewhere = f"'{self.secrets.quotable(origin):.200}'"
                if not (self._strangers and origin.startswith(allowed)):
                    raise NotYetError(
                        f"{self.who} redirects to {elsewhere}, which is not sent the request:"
                        f" if the server is there, put that in {self._table}.url"
                    )
                pools, headers, url = self._strangers, plain, self.secrets.stripped(url)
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


def _moment(text: str) -> float | None:
    with suppress(ValueError, OverflowError):
        if (moment := parsedate_to_datetime(text)).tzinfo:
            return moment.timestamp()
    return None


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
