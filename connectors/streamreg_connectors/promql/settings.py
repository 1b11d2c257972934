"""The `[prometheus]` table of the settings."""

import re
from datetime import timedelta
from functools import cached_property
from typing import Annotated, Any, NamedTuple, Self

from pydantic import BeforeValidator, ConfigDict, Field, model_validator
from pydantic_settings import NoDecode

from streamreg.live.config import Config, Duration, StreamSettings
from streamreg_connectors.processing.tables import SettingsTable, read_texts
from streamreg_connectors.promql.expressions import milliseconds_in, name_for
from streamreg_connectors.remote import Remote, Url

_FORGET_AFTER, _FORGET_STEPS = timedelta(days=1), 100


def _read_duration(value: Any) -> Any:
    """Also as Prometheus takes it: `1h30m`, `500ms`, or a number of seconds."""
    if not isinstance(value, str):
        return value
    if (milliseconds := milliseconds_in(value)) is not None:
        return milliseconds / 1000
    return float(value) if re.fullmatch(r"[0-9]+\.?[0-9]*", value) else value


def _read_span(value: Any) -> Any:
    """Unlike other durations it may be 0."""
    value = _read_duration(value)
    return None if value == 0 else value


_Step = Annotated[
    Duration,
    Field(ge=timedelta(milliseconds=100), le=timedelta(weeks=1)),
    BeforeValidator(_read_duration),
]
_Span = Annotated[
    Annotated[Duration, Field(le=timedelta(days=3650))] | None, BeforeValidator(_read_span)
]


class QuerySettings(SettingsTable):
    """One query. It may also hold any [setting of a stream](#each-stream), for its own streams."""

    model_config = ConfigDict(extra="allow")

    query: str = Field(pattern=r"\S", max_length=65_536, description="A PromQL expression.")
    name: str | None = Field(
        default=None,
        pattern=r"^[A-Za-z_][A-Za-z0-9_:-]{0,99}$",
        description="Names the query, and those of its series that have no name. Unset, it is"
        " made from the expression.",
    )
    step: _Step | None = Field(default=None, description="In place of `prometheus.step`.")

    @model_validator(mode="before")
    @classmethod
    def _read_text(cls, value: Any) -> Any:
        return {"query": value} if isinstance(value, str) else value

    @model_validator(mode="after")
    def _check_extras(self) -> Self:
        for name in (self.model_extra or {}).keys() - StreamSettings.model_fields.keys():
            raise ValueError(f"{name}: no such setting of a query or a stream")
        return self


class Query(NamedTuple):
    """A query with nothing left unset."""

    name: str
    """No other query has it."""
    expression: str
    step: int
    """In milliseconds. The grid is its multiples since the epoch."""
    metric: str
    """The name of those of its series that have none."""


class PrometheusSettings(Remote):
    """A server with Prometheus's query API, and what to ask it."""

    url: Url = Field(description="Its address. It may hold `USER:PASSWORD@` and a path prefix.")
    queries: Annotated[tuple[QuerySettings, ...], NoDecode, BeforeValidator(read_texts)] = Field(
        default=(), description="What to watch: each is an expression, or a table."
    )
    step: _Step = Field(
        default=timedelta(minutes=1), description="The time between two readings of a series."
    )
    delay: _Span = Field(
        default=timedelta(seconds=30),
        description="How far behind the present to read, so that late samples are in; may be 0.",
    )
    history: _Span = Field(
        default=timedelta(weeks=3),
        description="How much of the past a new query learns from, with no alerts; 0 for none.",
    )
    timeout: Duration = Field(
        default=timedelta(minutes=1), description="How long an answer may take."
    )

    @cached_property
    def resolved(self) -> dict[str, Query]:
        """The queries by name, in their order."""
        found: dict[str, Query] = {}
        given = {each.name for each in self.queries}
        for each in self.queries:
            name = metric = each.name or name_for(each.query)
            count = 1
            while not each.name and (name in found or name in given):
                count += 1
                name = f"{metric}_{count}"
            step = round((each.step or self.step) / timedelta(milliseconds=1))
            found[name] = Query(name, each.query.strip(), step, metric)
        return found

    @property
    def connection(self) -> dict[str, object]:
        """All that says which server to ask, and how."""
        return {name: getattr(self, name) for name in ("url", *Remote.model_fields)}

    def config_for(self, name: str, common: Config) -> Config:
        """The query's own stream settings go over the common ones, and `overrides` over both."""
        own = self.queries[list(self.resolved).index(name)].model_extra or {}
        idle = max(_FORGET_AFTER, timedelta(milliseconds=_FORGET_STEPS * self.resolved[name].step))
        settings: dict[str, Any] = dict(common) | {"idle_timeout": common.idle_timeout or idle}
        return Config(**settings | own)

    @model_validator(mode="after")
    def _check_queries(self) -> Self:
        if not self.queries:
            raise ValueError("give at least one query, as --query 'node_load1'")
        names = [each.name for each in self.queries if each.name]
        if twice := {name for name in names if names.count(name) > 1}:
            raise ValueError(f"two queries are named {min(twice)}")
        return self
