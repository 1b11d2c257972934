"""What a spectral fit knows beyond its model, and the bootstrap."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from streamreg._data import check_count
from streamreg._types import Floats
from streamreg.errors import InputError
from streamreg.estimation.spectral.constrained import constrain
from streamreg.estimation.spectral.decomposition import Tables
from streamreg.estimation.spectral.rank import RankTest, rank_of_pairs
from streamreg.estimation.spectral.windows import Windows

# The paper's number of bootstrap samples.
BOOTSTRAP = 200
_MOST_BOOTSTRAP = 100_000
# A raw estimate may miss [0, 1] by this much through rounding alone.
_ROUNDING = 1e-9


class Errors(NamedTuple):
    """Bootstrap standard errors, in the shapes of the estimates."""

    transition_matrix: Floats
    probabilities: Floats


@dataclass(frozen=True, eq=False)
class SpectralDetails:
    """The `details` of a fit by `method="spectral"`. For continuous values the symbols are bins."""

    distance: float  # between the roots of the observed and the fitted frequencies, squared
    _tables: Tables = field(repr=False)
    _raw: Tables = field(repr=False)
    _windows: Windows = field(repr=False)

    @property
    def probabilities(self) -> Floats:
        """Of each symbol in each regime."""
        return self._tables.emission

    @property
    def raw_probabilities(self) -> Floats:
        """The eigenvectors, before the constrained step."""
        return self._raw.emission

    @property
    def raw_transition_matrix(self) -> Floats:
        return self._raw.transition

    @property
    def raw_is_valid(self) -> bool:
        """Whether the eigendecomposition stayed within [0, 1] by itself."""
        return bool(min(self._raw.emission.min(), self._raw.transition.min()) >= -_ROUNDING)

    def rank_test(self, bootstrap: int = BOOTSTRAP, level: float = 0.05, seed: int = 0) -> RankTest:
        """Whether the data can identify this many regimes."""
        check_count("bootstrap", bootstrap, 2, _MOST_BOOTSTRAP)
        if not 1 / (bootstrap + 1) <= level < 1:
            raise InputError(f"level must be from 1 / (bootstrap + 1) to below 1, not {level!r}")
        regimes, rng = len(self._tables.transition), np.random.default_rng(seed)
        return rank_of_pairs(self._windows.pairs(), regimes, bootstrap, level, rng)

    def standard_errors(self, bootstrap: int = BOOTSTRAP, seed: int = 0) -> Errors:
        """Resample whole short sequences, or blocks of long ones, and repeat the estimate."""
        check_count("bootstrap", bootstrap, 2, _MOST_BOOTSTRAP)
        rng = np.random.default_rng(seed)
        again = [
            matched(constrain(self._tables, self._windows.resample(rng)).tables, self._tables)
            for _ in range(bootstrap)
        ]
        return Errors(
            np.std([tables.transition for tables in again], axis=0, ddof=1),
            np.std([tables.emission for tables in again], axis=0, ddof=1),
        )

    def summary(self) -> str:
        test = self.rank_test()
        raw = "stayed within" if self.raw_is_valid else "left"
        return (
            f"{len(self._windows.cells):,} runs of {self._windows.length} among "
            f"{self._windows.symbols} symbols; the eigendecomposition {raw} [0, 1]\n"
            f"Rank {test.rank} at the 5% level; condition number {test.condition:.4g} "
            f"(standard error {test.condition_error:.2g})"
        )

    def to_dict(self) -> dict[str, Any]:
        test = self.rank_test()
        return {
            "distance": self.distance,
            "raw_is_valid": self.raw_is_valid,
            "rank": test.rank,
            "rank_p_values": test.p_values.tolist(),
            "singular_values": test.singular_values.tolist(),
        }


def matched(tables: Tables, reference: Tables) -> Tables:
    """`tables` with the regimes in the order whose emissions are nearest to `reference`'s."""
    gaps = reference.emission[:, None] - tables.emission
    costs = (gaps**2).reshape(len(gaps), len(gaps), -1).sum(axis=2)
    return tables.take(linear_sum_assignment(costs)[1])
