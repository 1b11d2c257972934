"""What `fit` calls for `method="vi"`."""

from streamreg.estimation.bayes.checks import check_bayesian
from streamreg.estimation.options import FitOptions
from streamreg.estimation.request import Request
from streamreg.estimation.result import FitResult


def check(options: FitOptions) -> None:
    check_bayesian(options)


def estimate(request: Request) -> FitResult:
    from streamreg.estimation.variational.fitted import approximate

    return approximate(request).result(request)
