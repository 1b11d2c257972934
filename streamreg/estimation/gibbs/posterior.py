"""The draws of a Gibbs sampler, with credible intervals and Geweke's diagnostic."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import ndtri

from streamreg._types import Floats
from streamreg.errors import InputError
from streamreg.estimation.gibbs.geweke import geweke
from streamreg.models.transitions import named

# The chance that a settled chain is called unsettled, shared among all the quantities tested.
_FALSE_ALARM = 0.001
# `summary` lists a parameter entry by entry up to this size.
_MOST_LISTED = 24


@dataclass(frozen=True, eq=False)
class Draws:
    """The `details` of a fit by `method="gibbs"`. The model holds the posterior means.

    `samples` has an array for each parameter, with the draws on its first axis and then the shape
    that the parameter has in the model.
    """

    samples: dict[str, Floats] = field(repr=False)

    def _of(self, name: str) -> Floats:
        if name not in self.samples:
            raise InputError(f"there are no draws of {name!r}, only of {', '.join(self.samples)}")
        return self.samples[name]

    def interval(self, name: str, level: float = 0.95) -> tuple[Floats, Floats]:
        """The lower and upper ends of the central credible interval of each entry."""
        if not 0 < level < 1:
            raise InputError(f"level must be between 0 and 1, not {level!r}")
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

    def summary(self) -> str:
        heads = ("mean", "sd", "2.5%", "97.5%", "Geweke")
        title = f"{len(self.samples['loglik'])} draws"
        lines = [f"{title:<26}" + "".join(f"{head:>12}" for head in heads)]
        for name, draws in self.samples.items():
            if draws[0].size > _MOST_LISTED:
                lines.append(f"{name}: {draws[0].size} entries; see details.interval({name!r})")
                continue
            table = self._table(name)
            for label, row in zip(named(name, table[..., 0]), table.reshape(-1, 5), strict=True):
                cells = "".join(f"{cell:>12.4g}" for cell in row)
                lines.append(f"{label.removesuffix('[]'):<26}{cells}")
        return "\n".join(lines)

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
