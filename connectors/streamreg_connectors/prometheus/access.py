"""Who may see what on the HTTP server: its TLS, its login, and the rules for the live page."""

import base64
import hashlib
import hmac
import ipaddress
import ssl
from urllib.parse import urlsplit

from streamreg_connectors.processing.errors import SetupError
from streamreg_connectors.processing.settings import ServiceSettings
from streamreg_connectors.prometheus.settings import MetricsSettings, ServerTlsSettings

NEEDS_LOGIN = (
    "the live page shows values, so off loopback it needs a login:"
    " set metrics.username and metrics.password"
)
_FOREIGN_HOST = (
    "with no login, the live page answers only to a loopback name:"
    " set metrics.external_url to this address, or metrics.username and metrics.password"
)


def server_context(tls: ServerTlsSettings | None) -> ssl.SSLContext | None:
    if tls is None:
        return None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    # With no password at all, OpenSSL would ask on the terminal.
    password = tls.key_password.get_secret_value() if tls.key_password else ""
    try:
        context.load_cert_chain(tls.certificate_file, tls.key_file, password)
    except (OSError, ValueError) as error:
        raise SetupError(
            f"cannot load the files in metrics.tls ({error}): check that the key is the"
            " certificate's, and key_password"
        ) from None
    return context


def check_port_settings(settings: ServiceSettings) -> None:
    """Raise `SetupError` unless the server's files load. It binds nothing."""
    server_context(settings.metrics.tls)


def is_loopback(address: str) -> bool:
    try:
        parsed = ipaddress.ip_address(address)
    except ValueError:
        return False
    return (getattr(parsed, "ipv4_mapped", None) or parsed).is_loopback


def _host_of(url: str) -> str:
    try:
        return (urlsplit(url).hostname or "").removesuffix(".")
    except ValueError:
        return ""


def _digest(secret: str | bytes) -> bytes:
    """Digests have one length, so comparing them does not give away the secret's."""
    data = secret.encode(errors="surrogateescape") if isinstance(secret, str) else secret
    return hashlib.sha256(data).digest()


def _matches(given: str | bytes, digest: bytes | None) -> bool:
    return digest is not None and hmac.compare_digest(_digest(given), digest)


class Access:
    """The rules of a server that is bound to the IP address `bound`."""

    def __init__(self, settings: MetricsSettings, bound: str) -> None:
        password, token = settings.password, settings.token
        self._basic = self._token = None
        if password:
            self._basic = _digest(f"{settings.username}:{password.get_secret_value()}")
        if token:
            self._token = _digest(token.get_secret_value())
        self.has_login = bool(password or token)
        self.is_local = is_loopback(bound)
        names = "localhost", settings.host.lower(), _host_of(settings.external_url or "")
        self._names = {name.removesuffix(".") for name in names if name}

    def admits(self, authorization: str) -> bool:
        """Whether that `Authorization` header is the login, if there is one."""
        if not self.has_login:
            return True
        scheme, _, given = authorization.strip().partition(" ")
        if scheme.lower() == "bearer":
            return _matches(given.strip(), self._token)
        if scheme.lower() != "basic":
            return False
        try:
            pair = base64.b64decode(given.strip(), validate=True)
        except ValueError:
            return False
        if self._basic:
            return _matches(pair, self._basic)
        # A browser cannot send a bearer token, so it gives the token as any user's password.
        return _matches(pair.partition(b":")[2], self._token)

    def why_no_page(self, host: str | None) -> str | None:
        """Why a request that was admitted, with that `Host` header, may not see the live page."""
        if self.has_login:
            return None
        if not self.is_local:
            return NEEDS_LOGIN
        # Any site can point a name of its own at loopback, and then read the page in a visitor's
        # browser. No browser leaves the header out.
        name = "localhost" if host is None else _host_of(f"//{host}")
        return None if name in self._names or is_loopback(name) else _FOREIGN_HOST
