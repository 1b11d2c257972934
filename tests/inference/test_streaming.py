import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from streamreg import InputError, Model
from streamreg._compile import kernel
from streamreg._elementary import exp, log
from streamreg.inference import online
from streamreg.inference.lockstep import TILE, LockstepFilter
from streamreg.inference.online import OnlineFilter
from streamreg.models import Continuous
from tests.models.zoo import ZOO


@kernel
def on_each(values):
    exps, logs = np.empty_like(values), np.empty_like(values)
    for i in range(len(values)):
        exps[i], logs[i] = exp(values[i]), log(abs(values[i]))
    return exps, logs


def test_exp_and_log_are_accurate_and_the_same_in_every_lane():
    generator = np.random.default_rng(0)
    values = np.r_[generator.uniform(-708, 709, 50_000), np.exp(generator.uniform(-700, 6, 5000))]
    exps, logs = on_each(values)
    assert_allclose(exps, np.exp(values), rtol=1e-15)
    assert_allclose(logs, np.log(np.abs(values)), rtol=1e-15)
    assert_array_equal([(exp(x), log(abs(x))) for x in values[:500]], np.c_[exps, logs][:500])
    assert_array_equal([exp(x) for x in (-np.inf, 0.0, np.inf, np.nan)], [0, 1, np.inf, np.nan])
    assert_array_equal([log(x) for x in (0.0, 1.0, np.inf, -1.0)], [-np.inf, 0, np.inf, np.nan])


def test_the_cap_bounds_what_one_outlier_can_say():
    model, values = ZOO["normal"].model, [0, 0, 0, 0, 1e6]
    assert OnlineFilter(model).update_many(values)[0][-1, 1] == 1
    capped = OnlineFilter(model, cap=2).update_many(values)[0]
    predicted = capped[-2] @ model.transition_matrix
    assert capped[-1, 1] / capped[-1, 0] == pytest.approx(np.exp(2) * predicted[1] / predicted[0])


def test_a_long_input_goes_through_in_pieces_with_the_same_result(monkeypatch):
    kind = ZOO["mean AR with exog"]
    values, _, inputs = kind.sample(100)
    expected = kind.model.log_predictive(values, **inputs)
    monkeypatch.setattr(online, "CELLS_PER_PIECE", 28)
    assert_array_equal(kind.model.log_predictive(values, **inputs), expected)


def test_bad_input_leaves_the_state_alone_and_a_pickle_goes_on():
    live = OnlineFilter(ZOO["mean AR"].model, cap=4)
    live.update_many([1, 2, 3])
    copy = pickle.loads(pickle.dumps(live))
    with pytest.raises(InputError, match="row 1"):
        live.update_many([1, "x"])
    assert_array_equal(live.update(40)[0], copy.update(40)[0])
    with pytest.raises(InputError, match="state has shape"):
        OnlineFilter(ZOO["normal"].model, live.state)


def test_streams_in_step_equal_each_stream_alone():
    generator = np.random.default_rng(0)
    models = [
        Model(
            Continuous(generator.normal(0, 3, 2), generator.lognormal(0, 1, 2)),
            generator.dirichlet([1, 1], 2),
        )
        for _ in range(TILE + 7)
    ]
    values = np.hstack([model.simulate(150, generator).values for model in models])
    values[generator.random(values.shape) < 0.02] = np.nan
    values[5, :3] = 1e6, np.inf, -1e200
    whole, chunked = LockstepFilter(models), LockstepFilter(models)
    probabilities = whole.update_many(values)
    alone = [model.filter(column) for model, column in zip(models, values.T, strict=True)]
    assert_allclose(probabilities.T, [each.probabilities[:, 1] for each in alone], atol=1e-12)
    assert_allclose(whole.loglik, [each.loglik for each in alone], rtol=1e-12)
    pieces = [chunked.update(values[0]), *map(chunked.update_many, np.split(values[1:], [4, 37]))]
    assert_array_equal(np.vstack(pieces), probabilities)
    assert_array_equal(chunked.loglik, whole.loglik)


def test_streams_in_step_refuse_other_models():
    with pytest.raises(InputError, match=r"models\[1\].*OnlineFilter"):
        LockstepFilter([ZOO["normal"].model, ZOO["student"].model])
