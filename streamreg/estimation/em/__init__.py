"""Maximum likelihood for every model: EM, its search over starts, and direct maximisation."""

from streamreg.estimation.em.estimator import check, estimate

__all__ = ["check", "estimate"]
