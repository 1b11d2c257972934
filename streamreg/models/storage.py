"""The stored form of a model: a versioned document of plain lists and numbers."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from streamreg._frames.matching import Names
from streamreg.errors import InputError
from streamreg.models.categorical import Categorical
from streamreg.models.component import Component
from streamreg.models.continuous import Continuous
from streamreg.models.step import Step
from streamreg.models.transitions import Constant, Duration, Logit

FORMAT = "streamreg-model"
VERSION = 2
"""Version 2 adds `names`. A model without any is written as version 1."""
PARTS: dict[str, tuple[type[Component], ...]] = {
    "emission": (Continuous, Categorical, Step),
    "transition": (Constant, Logit, Duration),
}


def _write_fields(component: Component) -> dict[str, Any]:
    document: dict[str, Any] = {}
    for name in component.fields:
        value = getattr(component, name)
        if isinstance(value, Component):
            document[name] = {"kind": value.kind} | _write_fields(value)
        elif isinstance(value, Names):
            document |= {name: value.to_dict()} if any(value) else {}
        elif isinstance(value, np.ndarray | tuple):
            if np.size(value):
                document[name] = list(value) if isinstance(value, tuple) else value.tolist()
        elif value is not None:
            document[name] = value
    return document


def write(model: Component) -> dict[str, Any]:
    fields = _write_fields(model)
    return {"format": FORMAT, "version": VERSION if "names" in fields else 1} | fields


def _read_part(name: str, document: object) -> Component:
    if not isinstance(document, Mapping):
        raise InputError(f"the saved model has no {name}")
    kind = document.get("kind")
    part = next((part for part in PARTS[name] if part.kind == kind), None)
    if part is None:
        known = ", ".join(part.kind for part in PARTS[name])
        raise InputError(f"the saved model's {name} is of kind {kind!r:.40}; known are {known}")
    try:
        return part(**{key: value for key, value in document.items() if key != "kind"})
    except (TypeError, InputError) as error:
        raise InputError(f"the saved model's {name} is not valid: {error}") from None


def read(document: object) -> dict[str, Any]:
    """The arguments of `Model` that `document` holds."""
    if not isinstance(document, Mapping) or document.get("format") != FORMAT:
        raise InputError(f'this is not a saved model: it lacks "format": "{FORMAT}"')
    version = document.get("version")
    if not isinstance(version, int) or version < 1:
        raise InputError(f"the saved model has no valid version: {version!r:.40}")
    if version > VERSION:
        raise InputError(
            f"the saved model has version {version}, and this release reads up to {VERSION}; "
            "upgrade streamreg"
        )
    if unknown := set(document) - {"format", "version", "initial", "names", *PARTS}:
        raise InputError(f"the saved model has unknown fields: {sorted(map(str, unknown))}")
    parts = {name: _read_part(name, document.get(name)) for name in PARTS}
    return {**parts, "initial": document.get("initial"), "names": document.get("names")}
