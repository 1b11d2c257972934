"""Quick versions of the published results of Vu, and of An, Hu and Shum."""

import numpy as np
import pytest

from benchmarks import designs, published, published_bayes
from streamreg.estimation.fitting import fit
from streamreg.models import Categorical, Continuous, Model

pytestmark = pytest.mark.filterwarnings("ignore::streamreg.estimation.result.FitWarning")


def assert_all_hold(figures):
    figures = list(figures)
    assert figures
    assert [figure for figure in figures if not figure.holds] == []


def run(capsys):
    """The command's exit status, and the cells of the rows that do not hold."""
    status = published.main(["--quick"])
    lines = capsys.readouterr().out.strip().splitlines()[2:]
    rows = [[cell.strip() for cell in line.strip("| ").split(" | ")] for line in lines]
    return status, len(rows), [row for row in rows if row[-1] != "yes"]


def test_the_command_passes_and_reports_table_3_as_out_of_reach(capsys):
    status, count, others = run(capsys)
    assert [row[-1] for row in others] == ["out of reach"]
    assert others[0][4].startswith("their Table 3; the Cramér-Rao bound is (0.04")
    assert (status, count) == (0, 22)


def test_the_command_fails_on_a_wrong_fit(capsys, monkeypatch):
    shifted = designs.two_assets(seed=0) + np.array([1, -1])
    monkeypatch.setattr(designs, "two_assets", lambda seed: shifted)
    monkeypatch.setattr(published, "likelihood_rows", list)
    monkeypatch.setattr(published_bayes, "SIMULATED", [published_bayes.table_1])
    status, _, others = run(capsys)
    assert (status, [row[-1] for row in others]) == (1, ["NO", "NO"])


@pytest.mark.parametrize(
    ("found", "least", "verdict"),
    [
        ([0.02, 0.01], [0.04, 0.02], "yes"),
        ([0.05, 0.03], [0.04, 0.02], "out of reach"),
        ([0.05, 0.01], [0.04, 0.01], "out of reach"),
        ([0.05, 0.03], [0.04, 0.01], "NO"),
        ([0.05, 0.03], [0.02, 0.01], "NO"),
        ([0.05, 0.03], [np.nan, np.nan], "NO"),
    ],
)
def test_only_the_bound_excuses_a_miss_of_table_3(found, least, verdict):
    """The table's errors are (0.0224, 0.0141)."""
    figure = published_bayes.against_table_3("", np.array(found), np.array(least))
    assert figure.cells()[-1] == verdict
    assert figure.fails == (verdict == "NO")


def test_the_bound_is_the_binomial_one_where_regimes_are_all_but_seen():
    matrix, rows = np.array([[0.9, 0.1], [0.2, 0.8]]), 8000
    model = Model(Categorical([[0.999, 0.001], [0.001, 0.999]]), matrix)
    visits = rows * np.array([[2 / 3], [1 / 3]])
    binomial = np.sqrt(matrix * (1 - matrix) / visits)
    least = designs.least_errors(model, rows, 50_000)[:4].reshape(2, 2)
    assert np.all((binomial < least) & (least < 1.5 * binomial))


def test_table_3_is_below_what_an_unbiased_estimator_can_reach():
    least = designs.least_errors(designs.AN_HU_SHUM, 8000, 100_000)
    assert np.linalg.norm(published_bayes.TABLE_3) < 0.7 * np.linalg.norm(least)


def test_the_bear_is_not_a_volatile_regime_whose_mean_is_clearly_the_higher():
    for seed in range(10):
        bear = fit(designs.two_assets(seed), 2, "vi", restrict="bear-bull").model.means[0]
        assert bear == pytest.approx([-0.5, 0.5], abs=0.12)


def test_a_market_whose_volatile_regime_has_a_slightly_higher_mean(tmp_path):
    """As in the industry portfolios, where no regime has a negative mean by itself."""
    covariance = 12 * np.eye(10) + 18
    market = Model(
        Continuous([[1.0] * 10] * 2, [4 * covariance, covariance]), [[0.9, 0.1], [0.03, 0.97]]
    )
    values, regimes = market.simulate(1000, seed=0)
    for regime, mean in enumerate([1.25, 1.0]):
        values[regimes == regime] += mean - values[regimes == regime].mean()
    path = tmp_path / "returns.csv"
    np.savetxt(path, np.column_stack([np.arange(1000), values]), delimiter=",", header="month")
    assert_all_hold(published_bayes.industries_figures(path, quick=True))
