"""The draws of a Gibbs sampler, with credible intervals and Geweke's diagnostic."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import ndtri

from streamreg._types import Floats
from streamreg.errors import InputError
from streamreg.estimation.estimates import ParameterRow, check_level
from streamreg.estimation.gibbs.geweke import geweke
from streamreg.estimation.names import ParameterNames
from streamreg.estimation.tables import table
from streamreg.models.transitions import named

# The chance that a settled chain is called unsettled, shared among all the quantities tested.
_FALSE_ALARM = 0.001
# `summary` lists a parameter entry by entry up to this size.
_MOST_LISTED = 24
# Where `samples` has the draws of each kind of `Model.parameters()`.
_SAMPLED = {
    "mean": "intercepts",
    "intercept": "intercepts",
    "variance": "scales",
    "scale": "scales",
    "probability": "probabilities",
    "transition": "transition_matrix",
}


@dataclass(frozen=True, eq=False)
class Draws:
    """The `details` of a fit by `method="gibbs"`. The model holds the posterior means.

    `samples` has an array for each parameter, with the draws on its first axis and then the shape
    that the parameter has in the model.
    """

    samples: dict[str, Floats] = field(repr=False)
    names: ParameterNames | None = field(default=None, repr=False)

    def _of(self, name: str) -> Floats:
        if name not in self.samples:
            raise InputError(f"there are no draws of {name!r}, only of {', '.join(self.samples)}")
        return self.samples[name]

    def interval(self, name: str, level: float = 0.95) -> tuple[Floats, Floats]:
        """The lower and upper ends of the central credible interval of each entry."""
        check_level(level)
        lower, upper = np.quantile(self._of(name), [(1 - level) / 2, (1 + level) / 2], axis=0)
        return lower, upper

    def geweke(self, name: str) -> Floats:
        """Each entry's z-score of the first tenth of the draws against the last half."""
        return geweke(self._of(name))

    def unsettled(self) -> list[str]:
        """Those of the likelihood and the transitions whose score is too large for chance."""
        watched = {name: np.abs(self.geweke(name)) for name in ("loglik", "transition_matrix")}
        limit = -ndtri(_FALSE_ALARM / 2 / sum(scores.size for scores in watched.values()))
        return [name for name, scores in watched.items() if scores.max() > limit]

    def _table(self, name: str) -> Floats:
        """Mean, standard deviation, 95% interval and Geweke's score, on the last axis."""
        draws = self.samples[name]
        columns = draws.mean(axis=0), draws.std(axis=0), *self.interval(name), self.geweke(name)
        return np.stack(columns, axis=-1)

    def _of_key(self, key: str) -> Floats | None:
        """The draws of one of the model's parameters, if they were kept."""
        kind, _, inside = key.removesuffix("]").partition("[")
        name, index = _SAMPLED.get(kind, kind), [int(each) for each in inside.split(",")]
        if name == "scales" and len(set(index[1:])) < 2:
            name, index = "variances", index[:2]
        if name not in self.samples:
            return None
        if kind == "exog" and len(index) == 2:
            index.insert(1, 0)  # The keys of one column leave out its axes.
        draws: Floats = np.moveaxis(self.samples[name], 0, -1)[tuple(index)]
        return draws.ravel()

    def with_intervals(self, rows: list[ParameterRow], level: float) -> list[ParameterRow]:
        """`rows` with the posterior's standard deviations and central credible intervals."""
        found = []
        for row in rows:
            if (draws := self._of_key(row.key)) is not None:
                lower, upper = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2]).tolist()
                row = row._replace(standard_error=float(draws.std()), lower=lower, upper=upper)
            found.append(row)
        return found

    def summary(self) -> str:
        title = f"{len(self.samples['loglik'])} draws"
        rows: list[list[object]] = [[title, "mean", "sd", "2.5%", "97.5%", "Geweke"]]
        unlisted = []
        for name, draws in self.samples.items():
            if draws[0].size > _MOST_LISTED:
                unlisted.append(f"{name}: {draws[0].size} entries; see details.interval({name!r})")
                continue
            figures = self._table(name)
            for key, row in zip(named(name, figures[..., 0]), figures.reshape(-1, 5), strict=True):
                label = key.removesuffix("[]") if self.names is None else self.names.label(key)
                if label is not None:
                    rows.append([label, *(f"{cell:.4g}" for cell in row)])
        return "\n".join([table(rows), *unlisted])

    def to_dict(self) -> dict[str, Any]:
        """The summary of every parameter but the full scale matrices; not the draws."""
        keys = ("mean", "sd", "lower", "upper", "geweke")
        tables = {
            name: np.moveaxis(np.nan_to_num(self._table(name)), -1, 0).tolist()
            for name in self.samples
            if name != "scales"
        }
        return {
            "draws": len(self.samples["loglik"]),
            "parameters": {name: dict(zip(keys, t, strict=True)) for name, t in tables.items()},
        }
