"""The client properties that users pass through: their names, their values, and those refused.

A name is kept as Java spells it. No message here quotes a value, since a value may be a secret.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Literal
from urllib.parse import urlsplit

from pydantic import SecretStr

Role = Literal["admin", "consumer", "producer"]

LIBRDKAFKA_NAMES = {
    "compression.type": "compression.codec",
    "delivery.timeout.ms": "message.timeout.ms",
    "fetch.max.wait.ms": "fetch.wait.max.ms",
    "linger.ms": "queue.buffering.max.ms",
    "max.in.flight.requests.per.connection": "max.in.flight",
    "max.partition.fetch.bytes": "fetch.message.max.bytes",
    "max.request.size": "message.max.bytes",
    "metadata.max.age.ms": "topic.metadata.refresh.interval.ms",
    "receive.buffer.bytes": "socket.receive.buffer.bytes",
    "retries": "message.send.max.retries",
    "send.buffer.bytes": "socket.send.buffer.bytes",
}
_ALIASES = {theirs: ours for ours, theirs in LIBRDKAFKA_NAMES.items()} | {
    "auto.commit.enable": "enable.auto.commit",
    "request.required.acks": "acks",
    "socks5.proxy": "proxy.url",
    "ssl.ciphers": "ssl.cipher.suites",
    "ssl.crlfile": "ssl.crl.location",
}
_TRUE, _FALSE = ("true", "t", "1"), ("false", "f", "0")
_AS_IT_IS = {
    "acks": ("all", "-1"),
    "allow.auto.create.topics": _FALSE,
    "check.crcs": _TRUE,
    "enable.auto.commit": _FALSE,
    "enable.auto.offset.store": _FALSE,
    "enable.idempotence": _TRUE,
    "isolation.level": ("read_committed",),
}
"""What the service sets anyway, and so may be said."""
_REFUSED = {
    r"enable\.auto\.(commit|offset\.store)|(auto\.commit|offset\.store)\..*": "offsets are"
    " committed only in the transaction that holds their alerts",
    r"isolation\.level": "aborted records would be read, of the input and of the state",
    r"acks|enable\.(idempotence|gapless\.guarantee)|queuing\.strategy": "transactions need"
    " idempotent writes, in order, that every replica in sync has taken",
    r"transactional\.id": "each worker needs an id of its own, which it makes from kafka.group",
    r"(transaction|session)\.timeout\.ms": "set kafka.session_timeout; a transaction gets half of"
    " it, so that a dead worker's has ended when its partitions move",
    r"group\.id": "set kafka.group, which also names the state",
    r"group\.instance\.id": "set kafka.instance_id",
    r"partition\.assignment\.strategy|(group|share)\..*": "state is handed over under the classic"
    " group protocol, with the cooperative sticky assignor",
    r"auto\.offset\.reset": "a lost offset would go unnoticed; set kafka.start or state.on_loss",
    r"(key|value)\.(de)?serializer": "the service reads and writes bytes; see [messages]",
    r"partitioner(\..*)?": "a stream's alerts stay in order only if all workers place keys alike",
    r"check\.crcs": "a damaged record would be taken for data",
    r"allow\.auto\.create\.topics": "a state topic made that way is not compacted; set"
    " kafka.create_topics",
    r"enable\.partition\.eof|delivery\.report\.only\.error|topic\.blacklist|enabled\.events"
    r"|internal\..*|test\..*": "it changes what the client tells the service",
    r"api\.version(\.request|\.fallback\.ms)?|broker\.version\.fallback": "under an older protocol"
    " the broker would take commits from a worker that has lost its partitions",
    r"bootstrap\.servers|metadata\.broker\.list": "set kafka.brokers",
    r".*\.(cb|callback|classes)|on\.(commit|delivery)|logger|selector|kafka\.client|opaque"
    r"|interceptors|metric\.reporters|socket\.options|ssl\.context|default\.topic\.conf(ig)?": "it"
    " takes code or an object, which a setting cannot hold",
    r"log\..*": "the client's lines go to the service's log; set log_level",
    r"security\.protocol": "it follows from kafka.tls and kafka.sasl",
    r"(enable\.)?sasl\..*|https\.ca\..*": "set kafka.sasl, which both libraries log in with",
    r"ssl\.(ca|cert|key|truststore|password|check|endpoint).*|enable\.ssl\..*": "set kafka.tls,"
    " which both libraries connect with",
}
_ONLY = {
    "consumer": r"(fetch|queued|coordinator|heartbeat|consumer?|exclude|max\.(poll|partition))\..*"
    r"|enable\.incremental\.fetch\.sessions",
    "producer": r"(queue\.buffering|batch|compression|sticky|delivery|linger)\..*|retries"
    r"|max\.(block\.ms|request\.size)",
}


def _whole(least: int) -> Callable[[str], int]:
    def read(text: str) -> int:
        if not re.fullmatch(r"-?[0-9]{1,10}", text) or not least <= int(text) < 1 << 31:
            raise ValueError(f"give a whole number from {least} to 2147483647")
        return int(text)

    return read


def _choice(*choices: str) -> Callable[[str], str]:
    def read(text: str) -> str:
        if text.lower() not in choices:
            raise ValueError(f"give one of {', '.join(choices)}")
        return text.lower()

    return read


def _switch(text: str) -> bool:
    if text.lower() not in _TRUE + _FALSE:
        raise ValueError("give true or false")
    return text.lower() in _TRUE


def _proxy(text: str) -> str:
    try:
        url = urlsplit(text)
        if url.scheme in ("socks5", "socks5h", "http") and url.hostname and url.port:
            return text
    except ValueError:
        pass
    raise ValueError("give a socks5://, socks5h:// or http:// URL with a host and a port")


PYTHON: dict[str, Callable[[str], Any]] = {
    "batch.size": _whole(0),
    "bootstrap.timeout.ms": _whole(1),
    "client.dns.lookup": _choice("use_all_dns_ips", "resolve_canonical_bootstrap_servers_only"),
    "client.id": str,
    "client.rack": str,
    "compression.type": _choice("none", "gzip", "snappy", "lz4", "zstd"),
    "connections.max.idle.ms": _whole(-1),
    "consumer.timeout.ms": _whole(-1),
    "delivery.timeout.ms": _whole(0),
    "enable.incremental.fetch.sessions": _switch,
    "exclude.internal.topics": _switch,
    "fetch.max.bytes": _whole(0),
    "fetch.max.wait.ms": _whole(0),
    "fetch.min.bytes": _whole(0),
    "heartbeat.interval.ms": _whole(1),
    "linger.ms": _whole(0),
    "max.block.ms": _whole(1),
    "max.in.flight.requests.per.connection": _whole(1),
    "max.partition.fetch.bytes": _whole(1),
    "max.poll.interval.ms": _whole(1),
    "max.poll.records": _whole(1),
    "max.request.size": _whole(1),
    "metadata.max.age.ms": _whole(1),
    "metric.group.prefix": str,
    "metrics.enabled": _switch,
    "metrics.num.samples": _whole(1),
    "metrics.sample.window.ms": _whole(1),
    "proxy.url": _proxy,
    "receive.buffer.bytes": _whole(-1),
    "receive.message.max.bytes": _whole(1000),
    "reconnect.backoff.max.ms": _whole(0),
    "reconnect.backoff.ms": _whole(0),
    "request.timeout.ms": _whole(1),
    "retries": _whole(1),  # With none, a producer cannot be idempotent.
    "retry.backoff.ms": _whole(0),
    "send.buffer.bytes": _whole(-1),
    "socket.connection.setup.timeout.max.ms": _whole(1),
    "socket.connection.setup.timeout.ms": _whole(1),
    "socket.keepalive.enable": _switch,
    "socket.nagle.disable": _switch,
    "socket.timeout.ms": _whole(1),
    "ssl.cipher.suites": str,
    "ssl.crl.location": str,
}
"""What kafka-python can be given, and how each is read from text."""
NOT_FOR_LIBRDKAFKA = re.compile(
    r"(bootstrap|consumer|exclude|metrics?)\..*|enable\.incremental\.fetch\.sessions"
    r"|socket\.connection\.setup\.timeout\.max\.ms|max\.poll\.records"
)
"""Matches those of `PYTHON` that have a use under confluent-kafka, though not in librdkafka."""


def read_table(table: Any) -> Any:
    """A table from TOML or from variables, with Java's names and with text for values."""
    if not isinstance(table, Mapping):
        raise ValueError("give a table of names and values")
    found = {}
    for spelled, value in _flatten(table):
        if not re.fullmatch(r"[\w.-]{1,100}", spelled, re.ASCII):
            raise ValueError("a property's name has only letters, digits, `.`, `_` and `-`")
        if isinstance(value, SecretStr):
            value = value.get_secret_value()
        if not isinstance(value, str | int | float) or "\0" in str(value):
            raise ValueError(f"{spelled}: give text, a number, true or false")
        name = _canonical(spelled)
        text = str(value).lower() if isinstance(value, bool) else str(value)
        if text.lower() in _AS_IT_IS.get(name, ()):
            continue
        for pattern, reason in _REFUSED.items():
            if re.fullmatch(pattern, name):
                raise ValueError(f"{spelled} cannot be set: {reason}")
        try:
            PYTHON.get(name, str)(text)
        except ValueError as error:
            raise ValueError(f"{spelled}: {error}") from None
        found[name] = text
    return found


