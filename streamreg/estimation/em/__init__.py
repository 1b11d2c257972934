"""Maximum likelihood for every model: EM, its starting values, and direct maximisation."""

from streamreg.estimation.em.estimator import check, estimate

__all__ = ["check", "estimate"]
