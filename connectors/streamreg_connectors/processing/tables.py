"""What the tables of the service's settings have in common."""

import json
from typing import Any

from pydantic import BaseModel, BeforeValidator, ConfigDict


def _read_list(value: Any) -> Any:
    """Let one string stand for a list: "a", "a,b" or a JSON array."""
    if not isinstance(value, str):
        return value
    if value.startswith('["'):
        return json.loads(value)
    return [part.strip() for part in value.split(",") if part.strip()]


def read_texts(value: Any) -> Any:
    """Let one string stand for a list whose members may hold commas: "a", or a JSON array."""
    if not isinstance(value, str):
        return value
    return json.loads(value) if value.lstrip().startswith("[") else [value]


Listed = BeforeValidator(_read_list)


class SettingsTable(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, hide_input_in_errors=True)
