"""Exact Bayesian answers for small cases, computed another way than the product's."""

from itertools import pairwise, product

import numpy as np
from scipy import stats
from scipy.special import logsumexp

from streamreg.estimation.priors import Prior


def prior_for(columns, **changes):
    settings = {"mean_strength": 0.5, "covariance_strength": 2.0, "stay": 3.0}
    return Prior(mean=0.3, covariance=np.eye(columns) * 1.5, **settings | changes)


def conjugate(values, prior):
    """The evidence as a product of Student-t predictions, and the posterior of the mean."""
    columns = values.shape[1]
    mean, strength = np.full(columns, prior.mean), prior.mean_strength
    scatter, dof = prior.covariance * prior.covariance_strength, prior.covariance_strength + 2
    evidence = 0.0
    for row in values:
        shape = scatter * (strength + 1) / (strength * dof)
        evidence += stats.multivariate_t.logpdf(row, mean, shape, dof)
        scatter = scatter + np.outer(row - mean, row - mean) * strength / (strength + 1)
        mean, strength, dof = (strength * mean + row) / (strength + 1), strength + 1, dof + 1
    total = stats.t(dof, mean.sum(), np.sqrt(scatter.sum() / (strength * dof)))
    return evidence, mean, scatter / (dof - 2), total


def bear_bull(values, prior):
    """The evidence, short of the prior's normaliser, and the bull probabilities, over all paths."""
    paths = np.array(list(product([0, 1], repeat=len(values))))
    logs = []
    for path in paths:
        counts, log = prior.transition_counts(2).copy(), np.log(0.5)
        for before, after in pairwise(path):
            log += np.log(counts[before, after] / counts[before].sum())
            counts[before, after] += 1
        bear, bull = (conjugate(values[path == regime], prior) for regime in (0, 1))
        logs.append(log + bear[0] + bear[3].logcdf(0) + bull[0] + bull[3].logsf(0))
    return logsumexp(logs), np.exp(logs - logsumexp(logs)) @ paths
