"""The two-regime model that the speed rows share, and the same model in the peers' terms."""

from typing import Any

import numpy as np

from streamreg.models import Continuous, Model

MODEL = Model(Continuous([0.0, 2.0], [1.0, 2.0]), [[0.98, 0.02], [0.03, 0.97]])


def in_hmmlearn(model: Model, **options: Any) -> Any:
    """`model` in hmmlearn's faster implementation, the one that scales and takes no logs."""
    from hmmlearn.hmm import GaussianHMM

    peer = GaussianHMM(model.regimes, implementation="scaling", init_params="", **options)
    peer.startprob_ = np.array(model.ergodic_probabilities)
    peer.transmat_ = np.array(model.transition_matrix)
    peer.means_, peer.covars_ = np.array(model.means), np.array(model.covariances[:, 0])
    return peer


def in_statsmodels(model: Model, values: np.ndarray) -> tuple[Any, np.ndarray]:
    """statsmodels' model of `values`, and the parameters of `model` in its order."""
    from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

    parts = model.transition_matrix[:, :-1].T, model.means, model.covariances
    peer = MarkovRegression(values, model.regimes, switching_variance=True)
    return peer, np.concatenate(parts, axis=None)
