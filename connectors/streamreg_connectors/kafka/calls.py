"""Call kafka-python safely: its connection settings, a deadline, and errors sorted by remedy."""

import logging
import ssl
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from kafka import errors

from streamreg_connectors.kafka.client import AbortedError, OutOfRangeError, UnavailableError
from streamreg_connectors.kafka.settings import KafkaSettings, TlsSettings
from streamreg_connectors.processing.errors import ServiceError, SetupError

Result = TypeVar("Result")

CALL_SECONDS = 15.0
"""How long any one request may take before the broker counts as away."""
CLOSE_SECONDS = 3.0
MAX_BACKOFF_SECONDS = 5.0
_BOOTSTRAP_SECONDS = 3.0

_REMEDIES = {
    errors.TopicAuthorizationFailedError: "grant this user access to the topic",
    errors.GroupAuthorizationFailedError: "grant this user Read on kafka.group",
    errors.ClusterAuthorizationFailedError: "grant this user access to the cluster",
    errors.TransactionalIdAuthorizationFailedError: "grant this user Write on transactional ids"
    " that begin with kafka.group",
    errors.InvalidSessionTimeoutError: "set kafka.session_timeout within the brokers' limits",
    errors.InvalidTransactionTimeoutError: "lower kafka.session_timeout",
    errors.InconsistentGroupProtocolError: "other programs use kafka.group; choose another",
    errors.InvalidReplicationFactorError: "lower kafka.replication_factor",
    errors.PolicyViolationError: "create the topics yourself",
    errors.MessageSizeTooLargeError: "raise max.message.bytes on the service's topics",
    errors.UnsupportedCodecError: "install streamreg's `compression` extra",
    errors.IncompatibleBrokerVersion: "use Kafka 2.5 or later",
}
# What the library logs when waiting will not help. It raises only a time-out.
_REFUSALS = {
    "SaslAuthenticationFailed": "check kafka.sasl",
    "UnsupportedSaslMechanism": "check kafka.sasl.mechanism",
    "IllegalSaslState": "this listener takes no SASL login; remove kafka.sasl",
    "CERTIFICATE_VERIFY_FAILED": "check kafka.tls.ca_file and the broker's name",
    "_ALERT_": "check kafka.tls.certificate_file",
    "WRONG_VERSION_NUMBER": "this listener does not take kafka.tls",
    "Invalid frame length": "this listener needs kafka.tls, or is not Kafka",
}


class _Complaints(logging.Handler):
    """Holds the library's warnings. Its debug lines, which quote passwords, are never made."""

    def __init__(self) -> None:
        super().__init__()
        self.lines: list[str] = []
        logger = logging.getLogger("kafka")
        logger.setLevel(logging.WARNING)
        logger.propagate = False
        logger.addHandler(self)

    def emit(self, record: logging.LogRecord) -> None:
        self.lines = [*self.lines[-50:], record.getMessage()]
        logging.getLogger(__name__).debug("kafka-python: %s", self.lines[-1])


_complaints = _Complaints()


def connect(factory: Callable[..., Result], settings: KafkaSettings, **options: Any) -> Result:
    """Make a consumer, a producer or an admin client."""
    options |= {
        "bootstrap_servers": list(settings.brokers),
        "client_id": "streamreg",
        "security_protocol": settings.protocol,
        "bootstrap_timeout_ms": _BOOTSTRAP_SECONDS * 1000,
        "reconnect_backoff_max_ms": MAX_BACKOFF_SECONDS * 1000,
    }
    if settings.tls and settings.tls.enabled:
        options["ssl_context"] = _tls_context(settings.tls)
        options["ssl_check_hostname"] = settings.tls.check_hostname
    if settings.sasl:
        options["sasl_mechanism"] = settings.sasl.mechanism
        options["sasl_plain_username"] = settings.sasl.username
        options["sasl_plain_password"] = settings.sasl.password.get_secret_value()
    _complaints.lines = []
    try:
        return call(lambda: factory(**options))
    except UnavailableError as error:
        raise _diagnose(settings, _complaints.lines) or error from None


def _diagnose(settings: KafkaSettings, lines: list[str]) -> Exception | None:
    losses = [line for line in lines if "Connection lost: " in line]
    causes = [line.partition("Connection lost: ")[2] for line in losses]
    for cause in causes:
        for sign, remedy in _REFUSALS.items():
            if sign in cause:
                return SetupError(f"Kafka refused the connection ({cause}): {remedy}")
    # Once can be a broker going down. Again and again, it is how a broker says no.
    hang_ups = [line for line in losses if "broker_version=(" in line and "socket disc" in line]
    if len(hang_ups) >= 3 and not any("ECONNREFUSED" in cause for cause in causes):
        fault = "check the user, password and mechanism in" if settings.sasl else "it may need"
        return SetupError(f"Kafka answered and then hung up: {fault} kafka.sasl")
    # A proxy with no broker behind it looks the same, so this one is waited out.
    if causes and "ECONNREFUSED" not in causes[-1]:
        return UnavailableError(f"{causes[-1]}; if it is up, check that kafka.tls suits it")
    return UnavailableError(causes[-1]) if causes else None


def _tls_context(tls: TlsSettings) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=tls.ca_file)
        context.check_hostname = tls.check_hostname
        if tls.certificate_file:
            # With no password at all, OpenSSL would ask on the terminal.
            password = tls.key_password.get_secret_value() if tls.key_password else ""
            context.load_cert_chain(tls.certificate_file, tls.key_file, password)
    except OSError as error:
        raise SetupError(
            f"cannot load the files in kafka.tls ({error}): check them, and key_password"
        ) from None
    return context


@contextmanager
def translated() -> Iterator[None]:
    """Raise the library's errors as ours."""
    try:
        yield
    except (ServiceError, UnavailableError, AbortedError):
        raise
    except (errors.OffsetOutOfRangeError, errors.LogTruncationError) as error:
        raise OutOfRangeError(str(error)) from error
    except Exception as error:
        for kind, remedy in _REMEDIES.items():
            if isinstance(error, kind):
                raise SetupError(f"Kafka says {error}: {remedy}") from None
        raise UnavailableError(str(error) or repr(error)) from error


def call(function: Callable[[], Result], seconds: float = CALL_SECONDS) -> Result:
    """Call with a deadline, which the library's transactions and admin requests lack."""
    outcome: Future[Result] = Future()

    def run() -> None:
        try:
            with translated():
                outcome.set_result(function())
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    try:
        return outcome.result(seconds)
    except TimeoutError:
        raise UnavailableError(f"no answer in {seconds:.0f} s") from None


def close_quietly(close: Callable[[], object]) -> None:
    with suppress(UnavailableError, ServiceError):
        call(close, CLOSE_SECONDS)
