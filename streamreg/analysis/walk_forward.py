"""Vu's allocations, each decided from the returns before it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamreg._data import as_table
from streamreg._frames.matching import by_name
from streamreg._frames.reading import rows_at, runs_backwards
from streamreg._frames.writing import Library, make_frame
from streamreg._plots import BESIDE, Panels
from streamreg._types import Floats
from streamreg.analysis import allocation
from streamreg.analysis._checks import numbers, whole
from streamreg.analysis.scores import forecast_error
from streamreg.errors import InputError
from streamreg.estimation import tables
from streamreg.estimation.fitting import fit
from streamreg.inference.forecast import Forecast
from streamreg.inference.online import OnlineFilter

BENCHMARK = "buy_and_hold"
# The paper's model. A caller who names another method also chooses the restrictions.
_DEFAULT_FIT = {"method": "vi", "restrict": "bear-bull"}


@dataclass(frozen=True, eq=False)
class Backtest:
    """The periods after the first training sample. `weights` and `returns` are by strategy.

    What the weights leave of one earns the risk-free rate.
    """

    weights: dict[str, Floats]  # (periods, assets)
    returns: dict[str, Floats]  # (periods,)
    risk_free: Floats
    bull_probabilities: Floats
    forecasts: Floats  # (periods, assets)
    log_predictive_score: float
    forecast_error: float
    _index: Any = field(repr=False)

    def _of(self, strategy: str) -> Floats:
        if strategy not in self.returns:
            raise InputError(f"no strategy {strategy!r}; choose among {', '.join(self.returns)}")
        return self.returns[strategy]

    def sharpe_ratio(self, strategy: str) -> float:
        """Per period, as it turned out."""
        return allocation.sharpe_ratio(self._of(strategy), self.risk_free)

    def performance_fee(
        self, strategy: str, benchmark: str = BENCHMARK, risk_aversion: float = 2.0
    ) -> float:
        """What an investor would pay each period to follow `strategy` in place of `benchmark`."""
        return allocation.performance_fee(self._of(strategy), self._of(benchmark), risk_aversion)

    def summary(self) -> str:
        heading = (
            f"{len(self.risk_free)} periods; log predictive score {self.log_predictive_score:.4g}, "
            f"mean squared forecast error {self.forecast_error:.4g}"
        )
        rows = [["strategy", "mean", "spread", "Sharpe", "fee"]]
        for name, returns in self.returns.items():
            try:
                fee = self.performance_fee(name)
            except InputError:  # a levered strategy can earn more than quadratic utility allows
                fee = np.nan
            figures = (returns.mean(), returns.std(), self.sharpe_ratio(name), fee)
            rows.append([name, *(f"{figure:.4f}" for figure in figures)])
        return f"{heading}\n{tables.table(rows)}"

    def to_frame(self, library: Library | None = None) -> Any:
        """A data frame of each strategy's returns and the bull probability."""
        columns = self.returns | {"bull_probability": self.bull_probabilities}
        return make_frame(columns, self._index, library)

    def plot(self, ax: Any = None) -> Any:
        """A matplotlib figure: summed returns, above the predicted bear and bull probabilities.

        `ax` is one Axes for the returns alone, or a pair for both panels.
        """
        panels, bull = Panels(ax, self._index, len(self.risk_free)), self.bull_probabilities
        for name, returns in self.returns.items():
            panels.top.plot(panels.x, returns.cumsum(), label=name)
        panels.top.set_ylabel("summed returns")
        panels.top.legend(**BESIDE)
        panels.draw_probabilities(np.column_stack([1 - bull, bull]))
        return panels.figure


def _allocate(forecast: Forecast, bull: float, threshold: float, rate: float) -> dict[str, Floats]:
    mean, covariance = forecast.mean[0], forecast.covariance[0]
    index = np.full(len(mean), 1.0 / len(mean))
    return {
        BENCHMARK: index,
        "threshold": index * (bull > threshold),
        "proportional": index * bull,
        "minimum_variance": allocation.minimum_variance_weights(covariance),
        "maximum_sharpe": allocation.maximum_sharpe_weights(mean, covariance, rate),
    }


def backtest(
    returns: Any,
    train: int,
    *,
    refit_every: int = 1,
    window: int | None = None,
    risk_free: ArrayLike = 0.0,
    threshold: float = 0.5,
    **options: Any,
) -> Backtest:
    """Fit on the first `train` rows of `returns`, and then forecast and invest one row at a time.

    Returns are fractions, (n,) or (n, assets). The model is refitted every `refit_every` rows,
    starting from the last one, on all earlier rows or on the last `window`. `options` go to `fit`;
    by default that is VI with a bear and a bull regime. The bull probability is the predicted
    probability of the regimes in which the equally weighted index has a positive mean.
    """
    names = getattr(options.get("start"), "names", None)
    frame = by_name("returns", returns, names and names.values)
    if runs_backwards(frame.index):
        raise InputError("returns is newest first, so each fit would see the future; sort it")
    table = numbers("returns", as_table("returns", frame), finite=True)
    rates = allocation.per_period("risk_free", risk_free, frame, len(table))
    whole("train", train, 2)
    whole("refit_every", refit_every, 1)
    if window is not None:
        whole("window", window, 2)
    if train >= len(table):
        raise InputError(f"train={train} leaves none of the {len(table)} rows to test on")
    if not 0 <= threshold <= 1:
        raise InputError(f"threshold must be a probability, not {threshold!r}")
    if inputs := sorted(options.keys() & {"exog", "transition_exog"}):
        raise InputError(f"backtest does not take {inputs[0]}: its next value is not known in time")
    options = {"regimes": 2} | ({} if "method" in options else _DEFAULT_FIT) | options
    options.setdefault("numbering", "mean")

    chosen, bulls, means, scores = [], [], [], []
    for row in range(train, len(table)):
        if (row - train) % refit_every == 0:
            past = table[max(row - (window or row), 0) : row]
            model = options["start"] = fit(past, **options).model
            online = OnlineFilter(model)
            online.update_many(past)
        forecast = online.forecast()
        bulls.append(float(forecast.probabilities[0] @ (model.means.mean(axis=1) > 0)))
        chosen.append(_allocate(forecast, bulls[-1], threshold, rates[row]))
        means.append(forecast.mean[0])
        scores.append(online.update(table[row])[1])

    tested, rates = table[train:], rates[train:].copy()
    weights = {name: np.array([period[name] for period in chosen]) for name in chosen[0]}
    return Backtest(
        weights,
        {name: rates + (w * (tested - rates[:, None])).sum(axis=1) for name, w in weights.items()},
        rates,
        np.array(bulls),
        np.array(means),
        float(np.mean(scores)),
        forecast_error(tested, means),
        rows_at(frame.index, slice(train, None)),
    )
