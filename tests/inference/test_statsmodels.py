"""The filter and the smoother against statsmodels, at the same parameters."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.regime_switching.markov_autoregression import MarkovAutoregression
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

from streamreg.models import Logit
from tests.models.zoo import LOGIT, ZOO


def their_result(model, values, inputs):
    emission, options = model.emission, {"switching_variance": True, "exog": inputs.get("exog")}
    if isinstance(model.transition, Logit):
        options["exog_tvtp"] = np.column_stack([np.ones(len(values)), inputs["transition_exog"]])
        logits = model.transition.coefficients
        moves = (logits[:, 0] - logits[:, 1]).T
    else:
        moves = model.transition_matrix[:, :-1].T
    parameters = [moves, emission.intercepts, emission.exog[:, 0].T, emission.scales]
    if emission.memory:
        theirs = MarkovAutoregression(
            values, model.regimes, model.lags, switching_exog=True, **options
        )
        parameters.append(emission.ar[:, :, 0, 0].T)
    elif model.lags:
        lags = [values[model.lags - lag : -lag] for lag in range(1, model.lags + 1)]
        options["exog"] = np.column_stack(lags)
        theirs = MarkovRegression(values[model.lags :], model.regimes, **options)
        parameters[2] = emission.ar[:, :, 0, 0].T
    else:
        theirs = MarkovRegression(values, model.regimes, **options)
    return theirs.smooth(np.concatenate(parameters, axis=None), cov_type="none")


NAMES = "normal", "three regimes", "intercept AR", "mean AR", "regression", "mean AR with exog"
KINDS = {name: ZOO[name] for name in (*NAMES, "logit")}
KINDS["mean AR with logit"] = ZOO["mean AR"]._replace(
    model=ZOO["mean AR"].model.replace(transition=LOGIT)
)


@pytest.mark.parametrize("name", KINDS)
def test_probabilities_and_likelihood_agree(name):
    model, (values, _, inputs) = KINDS[name].model, KINDS[name].sample(3000)
    theirs = their_result(model, values[:, 0], inputs)
    filtered, smoothed = model.filter(values, **inputs), model.smooth(values, **inputs)
    exactly = {"atol": 1e-9, "rtol": 0}
    assert_allclose(filtered.loglik, theirs.llf, **exactly)
    assert_allclose(model.log_predictive(values, **inputs)[model.lags :], theirs.llf_obs, **exactly)
    for ours, expected in (
        (filtered, theirs.filtered_marginal_probabilities),
        (smoothed, theirs.smoothed_marginal_probabilities),
    ):
        assert_allclose(ours.probabilities[model.lags :], expected, **exactly)
