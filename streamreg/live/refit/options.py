"""From a stream's settings to the options of its refits."""

from typing import Protocol

from pydantic import BaseModel

from streamreg.errors import InputError
from streamreg.estimation.fitting import check_options
from streamreg.estimation.options import FitOptions
from streamreg.models import Duration, Model


class Settings(Protocol):
    """The part of `StreamSettings` that says what to fit."""

    @property
    def model(self) -> BaseModel | None: ...
    @property
    def model_or_default(self) -> BaseModel: ...
    @property
    def method(self) -> str: ...
    @property
    def max_regimes(self) -> int: ...


def options_for(settings: Settings, given: Model | None = None) -> FitOptions:
    """What to fit: the model of the settings, or else one like the `given`, or the default."""
    if settings.model is not None or given is None:
        options = settings.model_or_default.model_dump()
        further = options.pop("options")
    else:
        options, further = {"family": given.family, "regimes": given.regimes}, {}
        options["ar"] = 0 if given.family == "step" else given.lags
        options["ar_form"] = getattr(given.emission, "ar_form", "intercept")
        if isinstance(given.transition, Duration):
            options |= {"transitions": "duration", "horizon": given.transition.horizon}
    if clash := {*options, "method"} & {*further}:
        raise InputError(f"{clash.pop()} is a setting of its own; take it out of model.options")
    checked = check_options(method=settings.method, **options, **further)
    if checked.seed is None:
        raise InputError("model.options.seed must be a number, or alerts could not be replayed")
    if checked.regimes != "auto" and checked.regimes > settings.max_regimes:
        raise InputError(
            f"the model has {checked.regimes} regimes, but max_regimes is {settings.max_regimes}"
        )
    return checked
