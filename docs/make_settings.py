"""Writes docs/settings.md from the pydantic models: `python docs/make_settings.py`."""

import json
from collections.abc import Iterator
from datetime import timedelta
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel, SecretStr
from pydantic.fields import FieldInfo

from streamreg.live.config import Config, StreamSettings
from streamreg_connectors.processing.settings import ServiceSettings
from streamreg_connectors.remote import Remote
from streamreg_connectors.tls import TlsSettings

PAGE = Path(__file__).with_name("settings.md")

INTRODUCTION = """\
# Settings

<!-- Written by `python docs/make_settings.py` from the pydantic models. Edit those. -->

No setting is needed, and an unknown one is refused. A duration is a positive number with `s`, `m`,
`h`, `d` or `w`, such as `"90s"`; in Python it may be a `timedelta`.

```python
from streamreg import Config, Detector

config = Config(false_alert_rate=1e-6, overrides={"*_total": {"transform": "rate"}})
detector = Detector(config)
```

`streamreg detect` and `streamreg serve` read the same from a TOML file, given with `--config`:

```toml
[detector]
false_alert_rate = 1e-6

[detector.overrides."*_total"]
transform = "rate"
```

The service also reads variables: `b` in the table `[a]` is `STREAMREG_A__B`, and a list may be
given with commas. `prometheus.queries` takes one expression, or a JSON array. Flags override
variables, which override the file. Give secrets as variables; no log or snapshot holds them.

`streamreg serve --check` judges the settings with no connection. It also loads the certificates.
"""

LOGINS = """\
A basic login may also be in the `url`, as `USER:PASSWORD@`, percent-encoded. `tls` is the table
`[prometheus.tls]`, `[registry.tls]`, `[alertmanager.tls]` or `[webhook.tls]`.

Headers' values and a url's parameters are secrets too. Errors name a server by its scheme, host and
port, and a registry by its path as well. They quote only Prometheus's own words, with `***` for
each secret, and never a proxy's page.

Proxy variables are not read. Up to three redirects are followed, within one scheme, host and port.
Only Prometheus may redirect elsewhere, though not from https to http; the query is then sent with
no login, headers, url parameters or client certificate."""

_KINDS = {
    bool: "`true`, `false`",
    int: "integer",
    float: "number",
    str: "text",
    SecretStr: "secret text",
    Path: "path",
    timedelta: "duration",
    dict: "table",
}
_BOUNDS = {"ge": "≥", "gt": ">", "le": "≤", "lt": "<"}
_UNITS = {"d": 86_400, "h": 3600, "m": 60}


def _value(value: Any) -> str:
    if isinstance(value, timedelta):
        seconds = value.total_seconds()
        whole = (unit for unit, size in _UNITS.items() if seconds and seconds % size == 0)
        unit = next(whole, "s")
        return f"{seconds / _UNITS.get(unit, 1):g}{unit}"
    return str(value) if isinstance(value, str | Path) else json.dumps(value)


def _kind(annotation: Any, metadata: list[Any]) -> str:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _kind(arguments[0], [*metadata, *arguments[1:]])
    if origin in (Union, UnionType):
        return ", or ".join(_kind(each, metadata) for each in arguments if each is not NoneType)
    if origin is Literal:
        return ", ".join(f"`{choice}`" for choice in arguments)
    if origin is tuple:
        return f"list of {_kind(arguments[0], [])}"
    rules = [rule for each in metadata for rule in getattr(each, "metadata", [each])]
    bounds = [
        f"{sign} {_value(getattr(rule, name))}"
        for name, sign in _BOUNDS.items()
        for rule in rules
        # That a duration is positive is said once, at the top.
        if getattr(rule, name, timedelta(0)) != timedelta(0)
    ]
    return ", ".join([_KINDS[origin or annotation], *bounds])


def _inner_model(field: FieldInfo) -> type[BaseModel] | None:
    for each in (field.annotation, *get_args(field.annotation)):
        if isinstance(each, type) and issubclass(each, BaseModel):
            return each
    return None


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    default = field.get_default(call_default_factory=True)
    return "unset" if default is None else f"`{_value(default)}`"


def _table(fields: dict[str, FieldInfo], prefix: str) -> Iterator[str]:
    yield "| setting | values | default | meaning |\n|---|---|---|---|"
    for name, field in sorted(fields.items(), key=lambda pair: not pair[1].is_required()):
        if not field.description:
            raise ValueError(f"the setting {prefix}{name} has no description")
        if _inner_model(field) is TlsSettings:
            kind = "[`[kafka.tls]`](#kafkatls) without `enabled`"
        else:
            kind = _kind(field.annotation, field.metadata)
        meaning = field.description.replace("|", r"\|")
        yield f"| `{name}` | {kind} | {_default(field)} | {meaning} |"


def _own_fields(model: type[BaseModel]) -> dict[str, FieldInfo]:
    """Without those that read as they do under Logins."""
    shared = Remote.model_fields if issubclass(model, Remote) else {}
    return {
        name: field
        for name, field in model.model_fields.items()
        if name not in shared or repr(field) != repr(shared[name])
    }


def _section(heading: str, lead: str, fields: dict[str, FieldInfo], prefix: str) -> Iterator[str]:
    """A field that is a table gets a section in place of a row."""
    tables = {
        name: inner
        for name, field in fields.items()
        if (inner := _inner_model(field)) not in (None, TlsSettings)
    }
    yield f"\n{heading}\n\n{lead}\n"
    yield from _table({name: fields[name] for name in fields if name not in tables}, prefix)
    for name, inner in tables.items():
        if inner is not Config:
            path, is_list = prefix + name, get_origin(fields[name].annotation) is tuple
            title = f"### `[[{path}]]`" if is_list else f"### `[{path}]`"
            about = inner.__doc__ + " It takes a [login](#logins)." * issubclass(inner, Remote)
            yield from _section(title, about, _own_fields(inner), f"{path}.")


def page() -> str:
    own = StreamSettings.model_fields
    shared = {name: field for name, field in Config.model_fields.items() if name not in own}
    sections = (
        ("## Each stream", "These can differ by key.", own, "detector."),
        ("## The whole detector", "The rest of `Config`, or `[detector]`.", shared, "detector."),
        ("## The service", "The top level of the file.", ServiceSettings.model_fields, ""),
        ("## Logins", LOGINS, Remote.model_fields, ""),
    )
    return INTRODUCTION + "".join(f"{line}\n" for each in sections for line in _section(*each))


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
