"""Learn why kafka-python's connections end, and which errors the brokers answer with.

The library raises a time-out for a refused login, keeps a fenced heartbeat to itself, and wraps
some errors of a transaction in plain text. Its `kafka_client` option lets the causes be seen,
and two of its faults be mended.
"""

import ssl
from collections import deque
from collections.abc import Iterator
from typing import Any, NamedTuple
from weakref import WeakSet

from kafka import errors
from kafka.net import KafkaNetClient, NetworkSelector
from kafka.protocol.consumer import HeartbeatRequest
from kafka.protocol.producer import (
    AddOffsetsToTxnRequest,
    AddPartitionsToTxnRequest,
    EndTxnRequest,
    InitProducerIdRequest,
    ProduceRequest,
    TxnOffsetCommitRequest,
)

from streamreg_connectors.kafka.client import UnavailableError
from streamreg_connectors.kafka.hiding import hidden
from streamreg_connectors.kafka.private import GulpingManager
from streamreg_connectors.kafka.settings import KafkaSettings
from streamreg_connectors.processing.errors import SetupError

_WATCHED = (
    AddOffsetsToTxnRequest,
    AddPartitionsToTxnRequest,
    EndTxnRequest,
    HeartbeatRequest,
    InitProducerIdRequest,
    ProduceRequest,
    TxnOffsetCommitRequest,
)
_LOGIN_FAILURES = (errors.SaslAuthenticationFailedError, SetupError, UnavailableError)
"""The last two are those of getting a token."""
_REMEDIES = {
    errors.SaslAuthenticationFailedError: "check kafka.sasl",
    errors.UnsupportedSaslMechanismError: "check kafka.sasl.mechanism",
    errors.IllegalSaslStateError: "this listener takes no SASL login; remove kafka.sasl",
    errors.InvalidReceiveError: "this listener needs kafka.tls, or is not Kafka",
    ssl.SSLCertVerificationError: "check kafka.tls.ca_file and the broker's name",
}


HANG_UPS = 3
"""Once can be a broker going down. Again and again, it is how a broker says no."""


class _Loss(NamedTuple):
    address: object
    error: BaseException
    reached: bool
    """The socket had connected, and any TLS handshake had ended."""
    answered: bool

    @property
    def is_hang_up(self) -> bool:
        """The library drops a broker's last words if it reads the end of the stream with them."""
        return self.answered and type(self.error) is errors.KafkaConnectionError


