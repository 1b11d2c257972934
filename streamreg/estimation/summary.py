"""A fit as text for people, and as plain values for programs."""

import math
from collections.abc import Sequence
from typing import Any

from streamreg.estimation.result import FitResult
from streamreg.inference.results import column_names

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


def _table(rows: Sequence[Sequence[object]]) -> str:
    cells = [[f"{x:.6g}" if isinstance(x, float) else str(x) for x in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in cells
    )


def _heading(result: FitResult) -> str:
    model = result.model
    parts = [f"{model.regimes} {model.family} regime{'s' * (model.regimes > 1)}"]
    if model.columns > 1:
        parts.append(f"{model.columns} columns")
    if result.request.ar:
        form = " in the mean form" if model.emission.memory else ""
        parts.append(f"AR({result.request.ar}){form}")
    if model.transition.kind != "constant":
        parts.append(f"{model.transition.kind} transitions")
    ending = "converged" if result.converged else "not converged"
    bound = "" if result.bound is None else f", bound {result.bound:.3f}"
    return (
        f"{', '.join(parts)}; fitted by {_METHODS[result.method]}\n"
        f"{result.observations:,} observations, {result.parameter_count:,} parameters; "
        f"{ending} after {result.iterations:,} iterations\n"
        f"log-likelihood {result.loglik:.3f}{bound}, "
        f"AIC {result.aic:.3f}, BIC {result.bic:.3f}, HQ {result.hq:.3f}"
    )


def _regimes(result: FitResult) -> str:
    model = result.model
    names = column_names(result.request.axes.columns, model.columns)[:MOST_COLUMNS]
    rows: list[list[object]] = [["regime", *range(model.regimes)]]
    for kind, table in (("mean", model.means), ("spread", model.spreads)):
        for name, column in zip(names, table.T.tolist(), strict=False):
            printable = "".join(each if each.isprintable() else "?" for each in name[:40])
            rows.append([kind if model.columns == 1 else f"{kind} of {printable}", *column])
    rows.append(["long-run share", *model.ergodic_probabilities.tolist()])
    rows.append(["expected duration", *model.expected_durations.tolist()])
    rows += [[f"next after {i}", *row] for i, row in enumerate(model.transition_matrix.tolist())]
    hidden = model.columns - len(names)
    return _table(rows) + (f"\n(and {hidden} more columns)" if hidden else "")


def _parameters(result: FitResult, with_errors: bool | None) -> str:
    count = result.parameter_count
    if count > MOST_PARAMETERS and not with_errors:
        return ""
    if with_errors is None:
        states = (
            result.model.regimes**result.model.emission.memory * result.model.transition.horizon
        )
        work = max(result.observations * states, 2000) * count**2
        with_errors = result.method == "em" and work <= QUICK_WORK
    estimates = result.model.parameters()
    if not with_errors:
        return _table([("parameter", "estimate"), *estimates.items()])
    errors = result.standard_errors()
    rows = [(name, value, errors[name]) for name, value in estimates.items()]
    return _table([("parameter", "estimate", "standard error"), *rows])


def describe(result: FitResult, with_errors: bool | None) -> str:
    sections = [_heading(result), _regimes(result), _parameters(result, with_errors)]
    if result.candidates:
        header = ("regimes", "ar", "log-likelihood", "score (lowest wins)")
        sections.append(_table([header, *result.candidates]))
    if result.details is not None:
        sections.append(result.details.summary())
    sections.append("\n".join(f"warning: {message}" for message in result.warnings))
    return "\n\n".join(filter(None, sections))


def _finite(value: Any) -> Any:
    """`value` with None for each number that JSON cannot hold."""
    if isinstance(value, dict):
        return {key: _finite(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_document(result: FitResult) -> dict[str, Any]:
    model = result.model
    figures = ("method", "converged", "iterations", "observations", "parameter_count", "loglik")
    tables = ("means", "spreads", "transition_matrix", "ergodic_probabilities")
    document = {name: getattr(result, name) for name in (*figures, "bound", "aic", "bic", "hq")}
    document |= {"family": model.family, "regimes": model.regimes, "ar": result.request.ar}
    document |= {name: getattr(model, name).tolist() for name in (*tables, "expected_durations")}
    document |= {
        "columns": result.request.axes.columns,
        "warnings": result.warnings,
        "candidates": [candidate._asdict() for candidate in result.candidates],
        "details": None if result.details is None else result.details.to_dict(),
        "model": model.to_dict(),
    }
    return {name: _finite(value) for name, value in document.items()}
