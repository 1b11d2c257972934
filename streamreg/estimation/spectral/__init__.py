"""An, Hu and Shum's estimator: an eigendecomposition of the frequencies of consecutive symbols."""

from streamreg._data import check_count
from streamreg.errors import InputError
from streamreg.estimation.bayes.checks import check_shared
from streamreg.estimation.options import FitOptions
from streamreg.estimation.request import Request
from streamreg.estimation.result import FitResult
from streamreg.models.model import Model

# A table of three consecutive bins has this many cells cubed.
MOST_BINS = 100


def check(options: FitOptions) -> None:
    check_shared(options, ("bins",))
    for name in ("restrict", "priors"):
        if getattr(options, name) is not None:
            raise InputError(f"{name} does not go with method='spectral'; use 'vi' or 'gibbs'")
    if "bins" in options.extra:
        if options.family == "categorical":
            raise InputError("bins does not go with family='categorical', which has its symbols")
        fewest = 2 if options.regimes == "auto" else max(int(options.regimes), 2)
        check_count("bins", options.extra["bins"], fewest, MOST_BINS)


def estimate(request: Request) -> FitResult:
    from streamreg.estimation.spectral import fitted

    return fitted.estimate(request)


def start(request: Request) -> Model | None:
    """A start for EM, with constant transitions; None where the data do not allow one."""
    from streamreg.estimation.spectral import fitted

    return fitted.start(request)
