"""Every constant that the filter's decisions rest on: a prior, a cost or a budget."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Priors:
    """Kernels read these at run time, so `benchmarks.sensitivity` can vary them one by one."""

    hazard: float = 1e-3
    """The chance of a change at each row. Stays worth a name last hundreds of rows or more."""
    youth: float = 20.0
    """Short histories are often cut out around a step, so at row n a step has a further chance of
    2 youth / (n + youth)^2."""
    overshoot: float = 3.0
    """Odds of hazard / rate bound the false alerts by Ville's inequality. Real odds jump past a
    threshold and most hypotheses never near it, so the bound is over this much too cautious."""
    outlier_rate: float = 2e-3
    """The chance that a row is a lone outlier. Above the hazard, so one row is never a change."""
    step_width: float = 1.5
    """The half width, in noise scales, of the Cauchy prior on a step or an outlier."""
    lagged: float = 0.5
    """The share of a step, in its first row's variance, that comes through an AR(1)'s own lag."""
    gentle_slope: float = 0.1
    """A new slope is as large as the noise, this share of it, or its square, per row."""
    fresh_rows: float = 2.0
    """How many rows the old spread and the old share of ties count for once they have changed."""
    carried_rows: float = 8.0
    """How many rows the old spread counts for after a step, which often moves it a little."""
    reversion: float = 1.0
    """How strongly a restless spread is drawn back to its usual size, beside the pull of the
    latest rows. GARCH fits give a half to one."""
    toll: float = 0.2
    """The log evidence per row that a change must exceed in a stream that drifts. No model fits
    such a stream exactly, and a step of under 0.6 deviations is the kind of thing that it does."""
    plain_step: float = 10.0
    """A stream that steps by this many deviations drifts too: slight steps are no news in it."""
    open_mind: float = 100.0
    """How many rows the even odds that a new stream drifts count for."""
    least_credit: float = 0.01
    """What a stream that has never drifted leaves of the prior that it will wander."""
    calm: float = 2.0
    """Within this many deviations only every other row bears a change, of one kind. A budget."""
    trial: float = 48.0
    """The rows after which a weighing gives up the worse three quarters of the models. A budget."""
    tie_rows: float = 0.05
    """The prior count of exact ties. Small, since most streams have none."""
    homing: float = 0.5
    """A change of age a is undone at the next row with chance homing / (a + 1)^2."""
    leak: float = 1e-9
    """The weight that returns to the noise models' prior at each row, so that none dies out."""
    novelty: float = 0.1
    """The chance that a change also changes the kind of noise."""
    longest_burst: float = 20.0
    """A stay of at most this many rows is a burst, and makes others like it expected."""
    burst_length: float = 2.0
    """A burst may well last this many times as long as an earlier one."""
    level_tolerance: float = 0.2
    """How far a regime's level differs between visits, in its own deviations."""
    spread_tolerance: float = 0.15
    """How far its spread, slope and correlation differ between visits, as a share."""
    looseness: float = 3.0
    """How many times wider those two tolerances are for a regime that drifts."""
    spread_width: float = 0.7
    """The half width of the Cauchy prior on a new regime's log spread: a doubling."""
    sure: float = 0.9
    """An alert waits until it is this sure which regime began..."""
    naming_rows: float = 8.0
    """...but for no more rows than this: a late page costs more than a wrong name."""
    clip: float = 5.0
    """Summaries and joint channels count a value at most this many deviations out."""
    guide_cap: float = 5.0
    """The most log evidence that one row gives a chosen model, whose tails may be too thin."""


PRIORS = Priors()

LEVEL_SHARE, SPREAD_SHARE, ANEW_SHARE, SLOPE_SHARE = 0.5, 0.25, 0.125, 0.125
"""How the hazard is split among the kinds of change. Steps are what people report most."""

LARGEST_VALUE = 1e100
"""Values are clipped to this, so that their squares and ratios stay finite."""
SMALLEST_VALUE = 1e-150
"""And below this they are zero. A rate that has decayed for days ends there."""
ROUNDING = 1e-13
"""A difference below this share of a value is floating-point error."""
