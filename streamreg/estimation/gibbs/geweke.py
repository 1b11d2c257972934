"""Geweke's diagnostic: does the start of a chain have the same mean as its end?"""

import numpy as np
from numpy.typing import ArrayLike

from streamreg._types import Floats
from streamreg.errors import InputError

# Geweke's own choice: the first tenth against the last half.
_FIRST_SHARE = 0.1
_LAST_SHARE = 0.5
FEWEST_DRAWS = 100


def _long_run_variance(draws: Floats) -> Floats:
    """The spectral density at zero, by Geyer's initial positive sequence."""
    count = len(draws)
    spectrum = np.fft.rfft(draws - draws.mean(axis=0), 2 * count, axis=0)
    covariances = np.fft.irfft(np.abs(spectrum) ** 2, axis=0)[: count - count % 2] / count
    pairs = covariances[0::2] + covariances[1::2]
    total = 2.0 * (pairs * np.logical_and.accumulate(pairs > 0, axis=0)).sum(axis=0)
    return np.asarray(np.maximum(total - covariances[0], covariances[0]))


def geweke(draws: ArrayLike) -> Floats:
    """A z-score for each quantity of `draws` (draws, ...): standard normal if the chain settled.

    Under that hypothesis both parts have the same long-run variance, so it is taken from the
    longer one. A quantity that never moves scores 0.
    """
    chain = np.atleast_1d(np.asarray(draws, dtype=np.float64))
    if len(chain) < FEWEST_DRAWS:
        raise InputError(f"Geweke's diagnostic needs {FEWEST_DRAWS} draws, not {len(chain)}")
    chain = chain - chain[-1]
    first, last = chain[: int(_FIRST_SHARE * len(chain))], chain[-int(_LAST_SHARE * len(chain)) :]
    gap = first.mean(axis=0) - last.mean(axis=0)
    error = np.sqrt(_long_run_variance(last) * (1.0 / len(first) + 1.0 / len(last)))
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(np.where(gap == 0, 0.0, gap / error))
