"""The `[kafka]` table of the settings."""

import json
import re
from datetime import timedelta
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    FilePath,
    SecretStr,
    ValidationInfo,
    field_validator,
    model_validator,
)
from pydantic_settings import NoDecode

from streamreg.live.config import Duration
from streamreg_connectors.kafka.properties import (
    Role,
    applies,
    check_limits,
    check_names,
    read_table,
)
from streamreg_connectors.processing.tables import Listed, SettingsTable
from streamreg_connectors.tls import TlsSettings

NEEDS_CONFLUENT = (
    'kafka.client = "confluent" needs streamreg\'s `confluent` extra: pip install confluent-kafka'
)


def _check_address(address: str) -> str:
    match = re.fullmatch(r"(?:[\w.-]+|\[[0-9A-Fa-f:.]+\])(?::(\d+))?", address)
    if not match or not 0 < int(match[1] or 9092) < 65536:
        raise ValueError("give a broker as HOST:PORT, with no scheme and no login")
    return address


def _check_url(text: str) -> str:
    try:
        url = urlsplit(text)
        if url.scheme in ("http", "https") and url.hostname and url.port != 0 and not url.username:
            return text
    except ValueError:
        pass
    raise ValueError("give an https:// or http:// URL, with no login in it")


def _read_extensions(value: Any) -> Any:
    """One string may stand for the table: "a=1,b=2", or a JSON object."""
    if not isinstance(value, str):
        return value
    if value.startswith("{"):
        return json.loads(value)
    pairs = [part.partition("=") for part in value.split(",") if part.strip()]
    return {name.strip(): text.strip() for name, _, text in pairs}


def _check_extensions(extensions: dict[str, str]) -> dict[str, str]:
    """As RFC 7628 has them."""
    for name, text in extensions.items():
        if (
            name == "auth"
            or not re.fullmatch("[A-Za-z]+", name)
            or not re.fullmatch("[ -~]+", text)
        ):
            raise ValueError("a name is of letters and is not `auth`; a value is printable ASCII")
    return extensions


_Address = Annotated[str, AfterValidator(_check_address)]
_Topic = Annotated[str, Field(pattern=r"^[A-Za-z0-9._-]{1,249}$")]
_RESERVED = (".", "..", "__consumer_offsets", "__transaction_state", "__share_group_state")
_Properties = Annotated[dict[str, SecretStr], BeforeValidator(read_table)]
_Extensions = Annotated[
    dict[str, str], NoDecode, BeforeValidator(_read_extensions), AfterValidator(_check_extensions)
]


class BrokerTlsSettings(TlsSettings):
    """TLS to the brokers. Any setting here turns it on."""

    enabled: bool = Field(
        default=True, description="Set this alone to trust the system's authorities."
    )


class OAuthSettings(SettingsTable):
    """Where an OAUTHBEARER login gets its tokens: from `token_url`, or from `token_file`."""

    token_url: Annotated[str, AfterValidator(_check_url)] | None = Field(
        default=None, description="The endpoint that grants tokens for client credentials."
    )
    client_id: str | None = Field(default=None, description="The client's name at `token_url`.")
    client_secret: SecretStr | None = Field(
        default=None, description="Best given as `STREAMREG_KAFKA__SASL__OAUTH__CLIENT_SECRET`."
    )
    scope: str | None = Field(default=None, description="The scopes to ask for, with spaces.")
    audience: str | None = Field(default=None, description="For endpoints that ask for one.")
    ca_file: FilePath | None = Field(
        default=None, description="The authorities to trust for `token_url`; unset, the system's."
    )
    token_file: FilePath | None = Field(
        default=None, description="A token that another program renews. Read at each login."
    )
    extensions: _Extensions = Field(
        default={}, description="Sent to the broker with the token, such as `logicalCluster`."
    )

    def __hash__(self) -> int:
        return hash((self.token_url, self.client_id, self.token_file))

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        needed = (self.token_url, self.client_id, self.client_secret)
        if self.token_file and any((*needed, self.scope, self.audience, self.ca_file)):
            raise ValueError("`token_file` goes with no other setting but `extensions`")
        if not self.token_file and not all(needed):
            raise ValueError("give `token_url`, `client_id` and `client_secret`, or `token_file`")
        return self


class SaslSettings(SettingsTable):
    """The login to the brokers."""

    mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER"] = Field(
        default="PLAIN", description="The SASL mechanism. `oauth` implies `OAUTHBEARER`."
    )
    username: str | None = Field(
        default=None, validate_default=True, description="The user, for PLAIN and SCRAM."
    )
    password: SecretStr | None = Field(
        default=None,
        validate_default=True,
        description="Best given as `STREAMREG_KAFKA__SASL__PASSWORD`.",
    )
    oauth: OAuthSettings | None = Field(
        default=None, validate_default=True, description="The tokens, for OAUTHBEARER."
    )

    @model_validator(mode="before")
    @classmethod
    def _imply_mechanism(cls, table: Any) -> Any:
        if isinstance(table, dict) and table.get("oauth") is not None:
            return {"mechanism": "OAUTHBEARER"} | table
        return table

    @field_validator("username", "password", "oauth")
    @classmethod
    def _suit_mechanism(cls, value: Any, info: ValidationInfo) -> Any:
        if mechanism := info.data.get("mechanism"):
            is_needed = (info.field_name == "oauth") == (mechanism == "OAUTHBEARER")
            if is_needed != (value is not None):
                raise ValueError(f"{'Field required' if is_needed else 'not used'} by {mechanism}")
        return value


class KafkaSettings(SettingsTable):
    """Where the records come from and where the alerts go."""

    brokers: Annotated[tuple[_Address, ...], NoDecode, Listed] = Field(
        default=(),
        description="Bootstrap servers. With none, the service reads `prometheus` or `input`.",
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
    instance_id: _Topic | None = Field(
        default=None,
        description="This worker's own lasting name in the group. With one, a restart within"
        " `session_timeout` moves no partition.",
    )
    properties: _Properties = Field(
        default={}, description="[Client properties](kafka-clients.md#properties), by name."
    )
    consumer_properties: _Properties = Field(
        default={}, description="The same for the consumers alone, over `properties`."
    )
    producer_properties: _Properties = Field(
        default={}, description="The same for the producer alone, over `properties`."
    )
    tls: BrokerTlsSettings | None = Field(default=None, description="TLS to the brokers.")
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

    def properties_of(self, role: Role) -> dict[str, str]:
        """The values may be secrets."""
        own = {"consumer": self.consumer_properties, "producer": self.producer_properties}
        given = self.properties | own.get(role, {})
        return {
            name: text.get_secret_value() for name, text in given.items() if applies(name, role)
        }

    @model_validator(mode="after")
    def _check_properties(self) -> Self:
        check_names("properties", self.properties, None, self.client)
        check_names("consumer_properties", self.consumer_properties, "consumer", self.client)
        check_names("producer_properties", self.producer_properties, "producer", self.client)
        session = self.session_timeout.total_seconds() * 1000
        check_limits(self.properties_of("consumer"), self.properties_of("producer"), session)
        return self

    @model_validator(mode="after")
    def _check_topics(self) -> Self:
        if bool(self.brokers) != bool(self.topics):
            raise ValueError("give both `brokers` and `topics` (--brokers, --topic), or neither")
        names = [*self.topics, self.alerts, self.dead_letters, self.state]
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f"the topic {name!r} is named twice; each has one purpose")
            if name in _RESERVED:
                raise ValueError(f"the topic name {name!r} is Kafka's own; choose another")
        return self
