"""The compiled filter agrees with the plain one in `oracle`, and both with the outside world.

The kernels depart from the formulas in two ways. They work in single precision, which after a few
hundred rows leaves about `ROUNDED`. And they take Student's constant from a series that is 1.7% low
at one degree of freedom, and closer above that. So each comparison is made twice: loosely against
scipy's density, and tightly against that density with the series for its constant.
"""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

from streamreg import Config
from streamreg._numba.packs import load, store
from streamreg.live._native import outer, whole
from streamreg.live.filter import _single, hypotheses, kalman, noise, scores, ties, window
from streamreg.live.filter.state import BACK, LANES, LEVEL, STAYS
from streamreg.live.state import layout
from streamreg.live.state.bank import Bank, Kind
from tests.live import oracle

ROUNDED = 1e-3
SERIES = 0.02
ROWS = 200
COVARIANCES = {"ll": (0, 0), "ls": (0, 1), "lw": (0, 2), "ss": (1, 1), "sw": (1, 2), "ww": (2, 2)}


@outer
def _feed(data, rules, space, row, switching):
    """One row, through the whole switching filter or through the Kalman filters alone."""
    stream, work = layout.open_stream(data, rules), layout.open_work(space, rules)
    gap, lanes, own = stream.window.skipped, stream.lanes[0], stream.ties[0]
    if not window.push(stream, row, np.nan):
        return
    if switching:
        hypotheses.observe(stream, whole(0), row[0], gap, whole(1), work)
        return
    if gap:
        kalman.skip(lanes, gap)
    ties.refine(own, row[0])
    scored = scores.score(stream.scores[0], row[0], ties.grain(own, row[0]))
    kalman.look_up(lanes, work.models[0])
    kalman.update(lanes, work.models[0].table, row[0], scored, own, stream.priors, whole(-1), LANES)
    ties.pass_row(own, row[0])


@outer
def _elementary(logs, powers):
    for i in range(0, len(logs), LANES):
        store(logs, i, _single.log2(load(logs, i, LANES)))
        store(powers, i, _single.exp2(load(powers, i, LANES)))


class Compiled:
    """A blank stream whose lanes hold these filters of the oracle's."""

    def __init__(self, filters, atom=np.nan, dominant=False):
        self.bank = Bank(Kind(None, 1, False), Config().settings())
        self.record = self.bank.record(self.bank.add(["key"]))
        self.record["ties"]["atom"], self.record["ties"]["dominant"] = atom, dominant
        learned = self.record["scores"][0]
        learned["knots"] = knots = len(oracle.KNOTS[0])
        learned["value"][:knots], learned["score"][:knots] = oracle.KNOTS
        self.lanes = lanes = self.record["lanes"][0]
        self.found = self.record["hypotheses"][0]
        lanes["model"], lanes["walk"] = (
            filters.model,
            noise.GRID[noise.LEVEL_VARIANCE, filters.model],
        )
        for name, values in fields(filters).items():
            lanes[name] = values

    def feed(self, value, switching):
        _feed(
            self.bank.table[0],
            self.bank.rules,
            self.bank.space,
            np.array([value], float),
            switching,
        )

    def likelihoods(self, value):
        self.lanes["weight"] = 1.0
        self.feed(value, False)
        return self.lanes["weight"].copy()


def fields(filters):
    """The oracle's filters, by the names of `Lanes`."""
    return {
        **dict(zip(("level", "slope", "swing"), filters.x.T, strict=True)),
        **dict(zip(("atoms", "repeats", "others"), filters.counts.T, strict=True)),
        **{name: filters.P[:, i, j] for name, (i, j) in COVARIANCES.items()},
        **{name: getattr(filters, name) for name in ("rows", "unrest", "believed")},
        "deviation": np.sqrt(filters.scale),
    }


def series_constant(freedom):
    return (2 * np.pi * (1 + 1 / (2 * freedom) + 1 / (8 * freedom**2))) ** -0.5


@pytest.fixture
def series(monkeypatch):
    def student(z, freedom):
        return series_constant(freedom) * (1 + z**2 / freedom) ** (-(freedom + 1) / 2)

    monkeypatch.setattr(oracle, "student", student)


def test_the_series_is_low_by_at_most_two_percent_from_one_degree_of_freedom():
    freedom = np.geomspace(1, 1000, 50)
    low = 1 - series_constant(freedom) / stats.t.pdf(0, freedom)
    assert np.all((low > -1e-9) & (low < SERIES / freedom**2))