class Link:
    """Give one to one client, as its `kafka_client`."""

    def __init__(self) -> None:
        self.extra: dict[str, Any] = {}
        """Options of the connections that the clients' constructors do not take."""
        self.login_failure: BaseException | None = None
        """Why the client cannot log in, which it would keep trying."""
        self._cut_logins = 0
        self._losses: deque[_Loss] = deque(maxlen=50)
        self._answers: dict[tuple[type, object], Any] = {}
        self._client: Any = None

    def __call__(self, **options: Any) -> Any:
        options |= self.extra
        net = NetworkSelector(**options)
        self._client = _Client(net, _Manager(self, net, **options))
        return self._client

    def close(self) -> None:
        """A client whose constructor fails leaves its thread and its sockets behind."""
        if self._client:
            self._client.close()

    def follow(self, connection: Any, address: object) -> None:
        answered = False

        def first_data(data: bytes) -> None:
            nonlocal answered
            answered = True
            del connection.data_received
            connection.data_received(data)

        def logged_in(_: object) -> None:
            self._cut_logins, self.login_failure = 0, None

        def lost(error: BaseException) -> None:
            loss = _Loss(address, error, connection.parser is not None, answered)
            self._losses.append(loss)
            self._cut_logins += loss.is_hang_up and connection.init_future.failed()
            if self._cut_logins >= HANG_UPS or isinstance(error, _LOGIN_FAILURES):
                self.login_failure = error

        connection.data_received = first_data
        connection.init_future.add_callback(logged_in)
        connection.close_future.add_errback(lost)

    @property
    def hang_ups(self) -> int:
        """How often a broker answered and then hung up, of those that were never out of reach."""
        losses = list(self._losses)
        away = {loss.address for loss in losses if not loss.reached}
        return sum(loss.is_hang_up and loss.address not in away for loss in losses)

    def answered(self, node: object, response: Any) -> None:
        self._answers[type(response), node] = response

    def error_codes(self) -> list[int]:
        """Those in each broker's last answers to heartbeats, writes and steps of a transaction."""
        return [code for each in self._answers.copy().values() for code in _codes(each.to_dict())]

    def diagnose(self, settings: KafkaSettings) -> Exception | None:
        """Why the first connection was never made."""
        losses = list(self._losses)
        for loss in losses:
            if isinstance(loss.error, SetupError):  # There is no token to log in with.
                return loss.error
            if remedy := _remedy(loss.error):
                return SetupError(f"Kafka refused the connection ({hidden(loss.error)}): {remedy}")
        if not losses:
            return None
        last = losses[-1]
        if self.hang_ups >= HANG_UPS:
            fault = "check the user, password and mechanism in" if settings.sasl else "it may need"
            if settings.sasl and settings.sasl.oauth:
                fault = "it may refuse the token; check the scope, audience and extensions in"
            return SetupError(f"Kafka answered and then hung up: {fault} kafka.sasl")
        # A proxy with no broker behind it looks the same, so this one is waited out.
        in_handshake = any(isinstance(each, OSError) for each in _chain(last.error))
        if (last.reached or in_handshake) and not last.answered:
            hint = "if it is up, check that kafka.tls suits it"
            return UnavailableError(f"{hidden(last.error)}; {hint}")
        return UnavailableError(hidden(last.error))


class _Client(KafkaNetClient):  # type: ignore[misc]
    def await_ready(self, *arguments: Any, **options: Any) -> bool:
        # If it raises, the producer drops a transaction's request, and the caller waits for ever.
        try:
            return bool(super().await_ready(*arguments, **options))
        except errors.KafkaConnectionError:
            return False


class _Manager(GulpingManager):
    def __init__(self, link: Link, net: Any, **options: Any) -> None:
        self._link = link
        self._followed: WeakSet[Any] = WeakSet()
        super().__init__(net, **options)
        # The clients take this option but do not hand it on, and would make a deleted topic anew.
        self.cluster.config["allow_auto_create_topics"] = False

    def get_connection(self, *arguments: Any, **options: Any) -> Any:
        connection = super().get_connection(*arguments, **options)
        if connection not in self._followed:
            self._followed.add(connection)
            node = self.cluster.broker_metadata(connection.node_id)
            self._link.follow(connection, (node.host, node.port))
        return connection

    def send(self, request: Any, node_id: object = None, **options: Any) -> Any:
        future = super().send(request, node_id, **options)
        if isinstance(request, _WATCHED):
            future.add_callback(self._link.answered, node_id)
        return future


def _codes(part: Any) -> Iterator[int]:
    if isinstance(part, dict):
        for name, value in part.items():
            if name.endswith("error_code") and value:
                yield value
            yield from _codes(value)
    elif isinstance(part, list):
        for each in part:
            yield from _codes(each)


def _chain(error: BaseException) -> list[object]:
    return [error, error.__context__, *error.args]


def _remedy(error: BaseException) -> str | None:
    for cause in _chain(error):
        for kind, remedy in _REMEDIES.items():
            if isinstance(cause, kind):
                return remedy
        if isinstance(cause, ssl.SSLError):
            reason = getattr(cause, "reason", None) or ""  # OpenSSL's name for it.
            if reason == "WRONG_VERSION_NUMBER":
                return "this listener does not take kafka.tls"
            if "_ALERT_" in reason:
                return "check kafka.tls.certificate_file"
    return None
