"""Vu's and An, Hu and Shum's published results, beside ours, for `benchmarks.published`."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks import designs
from benchmarks.figures import Figure
from streamreg.estimation.fitting import fit
from streamreg.estimation.result import FitResult
from streamreg.estimation.spectral.constrained import implied_frequencies, solve
from streamreg.models import Categorical, Model

# Their Table 3 at T = 8,000: standard deviations over 200 runs, in the order of `_errors`.
TABLE_3 = np.array([15, 16, 6, 28, 26, 7, 26, 27, 33, 16, 15, 7, 10, 11, 6, 15, 17, 22]) / 1000
# A run has ended in a poor maximum if it is this many nats below EM started from the truth.
POOR = 0.5
ERROR = "root mean square error (transitions, emissions)"


def _pair(values: np.ndarray, digits: int = 2) -> str:
    return f"({values[0]:.{digits}f}, {values[1]:.{digits}f})"


def _both(values: np.ndarray, quick: bool, **options: object) -> tuple[FitResult, FitResult]:
    sweeps = {"draws": 200, "burn_in": 100} if quick else {}
    return fit(values, 2, "vi", **options), fit(values, 2, "gibbs", **options, **sweeps)


def _correlation(first: FitResult, second: FitResult) -> float:
    return float(np.corrcoef(first.probabilities[:, 0], second.probabilities[:, 0])[0, 1])


def table_1(quick: bool) -> Iterator[Figure]:
    results = _both(designs.two_assets(seed=0), quick, restrict="bear-bull")
    for name, result, published in zip(
        ("VI", "Gibbs"), results, ("(-0.50, 0.50)", "(-0.49, 0.49)"), strict=True
    ):
        bear = result.model.means[0]
        holds = bool(np.abs(bear - [-0.5, 0.5]).max() < 0.1 and bear.sum() < 0)
        quantity = f"restricted bear mean, {name}"
        yield Figure("Vu's Table 1", quantity, _pair(bear), published, "within 0.1", holds)


def simulations(quick: bool) -> Iterator[Figure]:
    for assets, family, restrict in (
        (2, "normal", None),
        (2, "normal", "bear-bull"),
        (2, "student", "bear-bull"),
        (30, "normal", "bear-bull"),
        (30, "student", "bear-bull"),
    ):
        draw = designs.two_assets if assets == 2 else designs.many_assets
        values = draw(seed=0, student=family == "student")
        found = _correlation(*_both(values, quick, family=family, restrict=restrict))
        case = f"Vu's {assets} assets, {family}{', restricted' if restrict else ''}"
        quantity = "correlation of VI and Gibbs"
        yield Figure(case, quantity, f"{found:.4f}", "1.000", "0.999", found >= 0.999)


def degrees_of_freedom(quick: bool) -> Iterator[Figure]:
    samples = [designs.heavy_tails(seed) for seed in range(9 if quick else 100)]
    for method, published in (("gamma", "39.48"), ("stirling", "20"), ("calibration", "7.62")):
        models = [fit(y, 2, "vi", family="student", dof_method=method).model for y in samples]
        estimates = np.array([model.emission.degrees_of_freedom for model in models])
        low, median, high = np.quantile(estimates, [0.25, 0.5, 0.75])
        ours = f"{median:.2f} (quartiles {low:.1f}, {high:.1f})"
        case, quantity = "Student t with 6 degrees of freedom", f"median estimate, {method}"
        yield Figure(case, quantity, ours, published, "5 to 8", bool(5 <= median <= 8))


def industries_figures(path: Path, quick: bool) -> Iterator[Figure]:
    results, case = _both(designs.read_returns(path), quick, restrict="bear-bull"), "40 industries"
    published = (("-0.162", "2.26"), ("-0.041", "2.47"))
    for name, result, (mean, ratio) in zip(("VI", "Gibbs"), results, published, strict=True):
        bear = result.model.means[0].mean()
        wider = np.divide(*result.model.spreads.mean(axis=1))
        yield Figure(case, f"bear mean, {name}", f"{bear:.3f}", mean, "below 0", bool(bear < 0))
        quantity, holds = f"bear's spread over bull's, {name}", bool(1.7 < wider < 2.6)
        yield Figure(case, quantity, f"{wider:.2f}", ratio, "about 2", holds)
    found = _correlation(*results)
    yield Figure(case, "correlation of VI and Gibbs", f"{found:.3f}", "", "0.95", found > 0.95)


def _errors(model: Model, truth: Model) -> np.ndarray:
    """Of the transitions and then the emissions, flat, under the best matching of regimes."""
    emissions = truth.emission.probabilities
    model = model.reorder(designs.matching(model.emission.probabilities, emissions))
    gaps = (
        model.transition_matrix - truth.transition_matrix,
        model.emission.probabilities - emissions,
    )
    return np.concatenate([gap.ravel() for gap in gaps])


def _root_mean_squares(errors: np.ndarray) -> np.ndarray:
    """Of the transitions and of the emissions."""
    return np.sqrt(np.square(errors).reshape(-1, 2, 9).mean(axis=(0, 2)))


def against_table_3(case: str, found: np.ndarray, least: np.ndarray) -> Figure:
    """A miss is out of reach only where the table's error is below `least`, the computed bound."""
    published = _root_mean_squares(TABLE_3)
    missed = ~(found <= published)
    holds = not missed.any()
    attainable = holds or not (published < least)[missed].all()
    bar = f"their Table 3; the Cramér-Rao bound is {_pair(least, 4)}"
    return Figure(case, ERROR, _pair(found, 4), _pair(published, 4), bar, holds, attainable)