def sample(kind):
    """Values of about unit spread, their atom, and whether that is dominant."""
    rng = np.random.default_rng(list(kind.encode()))
    values, atom = rng.normal(size=ROWS), np.nan
    match kind:
        case "heavy":
            values = rng.standard_t(2, ROWS)
            values[[60, 130]] = 400, -90
        case "skewed":
            values = rng.lognormal(0, 0.8, ROWS) - 1
        case "trending":
            values += 0.3 * np.arange(ROWS)
        case "walking":
            values = values.cumsum()
        case "rounded":
            values, atom = np.round(0.8 * values), 0.0
        case "sticky":
            values = values[np.maximum.accumulate(np.arange(ROWS) * (rng.random(ROWS) < 0.5))]
        case "mostly zero":
            values, atom = values * (rng.random(ROWS) < 0.3), 0.0
        case "gapped":
            values += 0.05 * np.arange(ROWS)
            values[rng.random(ROWS) < 0.15] = values[90:130] = np.nan
    return values, atom, kind == "mostly zero"


SAMPLES = [
    *("normal", "heavy", "skewed", "trending", "walking"),
    *("rounded", "sticky", "mostly zero", "gapped"),
]


def side_by_side(kind, in_step=False):
    """For every noise model and each row: the lanes, the oracle, and their likelihoods' ratio.

    With `in_step`, the lanes take the oracle's state before each row, so that no error builds up.
    """
    values, atom, dominant = sample(kind)
    models = np.arange(noise.MODELS)
    if kind == "gapped":  # Across a gap, `skip` only approximates the shocks to a slope.
        models = np.resize(models[noise.GRID[noise.SLOPE_VARIANCE] == 0], noise.MODELS)
    for block in models.reshape(-1, LANES):
        doubt = 4, noise.GRID[noise.SLOPED, block]
        filters = oracle.Filter.start(block, 0.2, 1.5, 3.0, doubt)
        compiled = Compiled(filters, atom, dominant)
        for value, row in zip(values, oracle.read(values, atom, dominant), strict=True):
            if in_step and not compiled.record["window"]["skipped"]:
                for name, state in fields(filters).items():
                    compiled.lanes[name] = state
            found, before = compiled.likelihoods(value), filters
            if row is None:
                filters = filters.predict()
            else:
                filters, expected = filters.update(row)
                yield compiled.lanes, filters, found / expected, np.abs(filters.x - before.x).max(1)


def distance(lanes, filters, reach=0):
    """The largest relative difference in each field. A mean's unit is the deviation + `reach`."""
    distances = {}
    for name, expected in fields(filters).items():
        unit = np.maximum(np.abs(expected), 1)
        if name == "deviation":
            unit = expected
        elif name in ("level", "slope", "swing"):
            unit = np.sqrt(filters.scale) + reach
        distances[name] = np.max(np.abs(lanes[name] - expected) / unit)
    return distances


@pytest.mark.usefixtures("series")
@pytest.mark.parametrize("kind", SAMPLES)
def test_every_noise_model_follows_the_formulas_to_single_precision(kind):
    for lanes, filters, ratio, _ in side_by_side(kind):
        assert np.abs(ratio - 1).max() < ROUNDED
        assert not {
            name: far for name, far in distance(lanes, filters).items() if not far < ROUNDED
        }


@pytest.mark.parametrize("kind", SAMPLES)
def test_every_noise_model_is_within_the_series_error_of_the_exact_density(kind):
    for lanes, filters, ratio, pull in side_by_side(kind, in_step=True):
        distances = distance(lanes, filters, pull)  # An outlier's pull is off by a share of itself.
        assert np.abs(ratio - 1).max() < SERIES
        assert not {name: far for name, far in distances.items() if not far < SERIES}


@pytest.mark.parametrize("gap", [1, 7, 300])
def test_a_gap_moves_every_mean_as_so_many_single_rows_would(gap):
    for block in np.arange(noise.MODELS).reshape(-1, LANES):
        filters = oracle.Filter.start(block, 0, 1, 10)
        filters = replace(filters, x=filters.x + np.array([3, 0.5, -2]))
        compiled = Compiled(filters, atom=0.0, dominant=True)
        for value in [np.nan] * gap + [0.0]:  # A dominant atom says nothing about the means.
            compiled.feed(value, False)
            filters = filters.predict()
        found = [compiled.lanes[name] for name in ("level", "slope", "swing")]
        np.testing.assert_allclose(np.transpose(found), filters.x, atol=1e-9)


