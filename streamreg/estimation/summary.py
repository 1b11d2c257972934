"""The parts of a fit's summary: text for people, and plain values for programs."""

import math
from typing import Any

from streamreg._types import Floats
from streamreg.estimation.estimates import ParameterRow
from streamreg.estimation.names import ParameterNames
from streamreg.estimation.request import Request
from streamreg.estimation.tables import table
from streamreg.models.categorical import Categorical
from streamreg.models.continuous import Continuous
from streamreg.models.model import Model

# Beyond these a table no longer fits a screen.
MOST_COLUMNS, MOST_PARAMETERS = 6, 60
# Standard errors come unasked up to this many rows times parameters squared: about a second.
QUICK_WORK = 2_000_000
_METHODS = {
    "em": "maximum likelihood (EM)",
    "vi": "variational inference",
    "gibbs": "Gibbs sampling",
    "spectral": "the spectral estimator",
}


def title(model: Model, request: Request) -> str:
    parts = [f"{model.regimes} {model.family} regime{'s' * (model.regimes > 1)}"]
    if model.columns > 1:
        parts.append(f"{model.columns} columns")
    if request.ar:
        form = " in the mean form" if model.emission.memory else ""
        parts.append(f"AR({request.ar}){form}")
    if model.transition.kind != "constant":
        parts.append(f"{model.transition.kind} transitions")
    return f"{', '.join(parts)}; fitted by {_METHODS[request.options.method]}"


def _level_rows(model: Model, names: ParameterNames) -> tuple[list[list[object]], str]:
    """What each regime looks like, and a line on what was left out."""
    emission = model.emission
    if isinstance(emission, Categorical) and emission.labels is not None:
        what, labels, figures = "symbols", names.symbols, {"share": emission.frequencies}
    else:
        what, labels = "columns", names.columns
        figures = {"mean": model.means, "spread": model.spreads}
    settles = emission.stationary if isinstance(emission, Continuous) else [True] * model.regimes
    rows: list[list[object]] = []
    for kind, values in figures.items():
        for name, column in zip(labels[:MOST_COLUMNS], values.T.tolist(), strict=False):
            cells = (cell if has else "none" for cell, has in zip(column, settles, strict=True))
            rows.append([f"{kind} of {name}" if name else kind, *cells])
    hidden = len(labels) - MOST_COLUMNS
    return rows, f"\n(and {hidden} more {what})" if hidden > 0 else ""


def regime_table(model: Model, names: ParameterNames, occupancy: Floats) -> str:
    levels, rest = _level_rows(model, names)
    rows: list[list[object]] = [["regime", *range(model.regimes)], *levels]
    rows.append(["rows", *(f"{count:.1f}" for count in occupancy)])
    rows.append(["long-run share", *model.ergodic_probabilities.tolist()])
    rows.append(["expected duration", *model.expected_durations.tolist()])
    rows += [[f"next after {i}", *row] for i, row in enumerate(model.transition_matrix.tolist())]
    return table(rows) + rest


def errors_are_quick(model: Model, request: Request, parameter_count: int) -> bool:
    states = model.regimes**model.emission.memory * model.transition.horizon
    work = max(request.observations * states, 2000) * parameter_count**2
    return request.options.method == "em" and work <= QUICK_WORK


def parameter_table(rows: list[ParameterRow], tested: bool) -> str:
    if not tested:
        return table([("parameter", "estimate"), *((row.parameter, row.estimate) for row in rows)])
    heading = ("parameter", "estimate", "standard error", "z", "P>|z|", "[0.025", "0.975]")
    cells = [
        (name, value, error, f"{z:.3f}", f"{p:.3f}", lower, upper)
        for name, _, value, error, z, p, lower, upper in rows
    ]
    return table([heading, *cells])


def for_json(value: Any) -> Any:
    """`value` with None for each number that JSON cannot hold."""
    if isinstance(value, dict):
        return {key: for_json(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [for_json(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
