"""The service's settings: flags, then `STREAMREG_*` variables, then a TOML file."""

import json
import logging
import os
import re
import tomllib
from datetime import timedelta
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import (
    Field,
    ValidationError,
    model_validator,
)
from pydantic_settings import (
    BaseSettings,
    EnvSettingsSource,
    PydanticBaseSettingsSource,
    SettingsConfigDict,
)
from pydantic_settings import SettingsError as UnreadableVariable

from streamreg.live.config import Config, Duration
from streamreg_connectors.feeds.registry_settings import RegistrySettings
from streamreg_connectors.feeds.settings import MessageSettings
from streamreg_connectors.kafka.properties import without
from streamreg_connectors.kafka.settings import NEEDS_CONFLUENT, KafkaSettings
from streamreg_connectors.paging.settings import AlertmanagerSettings, PageSettings, WebhookSettings
from streamreg_connectors.processing.errors import SetupError
from streamreg_connectors.processing.tables import SettingsTable
from streamreg_connectors.prometheus.settings import MetricsSettings
from streamreg_connectors.promql.settings import PrometheusSettings

log = logging.getLogger(__name__)

_PLAINER = {
    "extra_forbidden": "no such setting",
    "missing": "must be given",
    "time_delta_parsing": "give a duration, such as 15s, 5m, 1h, 1d or 1w",
}
_VERBATIM = re.compile(
    "STREAMREG_(KAFKA__(?:(?:CONSUMER_|PRODUCER_)?PROPERTIES|SASL__OAUTH__EXTENSIONS))__(.+)",
    re.IGNORECASE,
)


class StateSettings(SettingsTable):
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
        default=Path("streamreg-state"),
        description="Holds the state when there is no broker, and pages that wait to be pushed.",
    )


class Variables(EnvSettingsSource):
    """`detector.ignore` takes commas like any list. Those among labels or in `[]` part nothing.

    A client property stays the text that it is, and a SASL extension's name keeps its case.
    """

    def __call__(self) -> dict[str, Any]:
        name = "streamreg_detector__ignore"
        text = self.env_vars.get(name)
        if text is not None and not re.match(r'\s*\[\s*("|\]\s*$)', text):
            parts = map(str.strip, re.findall(r"(?:\{[^}]*\}|\[[^]]*\]|[^,])+", text))
            self.env_vars = {**self.env_vars, name: json.dumps(list(filter(None, parts)))}
        self.env_vars = {k: v for k, v in self.env_vars.items() if not _VERBATIM.fullmatch(k)}
        found = super().__call__()
        for name, text in os.environ.items():
            if match := _VERBATIM.fullmatch(name):
                entry: dict[str, Any] = {match[2]: text}
                for table in reversed(match[1].lower().split("__")):
                    entry = {table: entry}
                found = overlay(found, entry)
        return found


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
        description="With no broker, a file of records to follow; unset, standard input.",
    )
    past: Literal["tell", "learn"] = Field(
        default="tell",
        description="What a first start does with the records that are already in a topic or a"
        " file: alert on them, or only learn from them.",
    )
    log_level: Literal["debug", "info", "warning", "error"] = Field(
        default="info", description="The least severe lines to log."
    )
    shutdown_timeout: Duration = Field(
        default=timedelta(seconds=25), description="How long to go on saving state after SIGTERM."
    )
    kafka: KafkaSettings = Field(default=KafkaSettings(), description="The brokers and topics.")
    prometheus: PrometheusSettings | None = Field(
        default=None, description="A Prometheus to read, in place of a broker or `input`."
    )
    messages: MessageSettings = Field(default=MessageSettings(), description="The input's format.")
    registry: RegistrySettings | None = Field(
        default=None, description="The schema registry, for Confluent's framing."
    )
    pages: PageSettings = Field(default=PageSettings(), description="Which alerts page.")
    alertmanager: AlertmanagerSettings | None = Field(
        default=None, description="An Alertmanager to push pages to."
    )
    webhook: WebhookSettings | None = Field(default=None, description="A webhook to post pages to.")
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
        return init_settings, Variables(settings_cls)

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        if self.input and self.kafka.brokers:
            raise ValueError("give either `input` or `kafka.brokers`, not both")
        if self.prometheus and (self.input or self.kafka.brokers):
            raise ValueError("give `prometheus` without `input` and `kafka.brokers`")
        for name in self.prometheus.resolved if self.prometheus else ():
            try:
                self.config_for(name)
            except ValidationError as error:
                raise ValueError(f"the query {name}: {faults_in(error)}") from None
        return self

    def config_for(self, topic: str) -> Config:
        """The detector's settings for a topic, or for the query of that name."""
        if self.prometheus and topic in self.prometheus.resolved:
            return self.prometheus.config_for(topic, self.detector)
        return self.detector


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
        variables = Variables(ServiceSettings)()
        settings = ServiceSettings(**overlay(overlay(table, variables), _given(flags)))
    except UnreadableVariable as error:
        raise SetupError(f"a STREAMREG_* variable for a table must hold JSON: {error}") from None
    except ValidationError as error:
        raise SetupError(f"wrong settings: {faults_in(error)}") from None
    _check_properties(settings.kafka)
    return settings


def faults_in(error: ValidationError) -> str:
    return "; ".join(
        f"{'.'.join(map(str, fault['loc'])) or 'settings'}: "
        + _PLAINER.get(fault["type"], fault["msg"])
        for fault in error.errors()
    ).replace("Value error, ", "")


def _check_properties(kafka: KafkaSettings) -> None:
    """Those checks that need the client libraries, which are slow to load. None connects."""
    if kafka.properties or kafka.consumer_properties or kafka.producer_properties:
        from streamreg_connectors.kafka.python_options import check_python_options

        check_python_options(kafka)
        if kafka.client == "confluent":
            if not find_spec("confluent_kafka"):
                raise SetupError(NEEDS_CONFLUENT)
            from streamreg_connectors.kafka.confluent_options import check_confluent_options

            check_confluent_options(kafka)


def _given(flags: dict[str, Any]) -> dict[str, Any]:
    """Without the tables of which no flag was given, since a table may have to be whole."""
    return {
        name: value
        for name, value in flags.items()
        if not isinstance(value, dict) or any(each is not None for each in value.values())
    }


def overlay(under: dict[str, Any], over: dict[str, Any]) -> dict[str, Any]:
    merged = dict(under)
    for name, value in over.items():
        if not isinstance(value, dict):
            merged |= {} if value is None else {name: value}
        elif isinstance(merged.get(name, {}), dict):
            if name.endswith("properties"):
                merged[name] = without(merged.get(name, {}), value)
            merged[name] = overlay(merged.get(name, {}), value)
    return merged
