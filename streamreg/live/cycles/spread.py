"""How the noise varies over a cycle: with the profile's height, as that of counts does, and with
the phase. Either is believed only as far as it stands out from chance."""

import numpy as np

from streamreg._types import Floats, Ints
from streamreg.live.cycles import robust

_HEIGHTS, _BANDS = 12, 48
_FEWEST_CELLS = 24
_EPOCHS = 7
"""A group's size is the median over so many runs of turns, so that an incident does not count."""
_LARGEST = 8.0
_CHANCE = 0.9
"""The squared relative error of that size, times the number of cells."""


def _by_group(sizes: Floats, groups: Ints, inflation: float) -> tuple[Floats, Ints]:
    """Each group's size relative to all, and which groups have any cells."""
    turns, count = len(sizes), int(groups.max()) + 1
    epochs, present = min(turns, _EPOCHS), ~np.isnan(sizes)
    labels = (((np.arange(turns) * epochs // turns) * count)[:, None] + groups)[present]
    cells = np.bincount(labels, minlength=epochs * count).reshape(epochs, count)
    totals = np.bincount(labels, sizes[present], epochs * count).reshape(epochs, count)
    used = np.flatnonzero(cells.any(axis=0))
    cells, totals = cells[:, used], totals[:, used]
    found = robust.median(np.where(cells > 0, totals / np.maximum(cells, 1), np.nan))
    weights = cells.sum(axis=0) / (_CHANCE * inflation)
    found = found / (np.average(found, weights=weights) + robust.TINY)
    roots = np.sqrt(found) - 1.0
    trust = 1.0 - (len(used) + 3.0 * len(used) ** 0.5) / (4.0 * weights @ roots**2 + robust.TINY)
    if trust <= 0.0 or not found.any():
        return np.ones(len(used)), used
    # A group that is far from the others keeps its own size, and a small one leans on them.
    own = 1.0 - 4.0 / (4.0 * weights * roots**2 + robust.TINY)
    return (1.0 + roots * np.maximum(trust * weights / (weights + 20.0), own)) ** 2, used


def _most_groups(sizes: Floats, inflation: float) -> int:
    return int(np.count_nonzero(~np.isnan(sizes)) / min(inflation, 1.0) / _FEWEST_CELLS)


def _clipped(sizes: Floats) -> Floats:
    return np.minimum(sizes, _LARGEST * robust.quantile(sizes, 0.8) or np.inf)


def steps(misses: Floats) -> Floats:
    """The distance of each cell from the one before it, which a wandering level hardly adds to."""
    found, present = np.full(misses.size, np.nan), np.flatnonzero(~np.isnan(misses))
    found[present[1:]] = np.abs(np.diff(misses.ravel()[present]))
    return found.reshape(misses.shape)


def by_height(sizes: Floats, profile: Floats, inflation: float) -> Floats:
    """The relative spread at each phase, from the `sizes` of deviations by turn and phase."""
    phases, span = len(profile), np.ptp(profile)
    count = min(_HEIGHTS, phases, _most_groups(sizes, inflation))
    if count < 2 or span == 0.0:
        return np.ones(phases)
    ranks = np.searchsorted(np.sort(profile), profile) / phases
    groups = (0.4999 * count * (ranks + (profile - profile.min()) / span)).astype(np.int64)
    found, used = _by_group(_clipped(sizes), groups, inflation)
    heights = np.bincount(groups, profile)[used] / np.bincount(groups)[used]
    return np.sqrt(np.interp(profile, heights, found**2))


def by_phase(sizes: Floats, inflation: float) -> Floats:
    phases = sizes.shape[1]
    count = min(_BANDS, phases, _most_groups(sizes, inflation) // 2)
    if count < 2:
        return np.ones(phases)
    groups = np.arange(phases) * count // phases
    found, used = _by_group(_clipped(sizes), groups, inflation)
    middles = np.bincount(groups, np.arange(phases))[used] / np.bincount(groups)[used]
    return np.interp(np.arange(phases), middles, found, period=phases)
