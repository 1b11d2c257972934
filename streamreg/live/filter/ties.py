"""Exact ties: a channel's resolution, its commonest value, and repeats of the row before."""

import math

from streamreg._types import Floats
from streamreg.live._native import inline, inner
from streamreg.live.filter import priors
from streamreg.live.filter.state import Ties

_CANDIDATES = 4
"""Misra and Gries's count with this many candidates finds any value in over a fifth of the rows."""


@inline
def refine(ties: Ties, value: float) -> None:
    """Lower the resolution to this row's differences. Call it before the row is scored."""
    step, error = value - ties.last, priors.ROUNDING * abs(value)
    if 0.0 < ties.resolution < min(error, priors.ROUNDING * abs(ties.last)):
        ties.resolution = 0.0  # It is of values that were far smaller, such as a decayed rate's.
    for size in (abs(step), abs(step - ties.step)):
        if size > error and (size < ties.resolution or ties.resolution == 0.0):
            ties.resolution = size


@inline
def pass_row(ties: Ties, value: float) -> None:
    ties.step, ties.last = value - ties.last, value


@inline
def grain(ties: Ties, value: float) -> float:
    """The width of the interval that a value stands for."""
    size = abs(ties.last) if abs(ties.last) < abs(value) else abs(value)  # not an outlier's
    return max(ties.resolution, priors.ROUNDING * size, 1.0 / priors.LARGEST_VALUE)


@inline
def measure(ties: Ties, value: float) -> float:
    """What divides a row's probability to leave a figure that outlasts a change of resolution."""
    return (
        1.0 if value == ties.last or (ties.dominant and value == ties.atom) else grain(ties, value)
    )


@inner
def find_atom(ties: Ties, values: Floats, count: int, space: Floats) -> None:
    """Take the commonest of the values for the atom, if it is more than a fifth of them."""
    candidates, votes = space[:_CANDIDATES], space[_CANDIDATES : 2 * _CANDIDATES]
    for k in range(_CANDIDATES):
        candidates[k], votes[k] = math.nan, 0.0
    for t in range(count):
        chosen = -1
        for k in range(_CANDIDATES):
            if candidates[k] == values[t] or (chosen < 0 and votes[k] == 0.0):
                chosen = k
        for k in range(_CANDIDATES):
            votes[k] += (k == chosen) - (chosen < 0)
        if chosen >= 0:
            candidates[chosen] = values[t]
    most, ties.atom = max(count // (_CANDIDATES + 1), 1), math.nan
    for candidate in candidates:
        found = 0
        for t in range(count):
            found += values[t] == candidate
        if found > most:
            most, ties.atom = found, candidate
    ties.dominant = int(2 * most >= count and not math.isnan(ties.atom))


@inner
def shares(ties: Ties, values: Floats, count: int) -> tuple[float, float]:
    """A dominant atom's share of the values, and how much likelier it is after itself."""
    after_atom = atom_again = after_other = atom_anew = 0.0
    for t in range(1, count):
        was, now = values[t - 1] == ties.atom, values[t] == ties.atom
        after_atom, atom_again = after_atom + was, atom_again + (was and now)
        after_other, atom_anew = after_other + (not was), atom_anew + (now and not was)
    share = (atom_again + atom_anew + 1.0) / (count + 1.0)
    excess = (atom_again + share) / (after_atom + 1.0) - (atom_anew + share) / (after_other + 1.0)
    return share, max(excess, 0.0)


@inline
def adopt(ties: Ties, source: Ties) -> None:
    ties.atom, ties.dominant = source.atom, source.dominant


@inline
def resume(ties: Ties, source: Ties) -> None:
    ties.last, ties.step = source.last, source.step


@inline
def rewind(ties: Ties, source: Ties) -> None:
    """Make `ties` ready to go over old rows of the channel that `source` belongs to."""
    ties.last = ties.step = math.nan
    ties.resolution = source.resolution
