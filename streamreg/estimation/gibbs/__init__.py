"""The Gibbs sampler: forward filtering and backward sampling, started from the variational fit."""

from streamreg._data import check_count
from streamreg.estimation.bayes.checks import check_bayesian
from streamreg.estimation.gibbs.geweke import FEWEST_DRAWS
from streamreg.estimation.options import FitOptions
from streamreg.estimation.request import Request
from streamreg.estimation.result import FitResult

# Vu's run: 2,000 sweeps, of which the first half are dropped.
DRAWS = 1_000
BURN_IN = 1_000
_MOST_SWEEPS = 10_000_000


def check(options: FitOptions) -> None:
    check_bayesian(options, ("draws", "burn_in"))
    check_count("draws", options.extra.get("draws", DRAWS), FEWEST_DRAWS, _MOST_SWEEPS)
    check_count("burn_in", options.extra.get("burn_in", BURN_IN), 0, _MOST_SWEEPS)


def estimate(request: Request) -> FitResult:
    from streamreg.estimation.gibbs.sampler import sample

    extra = request.options.extra
    return sample(request, extra.get("draws", DRAWS), extra.get("burn_in", BURN_IN))
