"""The detector's settings, from a TOML file and from flags."""

from typing import Any

from pydantic import ValidationError

from streamreg.errors import InputError
from streamreg.live.config import Config, ModelSettings
from streamreg_connectors.cli.options import ModelOptions
from streamreg_connectors.cli.paths import naming, read_text


def load_config(
    path: str | None, flags: dict[str, Any], modelling: ModelOptions, needs_model: bool = False
) -> Config:
    """The settings in the file at `path`, if there is one, changed by the flags that were given."""
    settings = {}
    if path is not None:
        document = read_document(path)
        with naming(path):
            settings = detector_table(document)
    return flagged(settings, flags, modelling, needs_model)


def flagged(
    settings: dict[str, Any],
    flags: dict[str, Any],
    modelling: ModelOptions,
    needs_model: bool = False,
) -> Config:
    arguments = dict(modelling.arguments)
    flags = flags | {
        "transform": modelling.transform,
        "variance_window": modelling.variance_window,
        "method": arguments.pop("method", None),
    }
    settings = settings | {name: value for name, value in flags.items() if value is not None}
    if arguments or needs_model:
        named = {
            name: arguments.pop(name) for name in arguments.keys() & ModelSettings.model_fields
        }
        model = settings.get("model") or {}
        settings["model"] = model | {"options": model.get("options", {}) | arguments} | named
    try:
        return Config(**settings)
    except ValidationError as error:
        raise InputError(_complaint(error, as_flag=True)) from None


def read_document(path: str) -> dict[str, Any]:
    import tomllib

    text = read_text(path)
    with naming(path):
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"is not valid TOML: {error}") from None


def detector_table(document: dict[str, Any]) -> dict[str, Any]:
    """The service's file has the settings under [detector], if at all, beside its own."""
    settings = document.get("detector", document)
    if settings is not document:
        if stray := document.keys() & Config.model_fields:
            raise InputError(f"{min(stray)} stands outside [detector]; move it there")
    elif document.keys() - Config.model_fields:
        from streamreg_connectors.processing.settings import ServiceSettings

        others = ServiceSettings.model_fields
        settings = {name: value for name, value in document.items() if name not in others}
    try:
        Config.model_validate(settings)
    except ValidationError as error:
        raise InputError(_complaint(error, as_flag=False)) from None
    return dict(settings)


def _complaint(error: ValidationError, as_flag: bool) -> str:
    first = error.errors()[0]
    # After a field's name pydantic may add the member of a union that it tried.
    known = Config.model_fields.keys() | ModelSettings.model_fields.keys()
    place = [str(part) for part in first["loc"] if part in known]
    if first["type"] == "extra_forbidden":
        from difflib import get_close_matches

        near = get_close_matches(str(first["loc"][-1]), known, n=1)
        remedy = (
            f"did you mean {near[0]}?" if near else f"the settings are {', '.join(sorted(known))}"
        )
        return f"{'.'.join(map(str, first['loc']))} is not a setting; {remedy}"
    cause = first["msg"].removeprefix("Value error, ")
    if not place:
        return " ".join(cause.split())
    name = f"--{place[-1].replace('_', '-')}" if as_flag else ".".join(place)
    return f"{name} cannot be {first['input']!r:.60}: {cause[0].lower()}{cause[1:]}"