def without(table: Mapping[str, Any], others: Mapping[str, Any]) -> dict[str, Any]:
    """Those that `others` does not set, under any spelling."""
    taken = {_canonical(name) for name, _ in _flatten(others)}
    return {name: value for name, value in _flatten(table) if _canonical(name) not in taken}


def _flatten(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML makes nested tables of a dotted name that is not in quotes."""
    for name, value in table.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", value


def _canonical(spelled: str) -> str:
    name = re.sub("[_-]", ".", spelled.lower())
    # librdkafka takes `topic.acks` for `acks`.
    name = re.sub(r"^(topic\.)+(?!metadata\.|blacklist)", "", name)
    return _ALIASES.get(name, name)


def applies(name: str, role: Role) -> bool:
    return all(only == role or not re.fullmatch(names, name) for only, names in _ONLY.items())


def check_names(table: str, names: Mapping[str, Any], role: Role | None, client: str) -> None:
    """Refuse what would have no effect. librdkafka is asked about its own names later."""
    for name in names:
        if role and not applies(name, role):
            raise ValueError(f"{table}: {name} is not a property of a {role}")
        if client == "kafka-python" and name not in PYTHON:
            raise ValueError(
                f"{table}: kafka-python has no property {name}; if it is librdkafka's, set"
                ' kafka.client = "confluent"'
            )
        if client == "confluent" and name in ("proxy.url", "max.block.ms"):
            raise ValueError(f'{table}: {name} needs kafka.client = "kafka-python"')


def check_limits(consumer: Mapping[str, str], producer: Mapping[str, str], session: float) -> None:
    """Refuse the values that the group or a transaction cannot work with. `session` is in ms."""
    if int(producer.get("max.in.flight.requests.per.connection", 5)) > 5:
        raise ValueError("max.in.flight.requests.per.connection: transactions allow up to 5")
    if int(consumer.get("heartbeat.interval.ms", 0)) >= session:
        raise ValueError("heartbeat.interval.ms must be less than kafka.session_timeout")
    if int(consumer.get("max.poll.interval.ms", 1 << 31)) < session:
        raise ValueError("max.poll.interval.ms must be at least kafka.session_timeout")
