"""From checked options and data to a request, and from a request to the estimator of its method."""

from contextlib import nullcontext
from dataclasses import replace
from typing import Any, Protocol

from streamreg._blas import one_blas_thread
from streamreg.errors import InputError
from streamreg.estimation.options import FitOptions
from streamreg.estimation.preparation import prepare
from streamreg.estimation.request import Request
from streamreg.estimation.result import FitResult
from streamreg.models.model import Model

# Rows times columns squared. From here on a product is long enough to gain from more threads.
_LARGE_PRODUCT = 1e9


class Estimator(Protocol):
    """What the module of each method provides."""

    def check(self, options: FitOptions) -> None: ...

    def estimate(self, request: Request) -> FitResult: ...


def estimator_for(method: str) -> Estimator:
    """Imported on demand, so that a fit does not wait for the kernels of the other methods."""
    if method == "em":
        from streamreg.estimation import em

        return em
    if method == "vi":
        from streamreg.estimation.variational import estimator

        return estimator
    if method == "gibbs":
        from streamreg.estimation import gibbs

        return gibbs
    from streamreg.estimation import spectral

    return spectral


def estimate(request: Request) -> FitResult:
    """Fit a request whose regimes and AR order are settled."""
    if request.observations < max(request.regimes, 2):
        raise InputError(
            f"values has {request.observations} usable row(s), too few for {request.regimes} "
            f"regime(s) with ar={request.ar}; a row is usable when it and its lags are present"
        )
    is_large = request.observations * request.columns**2 >= _LARGE_PRODUCT
    with nullcontext() if is_large else one_blas_thread():
        return estimator_for(request.options.method).estimate(request)


def _with_inputs(options: FitOptions, exog: Any, transition_exog: Any) -> FitOptions:
    """Check the options against the inputs that were given; covariates imply logit transitions."""
    if exog is not None and options.family in ("categorical", "step"):
        raise InputError(f"exog does not go with family={options.family!r}")
    if exog is None and options.regimes != 1 and options.switching == ("exog",):
        raise InputError("switching=('exog',) needs exog")
    if transition_exog is None:
        if options.transitions == "logit":
            raise InputError("transitions='logit' needs transition_exog")
        return options
    if options.transitions == "duration":
        raise InputError("transition_exog does not go with transitions='duration'; choose one")
    options = replace(options, transitions="logit")
    estimator_for(options.method).check(options)
    return options


def make_request(
    values: Any, options: FitOptions, exog: Any, transition_exog: Any, start: Model | None
) -> tuple[Request, list[str]]:
    """The checked request, and warnings about what was changed in its data."""
    options = _with_inputs(options, exog, transition_exog)
    return prepare(values, options, exog, transition_exog, start)
