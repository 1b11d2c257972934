"""The options that the variational, Gibbs and spectral estimators refuse."""

from typing import Literal, get_args

from streamreg.errors import InputError
from streamreg.estimation.options import FitOptions
from streamreg.estimation.priors import read_prior
from streamreg.estimation.restrictions import fewest_regimes

DofMethod = Literal["gamma", "stirling", "calibration"]


def check_shared(options: FitOptions, own: tuple[str, ...]) -> None:
    """`own` names the keywords that the method adds to those of `fit`."""
    method = f"method={options.method!r}"
    for name in options.extra:
        if name not in own:
            raise InputError(f"{method} has no option {name!r}; its own are {', '.join(own)}")
    if options.transitions != "constant":
        asked = "transition_exog" if options.transitions == "logit" else "transitions='duration'"
        raise InputError(f"{asked} needs method='em': {method} has constant transitions")
    if options.ar_form == "mean" and options.ar != 0:
        raise InputError(f"ar_form='mean' needs method='em'; {method} takes ar_form='intercept'")
    if options.starts is not None:
        raise InputError(f"starts belongs to method='em', not to {method}; leave it out")


def check_bayesian(options: FitOptions, own: tuple[str, ...] = ()) -> None:
    check_shared(options, ("dof_method", *own))
    if "dof_method" in options.extra:
        if options.family != "student":
            raise InputError(f"dof_method needs family='student', not {options.family!r}")
        if (given := options.extra["dof_method"]) not in get_args(DofMethod):
            known = ", ".join(map(repr, get_args(DofMethod)))
            raise InputError(f"dof_method must be one of {known}; not {given!r:.40}")
    prior = read_prior(options.priors)
    if options.regimes != "auto":
        prior.transition_counts(int(options.regimes))
    if options.restrict is None:
        return
    if not options.switches("intercept"):
        raise InputError("restrict acts on each regime's mean, so switching must include 'mean'")
    needed = fewest_regimes(options.restrict)
    if options.regimes != "auto" and int(options.regimes) < needed:
        raise InputError(f"restrict needs at least {needed} regimes, not regimes={options.regimes}")