def test_in_the_normal_limit_a_lane_is_the_kalman_filter_of_statsmodels(monkeypatch):
    monkeypatch.setattr(layout.priors, "PRIORS", replace(oracle.PRIORS, outlier_rate=0, tie_rows=0))
    models, scale = np.arange(LANES) % len(noise.DYNAMICS), 2.5
    filters = oracle.Filter.start(models, 10, scale, 1e12, (4, 0.1))
    compiled, values = Compiled(filters), 10 + 0.4 * sample("normal")[0]
    lanes, looked_up = compiled.lanes, compiled.bank.work["models"][0]
    looked_up["known"], looked_up["table"] = models + 1, noise.GRID[:, models]
    looked_up["table"][[noise.FORGETTING, noise.SKEW, noise.RESTLESS]] = 0
    looked_up["table"][noise.TAIL] = 1e-4  # With less, 1 + tail * z^2 loses its digits.
    densities, states = [], []
    for value, row in zip(values, oracle.read(values), strict=True):
        densities.append(compiled.likelihoods(value) / row.grain)
        states.append(np.array([lanes["level"], lanes["slope"], lanes["swing"]]))

    ahead = filters.predict()
    for i in range(len(noise.DYNAMICS)):
        reference = KalmanFilter(1, 3, design=oracle.H[None], selection=np.eye(3), tolerance=0)
        reference["transition"], reference["state_cov"] = oracle.F[i], scale * oracle.Q[i]
        reference["obs_cov"] = [[scale * oracle.R[i]]]
        reference.bind(values.copy())
        reference.initialize_known(ahead.x[i], scale * ahead.P[i])
        result = reference.filter()
        np.testing.assert_allclose(np.log(densities)[:, i], result.llf_obs, atol=ROUNDED)
        np.testing.assert_allclose(np.array(states)[..., i].T, result.filtered_state, atol=ROUNDED)


@outer
def _learn(data, rules, values, grain, asked):
    learned = layout.open_stream(data, rules).scores[0]
    scores.learn(learned, values, len(values), len(values), grain)
    for row in asked:
        row[1], row[2] = scores.score(learned, row[0], grain)


def learned_from(values, grain, at):
    """The normal scores at these values, and their Jacobians."""
    bank, asked = Bank(Kind(None, 1, False), Config().settings()), np.outer(at, np.ones(3))
    bank.add(["key"])
    _learn(bank.table[0], bank.rules, np.array(values, float), grain, asked)
    return asked[:, 1], asked[:, 2]


@pytest.mark.parametrize("law", [stats.norm(5, 3), stats.lognorm(0.7), stats.uniform(), stats.t(3)])
def test_the_learned_scores_are_those_of_the_law_and_give_a_density(law):
    values, z = law.rvs(20_000, random_state=0), np.linspace(-2.4, 2.4, 49)
    assert learned_from(values, 1e-9, law.ppf(stats.norm.cdf(z)))[0] == pytest.approx(z, abs=0.1)
    at = np.linspace(-300, 300, 1_000_001)
    found, jacobian = learned_from(values, at[1] - at[0], at)
    assert np.trapezoid(stats.norm.pdf(found) * jacobian, at) == pytest.approx(1, abs=1e-3)


def test_a_few_values_that_recur_get_their_ranks_however_far_apart():
    found, width = learned_from(np.tile([200, 404, 405, 500], 50), 1.0, [200, 404, 405, 500, 300])
    assert found[:4] == pytest.approx([-1.5, -0.5, 0.5, 1.5], abs=0.02)
    assert width == pytest.approx([1, 1, 1, 1, 0], abs=1e-3)


def test_the_single_precision_logarithm_and_power_match_numpy():
    x = np.concatenate([np.geomspace(1e-37, 1e38, 20_000), np.linspace(0.5, 2, 20_000)])
    x, y = x.astype(np.float32), np.linspace(-100, 0, len(x), dtype=np.float32)
    logs, powers = x.copy(), y.copy()
    _elementary(logs, powers)
    np.testing.assert_allclose(logs, np.log2(x.astype(float)), rtol=3e-7, atol=1e-7)
    np.testing.assert_allclose(powers, np.exp2(np.maximum(y, -80).astype(float)), rtol=3e-7)


