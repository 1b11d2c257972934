"""Tools for studying a model: views of the odds filter, scores, and portfolio backtests."""

from streamreg.analysis.adaptive import ChangeIndicator, change_indicator, change_probability
from streamreg.analysis.allocation import (
    maximum_sharpe_weights,
    minimum_variance_weights,
    performance_fee,
    sharpe_ratio,
)
from streamreg.analysis.odds import (
    Sensitivities,
    SignRule,
    linearised_logit,
    log_likelihood_ratios,
    sensitivities,
    sign_rule,
)
from streamreg.analysis.scores import (
    Detection,
    accuracy,
    detection_delay,
    forecast_error,
    kl_divergence,
    log_predictive_score,
    match_labels,
    precision,
    recall,
)
from streamreg.analysis.walk_forward import Backtest, backtest

__all__ = [
    "Backtest",
    "ChangeIndicator",
    "Detection",
    "Sensitivities",
    "SignRule",
    "accuracy",
    "backtest",
    "change_indicator",
    "change_probability",
    "detection_delay",
    "forecast_error",
    "kl_divergence",
    "linearised_logit",
    "log_likelihood_ratios",
    "log_predictive_score",
    "match_labels",
    "maximum_sharpe_weights",
    "minimum_variance_weights",
    "performance_fee",
    "precision",
    "recall",
    "sensitivities",
    "sharpe_ratio",
    "sign_rule",
]
