"""The settings and the users' properties, as kafka-python's options."""

import socket
import ssl
from typing import Any

from kafka.net.sasl.oauth import AbstractTokenProvider

from streamreg_connectors.kafka import client
from streamreg_connectors.kafka.oauth import tokens_for
from streamreg_connectors.kafka.properties import PYTHON, Role
from streamreg_connectors.kafka.settings import KafkaSettings, OAuthSettings, TlsSettings
from streamreg_connectors.processing.errors import SetupError

_BOOTSTRAP_SECONDS = 3.0
_NEVER = 1 << 31


class _TokenProvider(AbstractTokenProvider):  # type: ignore[misc]
    def __init__(self, settings: OAuthSettings) -> None:
        self._settings = settings

    def token(self) -> str:
        return tokens_for(self._settings).get().value.get_secret_value()

    def extensions(self) -> dict[str, str]:
        return self._settings.extensions


def python_options(settings: KafkaSettings, role: Role) -> dict[str, Any]:
    """Some are not known to the constructor of that role's client."""
    given = _given(settings, role)
    options = {
        "bootstrap_servers": list(settings.brokers),
        "client_id": "streamreg",
        "security_protocol": settings.protocol,
        "bootstrap_timeout_ms": _BOOTSTRAP_SECONDS * 1000,
        "reconnect_backoff_max_ms": client.MAX_BACKOFF_SECONDS * 1000,
        "socket_options": _socket_options(given),
    }
    if role == "consumer":  # Also one that never joins: the library checks one against the other.
        session = int(settings.session_timeout.total_seconds() * 1000)
        options["session_timeout_ms"] = session
        options["heartbeat_interval_ms"] = client.heartbeat_milliseconds(session)
    if settings.tls and settings.tls.enabled:
        options["ssl_context"] = _tls_context(settings.tls, given)
        options["ssl_check_hostname"] = settings.tls.check_hostname
    if sasl := settings.sasl:
        options["sasl_mechanism"] = sasl.mechanism
        if sasl.oauth:
            options["sasl_oauth_token_provider"] = _TokenProvider(sasl.oauth)
        elif sasl.password is not None:
            options["sasl_plain_username"] = sasl.username
            options["sasl_plain_password"] = sasl.password.get_secret_value()
    return options | given


def check_python_options(settings: KafkaSettings) -> None:
    """Refuse what the library would, once it had connected."""
    for role in ("admin", "consumer", "producer"):
        python_options(settings, role)
    given = _given(settings, "consumer")
    wait = given.get("fetch_max_wait_ms", client.FETCH_WAIT_MILLISECONDS)
    idle = given.get("connections_max_idle_ms", 540_000)
    if not wait < given.get("request_timeout_ms", 30_000) < idle:
        raise SetupError(
            "wrong settings: a consumer's request.timeout.ms (30000 unless set) must be more than"
            " its fetch.max.wait.ms and less than its connections.max.idle.ms"
        )
    given = _given(settings, "producer")
    least = given.get("linger_ms", client.LINGER_MILLISECONDS)
    least += given.get("request_timeout_ms", 30_000)
    if settings.client == "kafka-python" and given.get("delivery_timeout_ms", 120_000) < least:
        raise SetupError(
            "wrong settings: a producer's delivery.timeout.ms (120000 unless set) must be at least"
            " its linger.ms and its request.timeout.ms (30000 unless set) together"
        )


def _given(settings: KafkaSettings, role: Role) -> dict[str, Any]:
    given = {
        name.replace(".", "_"): PYTHON[name](text)
        for name, text in settings.properties_of(role).items()
        if name in PYTHON
    }
    if "socket_timeout_ms" in given:
        given.setdefault("request_timeout_ms", given["socket_timeout_ms"])
    if given.get("compression_type") == "none":
        given["compression_type"] = None
    if given.get("connections_max_idle_ms", 1) <= 0:
        given["connections_max_idle_ms"] = _NEVER
    return given


def _socket_options(given: dict[str, Any]) -> list[tuple[int, int, int]]:
    """The library takes the sizes of the buffers as options too, but does nothing with them."""
    options = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, given.get("socket_nagle_disable", True))]
    for name, option in {
        "socket_keepalive_enable": socket.SO_KEEPALIVE,
        "send_buffer_bytes": socket.SO_SNDBUF,
        "receive_buffer_bytes": socket.SO_RCVBUF,
    }.items():
        if given.get(name, 0) > 0:
            options.append((socket.SOL_SOCKET, option, given[name]))
    return options


def _tls_context(tls: TlsSettings, given: dict[str, Any]) -> ssl.SSLContext:
    fault = "cannot load the files in kafka.tls ({}): check them, and key_password"
    try:
        context = ssl.create_default_context(cafile=tls.ca_file)
        context.check_hostname = tls.check_hostname
        if tls.certificate_file:
            # With no password at all, OpenSSL would ask on the terminal.
            password = tls.key_password.get_secret_value() if tls.key_password else ""
            context.load_cert_chain(tls.certificate_file, tls.key_file, password)
        if "ssl_crl_location" in given:
            fault = "cannot load the property ssl.crl.location ({})"
            context.load_verify_locations(given["ssl_crl_location"])
            context.verify_flags |= ssl.VERIFY_CRL_CHECK_LEAF
        if "ssl_cipher_suites" in given:
            fault = "the property ssl.cipher.suites takes OpenSSL's names ({})"
            context.set_ciphers(given["ssl_cipher_suites"])
    except OSError as error:
        raise SetupError(fault.format(error)) from None
    return context