def stay(kind):
    """Sixty rows of noise, and then fifty with a change. Also their atom and its dominance."""
    rng = np.random.default_rng(list(kind.encode()))
    values, after = rng.normal(size=110), np.arange(110) >= 60
    match kind:
        case "step":
            values += 2.5 * after
        case "huge step":
            values -= 500 * after
        case "spread":
            values *= 1 + 9 * after
        case "doubled lognormal":
            values = np.exp(0.5 * values + 1.4 * after) - 1.2
        case "slope":
            values += 0.4 * after.cumsum()
        case "burst":
            values[60:65] += 9
        case "step in a walk":
            values = values.cumsum() + 25 * after
        case "step after a gap":
            values += 4 * after
            values[[20, 21, 40, 57, 58, 59, 63]] = np.nan
        case "stuck":
            values[after] = values[59]
        case "zeros end":
            return (4 + values) * (after | (rng.random(110) < 0.2)), 0.0, True
    return values, np.nan, False


def run_channels(kind):
    """After each row with a value: the compiled stream and the oracle's."""
    values, atom, dominant = stay(kind)
    laws, dynamics = [0, 0, 1, 1, 3, 6, 7, 7], [0, 14, 2, 6, 0, 0, 0, 2]
    dynamics = [12, 3, 9, 12, 12, 9, 0, 5] if "walk" in kind else dynamics
    models = noise.KINDS * np.array(laws) + dynamics
    begun = 4.0 * dominant, 1.0, 8.0, (0.5, 0.0)
    compiled = Compiled(oracle.Filter.start(np.resize(models, LANES), *begun), atom, dominant)
    rules, held = compiled.bank.rules[: layout.RULES.itemsize].view(layout.RULES), 100
    rules["oldest"] = 55  # Soon enough for some starts to expire.
    compiled.lanes["weight"][:STAYS], compiled.found["ready"] = 1 / STAYS, 1
    compiled.record["window"]["held"] = held
    filters = [oracle.Filter.start(model, *begun) for model in models]
    channel = oracle.Channel(filters, held, rules["threshold"][0], rules["oldest"][0])
    for value, row in zip(values, oracle.read(values, atom, dominant), strict=True):
        compiled.feed(value, True)
        channel.observe(row)
        if row is not None:
            yield compiled, channel


@pytest.mark.usefixtures("series")
@pytest.mark.parametrize(
    "kind",
    [
        *("step", "huge step", "spread", "slope", "burst"),
        *("step in a walk", "step after a gap", "stuck", "zeros end", "doubled lognormal"),
    ],
)
def test_the_odds_on_every_start_follow_the_formulas(kind):
    most = 0.0
    for compiled, channel in run_channels(kind):
        weight, found = compiled.lanes["weight"], compiled.found
        live = weight[LEVEL:] > 0
        assert found["start"][live].tolist() == [path.start for path in channel.changed]
        expected = [path.weight for path in (*channel.stays, channel.back, *channel.changed)]
        weights = [*weight[:STAYS], weight[BACK], *weight[LEVEL:][live]]
        # Single precision errs by a share of each log likelihood, which shows in a lost cause.
        logs = np.log(np.add([weights, expected], 1e-300))
        np.testing.assert_allclose(*logs, atol=ROUNDED, rtol=ROUNDED / 10)
        assert found["odds"] == pytest.approx(channel.odds, rel=ROUNDED)
        if channel.changed:  # There is none before the first row that bears one.
            assert found["start"][found["lead"] - LEVEL] == channel.lead.start
        most = max(most, channel.odds)
    assert most > channel.threshold
    assert channel.returns > 0 or kind != "burst"


@pytest.mark.parametrize("kind", ["step", "spread"])
def test_the_exact_density_gives_the_same_verdict(kind):
    """The series errs for a few rows of each birth, while its scale rests on little."""
    for compiled, channel in run_channels(kind):
        assert compiled.found["odds"] == pytest.approx(channel.odds, rel=3 * SERIES)
        if channel.odds > channel.threshold:
            assert compiled.found["start"][compiled.found["lead"] - LEVEL] == channel.lead.start
            assert abs(channel.lead.start - 160) <= 3
            return
    pytest.fail("the change was not found")
