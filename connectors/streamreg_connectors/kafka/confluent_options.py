"""The settings and the users' properties, as librdkafka's options."""

import logging
import time
from typing import Any

import confluent_kafka
from confluent_kafka import KafkaError, KafkaException

from streamreg_connectors.kafka import client
from streamreg_connectors.kafka.hiding import hidden, hide_settings
from streamreg_connectors.kafka.oauth import tokens_for
from streamreg_connectors.kafka.properties import (
    LIBRDKAFKA_NAMES,
    NOT_FOR_LIBRDKAFKA,
    PYTHON,
    Role,
)
from streamreg_connectors.kafka.settings import KafkaSettings, OAuthSettings
from streamreg_connectors.processing.errors import SetupError

log = logging.getLogger(__name__)

_TOKEN_MARGIN_SECONDS = 1.5
"""The library looks at a token's age once a second, and could log in again with an old one."""


class Reports:
    """Takes what one client says of itself, so that none of it goes straight to standard error."""

    def __init__(self) -> None:
        self.login_failure: object = None
        self.last_error: Any = None

    def log(self, level: int, pattern: str, facility: str, *rest: object) -> None:
        if facility != "CONF":  # That one lists the properties, with their values.
            log.debug("librdkafka: %s", hidden(pattern % (facility, *rest)))

    def on_error(self, error: Any) -> None:
        log.debug("librdkafka: %s", hidden(error.str()))
        if error.code() == KafkaError._AUTHENTICATION:
            self.login_failure = error.str()
        if error.code() != KafkaError._ALL_BROKERS_DOWN:
            self.last_error = error


def connection_options(settings: KafkaSettings, reports: Reports) -> dict[str, Any]:
    """Where to connect, and as whom."""
    options: dict[str, Any] = {
        "bootstrap.servers": ",".join(settings.brokers),
        "security.protocol": settings.protocol,
    }
    if sasl := settings.sasl:
        options["sasl.mechanism"] = sasl.mechanism
        if sasl.oauth:
            options["oauth_cb"] = _TokenCallback(sasl.oauth, reports)
        elif sasl.password is not None:
            options["sasl.username"] = sasl.username
            options["sasl.password"] = sasl.password.get_secret_value()
    return options


class _TokenCallback:
    def __init__(self, settings: OAuthSettings, reports: Reports) -> None:
        self._settings, self._reports = settings, reports
        self._token = tokens_for(settings).get()

    def __call__(self, _: object) -> tuple[str, float, str, dict[str, str]]:
        try:
            self._token = tokens_for(self._settings).get()
        except (client.UnavailableError, SetupError) as error:
            # The library cannot carry an exception from its own thread to the worker's.
            self._reports.login_failure = error
        # It takes none that has expired.
        expires = max(self._token.expires - _TOKEN_MARGIN_SECONDS, time.time() + 0.5)
        return self._token.value.get_secret_value(), expires, "", self._settings.extensions


def consumer_options(settings: KafkaSettings, reports: Reports) -> dict[str, Any]:
    session = int(settings.session_timeout.total_seconds() * 1000)
    own = {
        "group.id": settings.group,
        "partition.assignment.strategy": "cooperative-sticky",
        "session.timeout.ms": session,
        "heartbeat.interval.ms": client.heartbeat_milliseconds(session),
        "enable.auto.commit": False,
        "enable.auto.offset.store": False,
        "isolation.level": "read_committed",
        "auto.offset.reset": "error",
        "check.crcs": True,
        "fetch.wait.max.ms": client.FETCH_WAIT_MILLISECONDS,
        "fetch.queue.backoff.ms": 5,  # The default idles for a second when the queue fills.
        "topic.metadata.refresh.interval.ms": client.METADATA_MILLISECONDS,
    }
    own |= {"group.instance.id": settings.instance_id} if settings.instance_id else {}
    return _common(settings, reports) | own | _given(settings, "consumer")


def producer_options(settings: KafkaSettings, reports: Reports, name: str) -> dict[str, Any]:
    seconds = client.transaction_seconds(settings.session_timeout.total_seconds())
    own = {
        "transactional.id": name,
        "transaction.timeout.ms": int(seconds * 1000),
        "partitioner": "murmur2_random",  # As Java and kafka-python place keys.
        "message.max.bytes": client.REQUEST_BYTES,
        "batch.size": client.BATCH_BYTES,
        "queue.buffering.max.messages": 0,
        "retry.backoff.ms": client.RETRY_MILLISECONDS,
        "delivery.report.only.error": True,
    }
    return _common(settings, reports) | own | _given(settings, "producer")


def _common(settings: KafkaSettings, reports: Reports) -> dict[str, Any]:
    hide_settings(settings)
    options: dict[str, Any] = {
        "client.id": "streamreg",
        "reconnect.backoff.max.ms": int(client.MAX_BACKOFF_SECONDS * 1000),
        "allow.auto.create.topics": False,
        "socket.nagle.disable": True,
        "log_level": 0,  # The property `debug` raises it.
        "logger": reports,
        "error_cb": reports.on_error,
    }
    if (tls := settings.tls) and tls.enabled:
        given = {
            "ssl.ca.location": tls.ca_file,
            "ssl.certificate.location": tls.certificate_file,
            "ssl.key.location": tls.key_file or tls.certificate_file,
            "ssl.key.password": tls.key_password and tls.key_password.get_secret_value(),
            "ssl.endpoint.identification.algorithm": "https" if tls.check_hostname else "none",
        }
        options |= {name: str(value) for name, value in given.items() if value}
    return options


def _given(settings: KafkaSettings, role: Role) -> dict[str, str]:
    return {
        # Where Java has -1 for "leave it be", librdkafka has 0.
        LIBRDKAFKA_NAMES.get(name, name): "0" if name in PYTHON and text == "-1" else text
        for name, text in settings.properties_of(role).items()
        if not (name in PYTHON and NOT_FOR_LIBRDKAFKA.fullmatch(name))
    }


def check_confluent_options(settings: KafkaSettings) -> None:
    """Ask librdkafka, by making clients that are told of no broker."""
    given = [_given(settings, "consumer"), _given(settings, "producer")]
    if any("plugin.library.paths" in each for each in given):
        return  # A plugin has properties of its own, and might connect.
    for name, text in [pair for each in given for pair in each.items()]:
        if name in ("reconnect.backoff.ms", "reconnect.backoff.max.ms"):
            continue  # Either is judged against the other.
        try:
            confluent_kafka.Producer({name: text, "logger": Reports(), "log_level": 0})
        except KafkaException as exception:
            # Its message quotes the value, or a part of it.
            is_unknown = exception.args[0].str().startswith("No such")
            fault = "has no property" if is_unknown else "does not take the value given for"
            raise SetupError(f"wrong settings: librdkafka {fault} {name}") from None
    transport = {"security.protocol": settings.protocol.removeprefix("SASL_")}
    try:
        confluent_kafka.Consumer(consumer_options(settings, Reports()) | transport).close()
        confluent_kafka.Producer(producer_options(settings, Reports(), settings.group) | transport)
    except KafkaException as exception:
        said = hidden(exception.args[0].str())
        raise SetupError(f"wrong settings: librdkafka refuses the properties: {said}") from None
