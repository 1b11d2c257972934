"""The service's settings: flags, then `STREAMREG_*` variables, then a TOML file."""

import json
import logging
import os
import re
import tomllib
from datetime import timedelta
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    FilePath,
    SecretStr,
    ValidationError,
    model_validator,
)
from pydantic_settings import (
    BaseSettings,
    EnvSettingsSource,
    NoDecode,
    PydanticBaseSettingsSource,
    SettingsConfigDict,
)
from pydantic_settings import SettingsError as UnreadableVariable

from streamreg.live.config import Config, Duration
from streamreg_connectors.processing.errors import SetupError

log = logging.getLogger(__name__)


def _read_list(value: Any) -> Any:
    """Let one string stand for a list: "a", "a,b" or a JSON array."""
    if not isinstance(value, str):
        return value
    if value.startswith('["'):
        return json.loads(value)
    return [part.strip() for part in value.split(",") if part.strip()]


def _check_address(address: str) -> str:
    match = re.fullmatch(r"(?:[\w.-]+|\[[0-9A-Fa-f:.]+\])(?::(\d+))?", address)
    if not match or not 0 < int(match[1] or 9092) < 65536:
        raise ValueError("give a broker as HOST:PORT, with no scheme and no login")
    return address


def split_path(field: str) -> tuple[str, ...]:
    r"""The steps of a field's path: dots descend, and `\.` is a dot in a name."""
    return tuple(step.replace(r"\.", ".") for step in re.split(r"(?<!\\)\.", field))


_Listed = BeforeValidator(_read_list)
_Address = Annotated[str, AfterValidator(_check_address)]
_Topic = Annotated[str, Field(pattern=r"^[A-Za-z0-9._-]{1,249}$")]


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, hide_input_in_errors=True)


class MessageSettings(_Table):
    """How a message becomes observations. In a field's name, dots descend into objects."""

    key_fields: Annotated[tuple[str, ...], NoDecode, _Listed] = Field(
        default=("key",),
        description="The fields that name the stream, joined by `/`. A message that has none"
        " of them goes by its record's key.",
    )
    time_field: str = Field(
        default="time",
        description="The field with the time: ISO 8601 or a number. A message without it takes"
        " its record's timestamp. Empty for none.",
    )
    value_fields: Annotated[tuple[str, ...], NoDecode, _Listed] = Field(
        default=("value",),
        min_length=1,
        description="The fields with the values. Several are separate streams, `KEY/FIELD`.",
    )
    joint: bool = Field(
        default=False, description="Treat several value fields as one vector stream."
    )
    topic_in_key: bool = Field(
        default=False, description="Name streams `TOPIC/KEY`, for topics that use the same keys."
    )
    time_unit: Literal["auto", "s", "ms", "us", "ns"] = Field(
        default="auto", description="The unit of a numeric time; `auto` goes by its size."
    )
    out_of_order: Literal["drop", "keep"] = Field(
        default="drop",
        description="What to do with late and repeated times. Both are always counted.",
    )
    clock_reset: Duration = Field(
        default=timedelta(days=1),
        description="A step back in time longer than this is a corrected clock, not a late"
        " message, so that one time far in the future cannot silence a stream.",
    )
    max_bytes: int = Field(default=65_536, ge=64, description="The longest message.")

    @property
    def separate(self) -> bool:
        """Whether each value field is a stream of its own."""
        return len(self.value_fields) > 1 and not self.joint

    @model_validator(mode="after")
    def _check_fields(self) -> Self:
        fields = [*self.key_fields, *filter(None, [self.time_field]), *self.value_fields]
        paths = [split_path(field) for field in fields]
        for field, path in zip(fields, paths, strict=True):
            if not all(path) or re.search(r'["\\\x00-\x1f]', "".join(path)):
                raise ValueError(f"{field!r} is not a field's name")
            if sum(other[: len(path)] == path for other in paths) > 1:
                raise ValueError(f"the field {field!r} is used twice, or holds another field")
        return self


class TlsSettings(_Table):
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


class SaslSettings(_Table):
    """The login to the brokers."""

    mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] = Field(
        default="PLAIN", description="The SASL mechanism."
    )
    username: str = Field(description="The user.")
    password: SecretStr = Field(description="Best given as `STREAMREG_KAFKA__SASL__PASSWORD`.")


