"""The options of `fit`, and the combinations of them that make no sense."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Literal, Self

from streamreg._data import check_count
from streamreg.errors import InputError
from streamreg.models.model import check_states
from streamreg.models.transitions import MAX_HORIZON

MAX_REGIMES = 64
MAX_LAGS = 256
STARTS = ("kmeans", "quantiles", "grid", "one-regime", "random", "spectral")
SWITCHABLE = ("mean", "variance", "ar", "intercept", "exog")
EVERYTHING = ("mean", "variance", "ar")
CHOICES: dict[str, tuple[str | None, ...]] = {
    "method": ("em", "vi", "gibbs", "spectral"),
    "family": ("normal", "student", "categorical", "step"),
    "ar_form": ("intercept", "mean"),
    "transitions": ("constant", "logit", "duration"),
    "magnitude": (None, "sharp", "gradual", "random"),
    "criterion": (None, "aic", "bic", "hq", "bound"),
    "numbering": ("start", "mean"),
}


def _names(option: str, given: object, known: tuple[str, ...]) -> tuple[str, ...]:
    names = tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)
    for name in names:
        if name not in known:
            raise InputError(f"{option} takes any of {', '.join(known)}; not {name!r:.40}")
    return tuple(name for name in known if name in names)


@dataclass(frozen=True)
class FitOptions:
    """What to fit and how; `fit` explains each field. `extra` holds the method's own options."""

    regimes: int | Literal["auto"] = 2
    method: str = "em"
    family: str = "normal"
    ar: int | Literal["auto"] = 0
    ar_form: Literal["intercept", "mean"] = "intercept"
    switching: tuple[str, ...] = EVERYTHING
    transitions: str = "constant"
    horizon: int = 32
    magnitude: str | None = None
    restrict: Any = None
    priors: Any = None
    starts: tuple[str, ...] | None = None
    numbering: str = "start"
    max_iterations: int | None = None
    tolerance: float | None = None
    criterion: str | None = None
    max_regimes: int = 5
    max_ar: int = 4
    drop_outliers: bool = True
    seed: int | None = 0
    extra: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, **options: Any) -> Self:
        """Options from keywords. Those that are not fields go to `extra`."""
        own = {name: options.pop(name) for name in _FIELDS if name in options}
        return cls(**own, extra=options)

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if (value := getattr(self, name)) not in choices:
                listed = ", ".join(repr(choice) for choice in choices if choice)
                raise InputError(f"{name} must be one of {listed}; not {value!r:.40}")
        object.__setattr__(self, "switching", _names("switching", self.switching, SWITCHABLE))
        if self.starts is not None:
            object.__setattr__(self, "starts", _names("starts", self.starts, STARTS))
            if not self.starts:
                raise InputError(f"starts is empty; name any of {', '.join(STARTS)}")
        self._check_numbers()
        self._check_family()
        self._check_method()

    def switches(self, part: str) -> bool:
        """Whether `intercept`, `exog`, `ar` or `variance` differs between regimes."""
        in_mean = part in ("intercept", "exog") and "mean" in self.switching
        return in_mean or part in self.switching

    def _check_numbers(self) -> None:
        if self.regimes != "auto":
            check_count("regimes, if not 'auto',", self.regimes, 1, MAX_REGIMES)
        if self.ar != "auto":
            check_count("ar, if not 'auto',", self.ar, 0, MAX_LAGS)
        check_count("max_regimes", self.max_regimes, 1, MAX_REGIMES)
        check_count("max_ar", self.max_ar, 0, MAX_LAGS)
        check_count("horizon", self.horizon, 2, MAX_HORIZON)
        if self.seed is not None:
            check_count("seed", self.seed, 0)
        if self.max_iterations is not None:
            check_count("max_iterations", self.max_iterations, 1, 10_000_000)
        if self.tolerance is not None and not (
            isinstance(self.tolerance, int | float) and 0 <= self.tolerance < math.inf
        ):
            raise InputError(f"tolerance must be a number, 0 or more, not {self.tolerance!r:.40}")
        if self.regimes != "auto" and self.ar != "auto":
            horizon = self.horizon if self.transitions == "duration" else 1
            check_states(int(self.regimes), int(self.ar) if self.ar_form == "mean" else 0, horizon)

    def _check_family(self) -> None:
        family = f"family={self.family!r}"
        if self.magnitude is not None and self.family != "step":
            raise InputError(f"magnitude belongs to family='step', not to {family}")
        if self.family in ("categorical", "step"):
            if self.ar_form == "mean":
                raise InputError(f"ar_form='mean' does not go with {family}: it has no AR mean")
            if self.switching != EVERYTHING:
                raise InputError(f"switching does not go with {family}; leave it out")
            if self.restrict is not None:
                raise InputError(f"restrict acts on regime means, which {family} does not fit")
        if self.family == "categorical" and self.ar not in (0, 1, "auto"):
            raise InputError(f"{family} takes ar=0, or ar=1 for the previous symbol; not {self.ar}")
        if self.family == "step":
            if self.ar != 0:
                raise InputError(f"ar does not go with {family}, whose level is its only memory")
            if self.transitions != "constant":
                raise InputError(f"{family} takes constant transitions, not {self.transitions!r}")
            if self.method != "em":
                raise InputError(f"{family} is fitted by method='em', not {self.method!r}")
        if self.regimes == 1:
            if self.transitions != "constant":
                raise InputError(f"transitions={self.transitions!r} needs at least two regimes")
        elif not set(self.switching) - ({"ar"} if self.ar == 0 else set()):
            raise InputError(
                f"with switching={self.switching!r} and ar={self.ar!r} nothing differs between "
                "regimes; add 'mean' or 'variance', or use regimes=1"
            )

    def _check_method(self) -> None:
        if self.criterion == "bound" and self.method != "vi":
            raise InputError(f"criterion='bound' needs method='vi', not {self.method!r}")
        if self.method == "em":
            for name in ("restrict", "priors"):
                if getattr(self, name) is not None:
                    raise InputError(f"{name} does not go with method='em'; use 'vi' or 'gibbs'")
            if self.extra:
                raise InputError(
                    f"method='em' has no option {next(iter(self.extra))!r}; "
                    f"the options are {', '.join(_FIELDS)}, exog, transition_exog and start"
                )


_FIELDS = tuple(each.name for each in fields(FitOptions) if each.name != "extra")
