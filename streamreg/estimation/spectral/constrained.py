"""The constrained step: the valid model whose windows are closest to the observed ones."""

from typing import NamedTuple

import numpy as np

from streamreg._types import Floats
from streamreg.estimation.spectral.decomposition import Tables, from_quadruples, from_triples

# Where an entry that left [0, 1] restarts, as a share of an even row. At exactly zero neither this
# search nor EM could move it again.
_RESTART_SHARE = 0.02
# The search starts from this many of the closest decompositions. On the paper's design the closest
# alone is enough; the others are a margin for harder tables.
_STARTS = 3
_MOST_ITERATIONS = 2_000
# A squared distance this small is rounding: the decomposition reproduces the frequencies.
_EXACT = 1e-24
_TINY = 1e-300
# The search leaves a probability on the boundary about this near to it.
_ZERO = 1e-9


class Solution(NamedTuple):
    tables: Tables
    distance: float  # squared Hellinger distance to the observed frequencies, doubled
    raw: Tables  # the decomposition that the search started from
    iterations: int
    converged: bool


def _steps(tables: Tables) -> tuple[Floats, Floats, Floats]:
    """Three factors of a window [a, b, c(, d)] that meet at the regime k of its last symbol but
    one: the past [a(, b), k], that symbol [k(, b), c], and the last one [k(, c), d]."""
    start, transition, emission = tables
    if emission.ndim == 2:
        past = (emission.T * start) @ transition
    else:
        past = (emission * start[:, :, None]).transpose(1, 2, 0) @ transition
    return past, emission, np.tensordot(transition, emission, 1)


def implied_frequencies(tables: Tables) -> Floats:
    """The share of each window under a model."""
    product = "ak,kb,kc->abc" if tables.emission.ndim == 2 else "abk,kbc,kcd->abcd"
    return np.asarray(np.einsum(product, *_steps(tables)))


def _distance_and_slopes(tables: Tables, observed_root: Floats) -> tuple[float, Tables]:
    start, transition, emission = tables
    past, _, last = _steps(tables)
    root = np.sqrt(implied_frequencies(tables) + _TINY)
    slope = 1.0 - observed_root / root
    if emission.ndim == 2:
        inner = slope @ last.T  # [a, b, k]
        by_past = np.einsum("abk,kb->ak", inner, emission)
        by_emission = np.einsum("abk,ak->kb", inner, past)
        by_last = np.einsum("abc,ak,kb->kc", slope, past, emission)
    else:
        inner = np.einsum("abcd,kcd->abck", slope, last)
        by_past = np.einsum("abck,kbc->abk", inner, emission)
        by_emission = np.einsum("abck,abk->kbc", inner, past)
        by_last = np.einsum("abcd,abk,kbc->kcd", slope, past, emission)
    regimes = len(transition)
    by_first = np.moveaxis(by_past @ transition.T, -1, 0)
    first = emission * start[..., None]
    by_transition = first.reshape(regimes, -1) @ by_past.reshape(-1, regimes)
    by_transition += by_last.reshape(regimes, -1) @ emission.reshape(regimes, -1).T
    by_emission += by_first * start[..., None] + np.tensordot(transition.T, by_last, 1)
    slopes = Tables((by_first * emission).sum(axis=-1), by_transition, by_emission)
    return float(((root - observed_root) ** 2).sum()), slopes


def _distributions(tables: Tables) -> list[Floats]:
    """Each table as rows that should sum to one."""
    return [tables.start.reshape(1, -1), *(t.reshape(-1, t.shape[-1]) for t in tables[1:])]


def _like(tables: Tables, rows: list[Floats]) -> Tables:
    return Tables(*(new.reshape(old.shape) for new, old in zip(rows, tables, strict=True)))


def _clip(tables: Tables, share: float) -> Tables:
    """Valid probabilities, none below `share` of an even row's."""
    rows = [np.clip(table, share / table.shape[1], 1.0) for table in _distributions(tables)]
    return _like(tables, [table / table.sum(axis=1, keepdims=True) for table in rows])


def off_boundary(tables: Tables, share: float) -> Tables:
    """With `share` of an even row in each entry that the search took to zero."""
    rows = [np.where(t < _ZERO, share / t.shape[1], t) for t in _distributions(tables)]
    return _clip(_like(tables, rows), _TINY)


def _distance(tables: Tables, observed_root: Floats) -> float:
    return float(((np.sqrt(implied_frequencies(tables)) - observed_root) ** 2).sum())


def constrain(raw: Tables, frequencies: Floats) -> Solution:
    """Minimise the squared distance between the roots of implied and observed frequencies.

    Roots, because they weight each cell by its sampling noise. A row of probabilities is the
    squares of a free vector over their sum, so the search has no bounds and can still reach zero.
    """
    from scipy.optimize import minimize

    observed_root = np.sqrt(frequencies)
    exact = _clip(raw, _TINY)
    if (distance := _distance(exact, observed_root)) < _EXACT:
        return Solution(exact, distance, raw, 0, True)
    first = _distributions(_clip(raw, _RESTART_SHARE))
    cuts = np.cumsum([table.size for table in first])[:-1]

    def unpack(point: Floats) -> tuple[list[Floats], list[Floats], list[Floats]]:
        roots = [
            part.reshape(t.shape) for part, t in zip(np.split(point, cuts), first, strict=True)
        ]
        totals = [(root * root).sum(axis=1, keepdims=True) for root in roots]
        return [r * r / total for r, total in zip(roots, totals, strict=True)], roots, totals

    def objective(point: Floats) -> tuple[float, Floats]:
        rows, roots, totals = unpack(point)
        value, slopes = _distance_and_slopes(_like(raw, rows), observed_root)
        gradient = [
            (2.0 * root / total * (slope - (slope * row).sum(axis=1, keepdims=True))).ravel()
            for row, root, total, slope in zip(
                rows, roots, totals, _distributions(slopes), strict=True
            )
        ]
        return value, np.concatenate(gradient)

    found = minimize(
        objective,
        np.sqrt(np.concatenate([table.ravel() for table in first])),
        jac=True,
        method="L-BFGS-B",
        options={"maxiter": _MOST_ITERATIONS, "maxcor": 30, "ftol": 1e-13, "gtol": 1e-8},
    )
    tables = _like(raw, unpack(found.x)[0])
    return Solution(tables, float(found.fun), raw, int(found.nit), found.status != 1)


def _closest_first(frequencies: Floats, regimes: int) -> list[Tables]:
    decompose = from_triples if frequencies.ndim == 3 else from_quadruples
    observed_root = np.sqrt(frequencies)
    return sorted(
        decompose(frequencies, regimes), key=lambda raw: _distance(_clip(raw, _TINY), observed_root)
    )


def rough(frequencies: Floats, regimes: int) -> Solution:
    """The closest decomposition, clipped to valid probabilities but not searched from."""
    raw = _closest_first(frequencies, regimes)[0]
    tables = _clip(raw, _RESTART_SHARE)
    return Solution(tables, _distance(tables, np.sqrt(frequencies)), raw, 0, False)


def solve(frequencies: Floats, regimes: int) -> Solution:
    """The spectral estimate from the shares of three, or of four, consecutive symbols."""
    starts = _closest_first(frequencies, regimes)[:_STARTS]
    return min((constrain(raw, frequencies) for raw in starts), key=lambda found: found.distance)
