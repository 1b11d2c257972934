"""Our figures beside the published ones: `python -m benchmarks.published [INDUSTRIES.csv]`.

The series of the first rows, and their published estimates, are those that statsmodels installs
with its own tests.
"""

import argparse
import ast
import sys
from collections.abc import Iterator
from importlib import resources
from itertools import chain, tee
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import published_bayes
from benchmarks.figures import Figure
from benchmarks.tables import print_table
from streamreg import FitResult, fit

_TESTS = "statsmodels.tsa.regime_switching.tests"
# Published log-likelihoods have three decimals, and published means are met to the same.
ROUNDING = 5e-4
HAMILTON: dict[str, Any] = {"ar": 4, "ar_form": "mean", "switching": ("mean",)}


def series(name: str) -> np.ndarray:
    """`rgnp`, `fedfunds` or `areturns`."""
    module = "autoregression" if name == "rgnp" else "regression"
    # Read and not imported: those modules need their own pytest settings.
    source = (resources.files(_TESTS) / f"test_markov_{module}.py").read_text()
    listing = source.partition(f"\n{name} = [")[2].partition("]")[0]
    return np.array(ast.literal_eval(f"[{listing}]"))


def filardo() -> tuple[np.ndarray, np.ndarray]:
    """The growth of industrial production, and the leading indicator of the month before."""
    with (resources.files(f"{_TESTS}.results") / "mar_filardo.csv").open() as file:
        table = np.genfromtxt(file, delimiter=",", names=True)
    return table["dlip"][1:], table["dmdlleading"][:-1]


def _at_least(case: str, result: FitResult, published: float) -> Figure:
    holds = result.converged and result.loglik >= published - ROUNDING
    ours = f"{result.loglik:.3f}"
    return Figure(case, "log-likelihood", ours, f"{published:.3f}", "or higher", holds)


def _near(case: str, quantity: str, ours: float, published: float, within: float) -> Figure:
    holds = bool(abs(ours - published) <= within)
    return Figure(case, quantity, f"{ours:.3f}", f"{published:.3f}", f"within {within}", holds)


def likelihood_rows(seed: int = 0) -> Iterator[Figure]:
    """Maximum likelihood from default starts."""
    case, gnp = "Hamilton's GNP AR(4)", fit(series("rgnp"), seed=seed, **HAMILTON)
    yield _near(case, "log-likelihood", gnp.loglik, -181.263, 0.01)
    yield _near(case, "recession mean", gnp.model.means[0, 0], -0.359, 0.001)
    yield _near(case, "expansion mean", gnp.model.means[1, 0], 1.164, 0.001)
    growth, leading = filardo()
    varying = fit(growth, transition_exog=leading, seed=seed, **HAMILTON)
    yield _at_least("Filardo's time-varying transitions", varying, -586.572)
    level = fit(series("fedfunds"), switching=("mean",), seed=seed)
    yield _at_least("Federal funds, switching mean", level, -508.636)
    lagged = fit(series("fedfunds"), ar=1, switching=("mean", "ar"), seed=seed)
    yield _at_least("Federal funds, with one lag", lagged, -264.711)
    returns = fit(series("areturns"), ar=1, seed=seed)
    yield _at_least("Absolute returns, switching variance", returns, -745.798)


def main(argv: list[str] | None = None) -> int:
    """Print a Markdown table. The exit status is 1 if a figure misses a bar that can be reached."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.published", description=__doc__)
    parser.add_argument("industries", nargs="?", type=Path, help="monthly returns of 40 industries")
    parser.add_argument("--quick", action="store_true", help="fewer runs of each simulation")
    arguments = parser.parse_args(argv)
    if arguments.industries is not None and not arguments.industries.is_file():
        parser.error(f"there is no file {arguments.industries}")
    rest = published_bayes.rows(arguments.industries, arguments.quick)
    shown, judged = tee(chain(likelihood_rows(), rest))
    headings = ("case", "quantity", "ours", "published", "must reach", "holds")
    print_table(headings, map(Figure.cells, shown))
    return int(any(figure.fails for figure in judged))


if __name__ == "__main__":
    sys.exit(main())