def spectral_then_em(quick: bool) -> Iterator[Figure]:
    truth, runs = designs.AN_HU_SHUM, 8 if quick else 200
    errors, best_errors, poor = [], [], 0
    for seed in range(runs):
        values = truth.simulate(8000, seed).values
        start = fit(values, 3, "spectral", family="categorical").model
        ours, best = (fit(values, 3, family="categorical", start=s) for s in (start, truth))
        errors.append(_errors(ours.model, truth))
        best_errors.append(_errors(best.model, truth))
        poor += ours.loglik < best.loglik - POOR
    case = f"An, Hu and Shum, T = 8,000, {runs} runs"
    yield Figure(case, "runs in a poor local maximum", str(poor), "", "0", poor == 0)
    found, from_truth = _root_mean_squares(errors), _root_mean_squares(best_errors)
    least = _root_mean_squares(designs.least_errors(truth, 8000, 50_000 if quick else 1_000_000))
    bar, holds = f"EM from the truth, {_pair(from_truth, 4)}, within 5%", found < 1.05 * from_truth
    yield Figure(case, ERROR, _pair(found, 4), "", bar, bool(holds.all()))
    yield against_table_3(case, found, least)


def four_observations(quick: bool) -> Iterator[Figure]:
    truth, case = designs.SWITCHING_SYMBOLS, "The four-observation estimator"
    sizes, medians = (2_000, 20_000, 200_000), []
    for size in sizes:
        samples = (truth.simulate(size, seed).values for seed in range(3 if quick else 20))
        models = (fit(y, 2, "spectral", family="categorical", ar=1).model for y in samples)
        medians.append(np.median([np.abs(_errors(model, truth)).max() for model in models]))
    quantity = f"median largest error at T = {'; '.join(f'{size:,}' for size in sizes)}"
    ours, shrinks = "; ".join(f"{error:.4f}" for error in medians), (np.diff(medians) < 0).all()
    yield Figure(case, quantity, ours, "", "shrinks", bool(shrinks))
    tables = solve(implied_frequencies(designs.stationary_tables(truth)), 2).tables
    error = np.abs(_errors(Model(Categorical(tables.emission), tables.transition), truth)).max()
    yield Figure(case, "largest error on exact frequencies", f"{error:.0e}", "", "0", error < 1e-9)


SIMULATED = (table_1, simulations, degrees_of_freedom, spectral_then_em, four_observations)


def rows(industries: Path | None = None, quick: bool = False) -> Iterator[Figure]:
    """`industries` is a CSV file of returns with a header, and the month in the first column."""
    for figures in SIMULATED:
        yield from figures(quick)
    if industries is not None:
        yield from industries_figures(industries, quick)
