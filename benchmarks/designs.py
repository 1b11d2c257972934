"""The simulations of Vu and of An, Hu and Shum."""

from pathlib import Path

import numpy as np
from scipy.optimize import linear_sum_assignment

from streamreg.estimation.spectral.decomposition import Tables
from streamreg.models import Categorical, Continuous, Model, markov

# Their matrices are column-stochastic.
AN_HU_SHUM = Model(
    Categorical(np.transpose([[0.80, 0.20, 0.05], [0.15, 0.75, 0.15], [0.05, 0.05, 0.80]])),
    np.transpose([[0.20, 0.75, 0.05], [0.70, 0.20, 0.05], [0.10, 0.05, 0.90]]),
)
# They give no design for four observations. This one has more symbols than regimes.
SWITCHING_SYMBOLS = Model(
    Categorical(
        [
            [[0.8, 0.1, 0.1], [0.3, 0.6, 0.1], [0.5, 0.2, 0.3]],
            [[0.2, 0.5, 0.3], [0.1, 0.2, 0.7], [0.1, 0.6, 0.3]],
        ]
    ),
    [[0.9, 0.1], [0.2, 0.8]],
)

_TWO_ASSET_PATH = np.repeat([0, 1, 0], [300, 300, 400])
_CALM, _VOLATILE = np.eye(2), np.array([[5.0, 3.0], [3.0, 5.0]])


def _draw(emission: Continuous, path: np.ndarray, seed: int) -> np.ndarray:
    return emission.draw(path, np.empty((len(path), 0)), np.random.default_rng(seed))


def two_assets(seed: int, student: bool = False) -> np.ndarray:
    """Vu's Table 1, or Table 12. The bear's data are drawn at (0, 1), outside its restriction."""
    scales, dofs = ([_VOLATILE, _CALM], [50, 6]) if student else ([_CALM, _VOLATILE], None)
    emission = Continuous([[0, 1], [1, 1]], scales, degrees_of_freedom=dofs)
    return _draw(emission, _TWO_ASSET_PATH, seed)


def heavy_tails(seed: int) -> np.ndarray:
    """Table 12's design, with 6 degrees of freedom in both regimes."""
    emission = Continuous([[0, 1], [1, 1]], [_VOLATILE, _CALM], degrees_of_freedom=[6, 6])
    return _draw(emission, _TWO_ASSET_PATH, seed)


def many_assets(seed: int, student: bool = False, assets: int = 30, rows: int = 1000) -> np.ndarray:
    """Vu's 20 switches. The paper gives no parameters, so each regime gets a random covariance
    matrix around Table 12's: the bear's has a market factor, and five times the variance."""
    shocks = np.random.default_rng([seed, assets]).normal(size=(2, 3 * assets, assets))
    bear, bull = shocks.transpose(0, 2, 1) @ shocks / (3 * assets)
    scales = [2 * bear + 3, bull]
    dofs = [50, 6] if student else None
    emission = Continuous([[-0.5] * assets, [1.0] * assets], scales, degrees_of_freedom=dofs)
    return _draw(emission, np.arange(rows) * 21 // rows % 2, seed)


def read_returns(path: Path) -> np.ndarray:
    return np.loadtxt(path, delimiter=",", skiprows=1)[:, 1:].copy()


def matching(found: np.ndarray, true: np.ndarray) -> np.ndarray:
    """The order of `found`'s regimes that is nearest to `true`."""
    gaps = np.abs(true[:, None] - found).reshape(len(true), len(true), -1)
    return linear_sum_assignment(gaps.sum(axis=2))[1]


def stationary_tables(model: Model) -> Tables:
    """A categorical model with the long-run distribution that its windows start from."""
    matrix, emission = model.transition_matrix, model.emission.probabilities
    if not model.lags:
        return Tables(model.ergodic_probabilities, matrix, emission)
    # The chain of (previous symbol, regime).
    size = emission[:, 0].size
    joint = markov.ergodic(np.einsum("jab,jk->jakb", emission, matrix).reshape(size, size))
    return Tables(joint.reshape(len(matrix), -1), matrix, emission)


def least_errors(model: Model, rows: int, simulated: int) -> np.ndarray:
    """The Cramér-Rao bound on the standard deviation of each transition and emission probability
    in a sample of `rows`. The information is the covariance of `simulated` rows' scores."""
    values, step = model.simulate(simulated, seed=0).values, 1e-6
    table, size = np.vstack([model.transition_matrix, model.emission.probabilities]), model.regimes
    # Each direction moves probability from the last entry of a row to another.
    directions = np.kron(np.eye(2 * size), np.eye(size)[:-1] - np.eye(size)[-1])
    moved = (table + step * direction.reshape(table.shape) for direction in directions)
    logs = [Model(Categorical(t[size:]), t[:size]).log_predictive(values) for t in moved]
    information = np.cov((logs - model.log_predictive(values)) / step) * rows
    return np.sqrt(np.diag(directions.T @ np.linalg.solve(information, directions)))
