"""The `[kafka]` table of the settings."""

import re
from datetime import timedelta
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, FilePath, SecretStr, model_validator
from pydantic_settings import NoDecode

from streamreg.live.config import Duration
from streamreg_connectors.processing.tables import Listed, Table


def _check_address(address: str) -> str:
    match = re.fullmatch(r"(?:[\w.-]+|\[[0-9A-Fa-f:.]+\])(?::(\d+))?", address)
    if not match or not 0 < int(match[1] or 9092) < 65536:
        raise ValueError("give a broker as HOST:PORT, with no scheme and no login")
    return address


_Address = Annotated[str, AfterValidator(_check_address)]
_Topic = Annotated[str, Field(pattern=r"^[A-Za-z0-9._-]{1,249}$")]


class TlsSettings(Table):
    """TLS to the brokers. Any setting here turns it on."""

    enabled: bool = Field(
        default=True, description="Set this alone to trust the system's authorities."
    )
    ca_file: FilePath | None = Field(default=None, description="The authorities to trust, as PEM.")
    certificate_file: FilePath | None = Field(default=None, description="The client's certificate.")
    key_file: FilePath | None = Field(default=None, description="The client's private key.")
    key_password: SecretStr | None = Field(default=None, description="The password of `key_file`.")
    check_hostname: bool = Field(
        default=True, description="Match each broker's name to its certificate."
    )


class SaslSettings(Table):
    """The login to the brokers."""

    mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] = Field(
        default="PLAIN", description="The SASL mechanism."
    )
    username: str = Field(description="The user.")
    password: SecretStr = Field(description="Best given as `STREAMREG_KAFKA__SASL__PASSWORD`.")


class KafkaSettings(Table):
    """Where the records come from and where the alerts go."""

    brokers: Annotated[tuple[_Address, ...], NoDecode, Listed] = Field(
        default=(), description="Bootstrap servers. With none, the service reads JSON Lines."
    )
    topics: Annotated[tuple[_Topic, ...], NoDecode, Listed] = Field(
        default=(), description="The input topics. They must exist."
    )
    group: _Topic = Field(
        default="streamreg", description="The consumer group that the workers share."
    )
    alert_topic: _Topic | None = Field(default=None, description="Unset, `GROUP-alerts`.")
    dead_letter_topic: _Topic | None = Field(
        default=None, description="Unset, `GROUP-dead-letters`."
    )
    state_topic: _Topic | None = Field(default=None, description="Unset, `GROUP-state`. Compacted.")
    create_topics: bool = Field(
        default=True, description="Create those three topics if they are missing."
    )
    replication_factor: int | None = Field(
        default=None, ge=1, description="Of the topics created; unset, the brokers' default."
    )
    start: Literal["earliest", "latest"] = Field(
        default="earliest", description="Where a new group starts to read."
    )
    client: Literal["kafka-python", "confluent"] = Field(
        default="kafka-python", description="The client library; `confluent` needs that extra."
    )
    commit_interval: Duration = Field(
        default=timedelta(seconds=0.05),
        le=timedelta(seconds=10),
        description="The least time between transactions that carry alerts.",
    )
    session_timeout: Duration = Field(
        default=timedelta(seconds=20),
        ge=timedelta(seconds=1),
        le=timedelta(minutes=5),
        description="How long a silent worker keeps its partitions.",
    )
    tls: TlsSettings | None = Field(default=None, description="TLS to the brokers.")
    sasl: SaslSettings | None = Field(default=None, description="The login to the brokers.")

    @property
    def alerts(self) -> str:
        return self.alert_topic or f"{self.group}-alerts"

    @property
    def dead_letters(self) -> str:
        return self.dead_letter_topic or f"{self.group}-dead-letters"

    @property
    def state(self) -> str:
        return self.state_topic or f"{self.group}-state"

    @property
    def protocol(self) -> str:
        transport = "SSL" if self.tls and self.tls.enabled else "PLAINTEXT"
        return f"SASL_{transport}" if self.sasl else transport

    @model_validator(mode="after")
    def _check_topics(self) -> Self:
        if bool(self.brokers) != bool(self.topics):
            raise ValueError("give both `brokers` and `topics` (--brokers, --topic), or neither")
        names = [*self.topics, self.alerts, self.dead_letters, self.state]
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f"the topic {name!r} is named twice; each has one purpose")
        return self
