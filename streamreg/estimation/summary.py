"""The parts of a fit's summary: text for people, and plain values for programs."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from streamreg.estimation.request import Request
from streamreg.inference.results import column_names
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


def table(rows: Sequence[Sequence[object]]) -> str:
    cells = [[f"{x:.6g}" if isinstance(x, float) else str(x) for x in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in cells
    )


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


def regime_table(model: Model, request: Request) -> str:
    names = column_names(request.axes.columns, model.columns)[:MOST_COLUMNS]
    rows: list[list[object]] = [["regime", *range(model.regimes)]]
    for kind, values in (("mean", model.means), ("spread", model.spreads)):
        for name, column in zip(names, values.T.tolist(), strict=False):
            printable = "".join(each if each.isprintable() else "?" for each in name[:40])
            rows.append([kind if model.columns == 1 else f"{kind} of {printable}", *column])
    rows.append(["long-run share", *model.ergodic_probabilities.tolist()])
    rows.append(["expected duration", *model.expected_durations.tolist()])
    rows += [[f"next after {i}", *row] for i, row in enumerate(model.transition_matrix.tolist())]
    hidden = model.columns - len(names)
    return table(rows) + (f"\n(and {hidden} more columns)" if hidden else "")


def errors_are_quick(model: Model, request: Request, parameter_count: int) -> bool:
    states = model.regimes**model.emission.memory * model.transition.horizon
    work = max(request.observations * states, 2000) * parameter_count**2
    return request.options.method == "em" and work <= QUICK_WORK


def parameter_table(model: Model, errors: Mapping[str, float] | None) -> str:
    estimates = model.parameters()
    if errors is None:
        return table([("parameter", "estimate"), *estimates.items()])
    rows = [(name, value, errors[name]) for name, value in estimates.items()]
    return table([("parameter", "estimate", "standard error"), *rows])


def for_json(value: Any) -> Any:
    """`value` with None for each number that JSON cannot hold."""
    if isinstance(value, dict):
        return {key: for_json(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [for_json(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
