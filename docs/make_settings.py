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
from streamreg_connectors.tls import TlsSettings

PAGE = Path(__file__).with_name("settings.md")

INTRODUCTION = """\
# Settings

<!-- Written by `python docs/make_settings.py` from the pydantic models. Edit those. -->

No setting is needed, and an unknown one is refused. A duration is a number with `s`, `m`, `h`, `d`
or `w`, such as `"90s"`; in Python it may be a `timedelta`.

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
given with commas. Flags override variables, which override the file.
"""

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
        for rule in rules
        for name, sign in _BOUNDS.items()
        if hasattr(rule, name)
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
    if default is None:
        return "unset"
    return "" if isinstance(default, BaseModel) else f"`{_value(default)}`"


def _table(fields: dict[str, FieldInfo], prefix: str) -> Iterator[str]:
    yield "| setting | values | default | meaning |\n|---|---|---|---|"
    for name, field in sorted(fields.items(), key=lambda pair: not pair[1].is_required()):
        if not field.description:
            raise ValueError(f"the setting {prefix}{name} has no description")
        if _inner_model(field) is Config:
            kind = "[table](#each-stream)"
        elif _inner_model(field):
            kind = f"[table](#{(prefix + name).replace('.', '')})"
        else:
            kind = _kind(field.annotation, field.metadata)
        meaning = field.description.replace("|", r"\|")
        yield f"| `{name}` | {kind} | {_default(field)} | {meaning} |"


def _section(heading: str, lead: str, fields: dict[str, FieldInfo], prefix: str) -> Iterator[str]:
    yield f"\n{heading}\n\n{lead}\n"
    yield from _table(fields, prefix)
    for name, field in fields.items():
        if (inner := _inner_model(field)) not in (None, Config):
            path = prefix + name
            heading = (
                f"### `[[{path}]]`" if get_origin(field.annotation) is tuple else f"### `[{path}]`"
            )
            if inner is TlsSettings and path != "kafka.tls":
                yield f"\n{heading}\n\nAs [`[kafka.tls]`](#kafkatls)."
            else:
                yield from _section(heading, inner.__doc__, inner.model_fields, f"{path}.")


def page() -> str:
    own = StreamSettings.model_fields
    shared = {name: field for name, field in Config.model_fields.items() if name not in own}
    sections = (
        ("## Each stream", "These fields of `Config` can differ by key.", own, "detector."),
        ("## The whole detector", "The other fields of `Config`.", shared, "detector."),
        ("## The service", "The top level of the file.", ServiceSettings.model_fields, ""),
    )
    return INTRODUCTION + "".join(f"{line}\n" for each in sections for line in _section(*each))


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