class KafkaSettings(_Table):
    """Where the records come from and where the alerts go."""

    brokers: Annotated[tuple[_Address, ...], NoDecode, _Listed] = Field(
        default=(), description="Bootstrap servers. With none, the service reads JSON Lines."
    )
    topics: Annotated[tuple[_Topic, ...], NoDecode, _Listed] = Field(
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


class StateSettings(_Table):
    """How state is saved."""

    snapshot_interval: Duration = Field(
        default=timedelta(minutes=5),
        description="The time between snapshots, and so the most input replayed after a crash.",
    )
    on_loss: Literal["continue", "fail"] = Field(
        default="continue",
        description="When state or unread input is gone: report it and continue with what is"
        " left, or exit.",
    )
    rebuild_records: int = Field(
        default=10_000_000,
        ge=0,
        description="The most records read again to rebuild a partition's state.",
    )
    directory: Path = Field(
        default=Path("streamreg-state"), description="Where state is kept when there is no broker."
    )


class MetricsSettings(_Table):
    """The HTTP server for `/metrics`, `/healthz` and `/readyz`."""

    host: str = Field(default="127.0.0.1", description="The address to bind; `0.0.0.0` for all.")
    port: int = Field(default=9753, ge=0, le=65535, description="The port; 0 picks a free one.")
    max_streams: int = Field(
        default=1000,
        ge=0,
        description="The most streams with series of their own, latest changes first.",
    )


class _Variables(EnvSettingsSource):
    """`detector.ignore` takes commas like any list. Those among labels or in `[]` part nothing."""

    def __call__(self) -> dict[str, Any]:
        name = "streamreg_detector__ignore"
        text = self.env_vars.get(name)
        if text is not None and not re.match(r'\s*\[\s*("|\]\s*$)', text):
            parts = map(str.strip, re.findall(r"(?:\{[^}]*\}|\[[^]]*\]|[^,])+", text))
            self.env_vars = {**self.env_vars, name: json.dumps(list(filter(None, parts)))}
        return super().__call__()


class ServiceSettings(BaseSettings):
    """All that `streamreg serve` can be told. `[a] b` in TOML is the variable `STREAMREG_A__B`."""

    model_config = SettingsConfigDict(
        env_prefix="STREAMREG_",
        env_nested_delimiter="__",
        extra="forbid",
        frozen=True,
        hide_input_in_errors=True,
    )

    input: Path | None = Field(
        default=None,
        description="With no broker, a JSON Lines file to follow; unset, standard input.",
    )
    log_level: Literal["debug", "info", "warning", "error"] = Field(
        default="info", description="The least severe lines to log."
    )
    shutdown_timeout: Duration = Field(
        default=timedelta(seconds=25), description="How long to go on saving state after SIGTERM."
    )
    kafka: KafkaSettings = Field(default=KafkaSettings(), description="The brokers and topics.")
    messages: MessageSettings = Field(default=MessageSettings(), description="The input's format.")
    state: StateSettings = Field(default=StateSettings(), description="How state is saved.")
    metrics: MetricsSettings = Field(default=MetricsSettings(), description="The HTTP server.")
    detector: Config = Field(
        default=Config.model_validate({}), description="The detector's settings."
    )

    @classmethod
    def settings_customise_sources(
        cls,
        settings_cls: type[BaseSettings],
        init_settings: PydanticBaseSettingsSource,
        env_settings: PydanticBaseSettingsSource,
        dotenv_settings: PydanticBaseSettingsSource,
        file_secret_settings: PydanticBaseSettingsSource,
    ) -> tuple[PydanticBaseSettingsSource, ...]:
        return init_settings, _Variables(settings_cls)

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        if self.input and self.kafka.brokers:
            raise ValueError("give either `input` or `kafka.brokers`, not both")
        return self


def load_settings(path: Path | None, flags: dict[str, Any]) -> ServiceSettings:
    """Read and check the settings. No error quotes a value, since a value may be a secret."""
    try:
        table = tomllib.loads(path.read_text("utf-8-sig")) if path else {}
    except OSError as error:
        raise SetupError(f"cannot read the settings in {path}: {error.strerror}") from None
    except ValueError as error:
        raise SetupError(f"{path} is not valid TOML: {error}") from None
    # BaseSettings would take a name such as `_env_file` as an instruction to itself.
    for name in table.keys() - ServiceSettings.model_fields.keys():
        raise SetupError(f"wrong settings: {name}: no such setting")
    for name in os.environ:
        section = name.removeprefix("STREAMREG_").partition("__")[0].lower()
        # Only a warning: Kubernetes sets such variables for a Service named streamreg.
        if name.startswith("STREAMREG_") and section not in {
            *ServiceSettings.model_fields,
            "config",
        }:
            log.warning("%s is not a setting; they look like STREAMREG_KAFKA__BROKERS", name)
    try:
        variables = _Variables(ServiceSettings)()
        return ServiceSettings(**_overlay(_overlay(table, variables), flags))
    except UnreadableVariable as error:
        raise SetupError(f"a STREAMREG_* variable for a table must hold JSON: {error}") from None
    except ValidationError as error:
        faults = "; ".join(
            f"{'.'.join(map(str, fault['loc'])) or 'settings'}: "
            + ("no such setting" if fault["type"] == "extra_forbidden" else fault["msg"])
            for fault in error.errors()
        )
        raise SetupError(f"wrong settings: {faults.replace('Value error, ', '')}") from None


def _overlay(under: dict[str, Any], over: dict[str, Any]) -> dict[str, Any]:
    merged = dict(under)
    for name, value in over.items():
        if not isinstance(value, dict):
            merged |= {} if value is None else {name: value}
        elif isinstance(merged.get(name, {}), dict):
            merged[name] = _overlay(merged.get(name, {}), value)
    return merged
