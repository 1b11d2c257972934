"""Every family and estimator drives a live stream: from settings, from a saved model, pinned."""

from typing import NamedTuple

import numpy as np
import pytest

from streamreg import Config, Detector, Model
from streamreg.models import Categorical, Continuous, Duration, Logit, Step
from tests.live.streams import finds, stepped

STAY, STAYS = 250, 10
SLOW = [[0.995, 0.005], [0.005, 0.995]]
LEVELS = Continuous([0, 4], [1, 1.5])
STUDENT = Continuous([0, 5], [1, 1.5], degrees_of_freedom=[4, 4])
VAR = Continuous(
    [[0, 0], [3, 3]], [[[1, 0.5], [0.5, 1]], [[2, -0.6], [-0.6, 1]]], [[[[0.4, 0.1], [0, 0.3]]]] * 2
)
SYMBOLS = Categorical([[0.8, 0.15, 0.05], [0.05, 0.15, 0.8]], [1, 2, 5])


class Case(NamedTuple):
    emission: object
    settings: dict | None
    method: str = "em"
    transition: object = SLOW

    @property
    def model(self):
        return Model(self.emission, self.transition)

    def detector(self, door):
        chosen = door == "settings" or self.method != "em"
        settings = {"model": self.settings, "method": self.method} if chosen else {}
        detector = Detector(Config(**settings, threads=0))
        if door != "settings":
            detector.add_stream("key", self.model, pinned=door == "pinned")
        return detector

    def draw(self, path, seed):
        generator, model = np.random.default_rng(seed), self.model
        exog = generator.normal(1, 2, (len(path), model.exog_columns))
        inputs = {"exog": exog} if model.exog_columns else {}
        if model.transition_exog_columns:
            inputs["transition_exog"] = generator.normal(size=len(path))
        if model.family == "step":
            return stepped(5 * path, 1, seed), inputs
        return self.emission.draw(path, exog, generator), inputs


CASES = {
    "normal": Case(LEVELS, {"family": "normal"}),
    "two regimes asked for": Case(LEVELS, {"family": "normal", "regimes": 2}),
    "student": Case(STUDENT, {}),
    "mean AR": Case(
        Continuous([0, 5], [1, 1], ar=[[0.4, -0.2]] * 2, ar_form="mean"),
        {"family": "normal", "ar": 2, "options": {"ar_form": "mean"}},
    ),
    "exog": Case(Continuous([0, 4], [1, 1.5], exog=[[[1]], [[0.5]]]), {"family": "normal"}),
    "exog slope alone": Case(
        Continuous([0, 2], [1, 1], exog=[[[1]], [[-1]]]), {"family": "normal"}
    ),
    "VAR": Case(VAR, {"family": "normal", "ar": 1}),
    "categorical": Case(SYMBOLS, {"family": "categorical"}),
    "conditional categorical": Case(
        Categorical([[[0.85, 0.15], [0.15, 0.85]], [[0.15, 0.85], [0.85, 0.15]]]),
        {"family": "categorical", "ar": 1},
    ),
    "logit": Case(
        LEVELS, {"family": "normal"}, transition=Logit([[[0, 0], [-5, 0.3]], [[-5, -0.3], [0, 0]]])
    ),
    "duration": Case(
        LEVELS,
        {"family": "normal", "options": {"transitions": "duration", "horizon": 6}},
        transition=Duration([6.0, 6.0], [-0.1, -0.1], horizon=6),
    ),
    "step": Case(
        Step([0, 0], 1.0, [0, 25]), {"family": "step"}, transition=[[0.995, 0.005], [0.99, 0.01]]
    ),
    "vi alone": Case(STUDENT, None, "vi"),
    "vi, VAR": Case(VAR, {"family": "normal", "ar": 1}, "vi"),
    "gibbs": Case(LEVELS, {"family": "normal"}, "gibbs"),
    "spectral": Case(SYMBOLS, {"family": "categorical"}, "spectral"),
}
everywhere = pytest.mark.parametrize(
    ("name", "door"),
    [
        (name, door)
        for name, case in CASES.items()
        for door in ("settings", "saved", "pinned")
        if door != "pinned" or case.method == "em"
    ],
)


def run(name, door, path, seed):
    values, inputs = CASES[name].draw(path, seed)
    with CASES[name].detector(door) as detector:
        return detector, detector.update_many("key", values, **inputs)


def check_refits(detector, name, door):
    refits, state, true = detector.stats().refits, detector.state("key"), CASES[name].model
    assert refits["failed"] == 0
    assert state.model_version == refits["swapped"]
    if door == "pinned":
        assert state.model == true
        assert refits == {"swapped": 0, "rejected": 0, "failed": 0}
    return state


@everywhere
def test_switches_are_announced_once_with_stable_ids(name, door):
    detector, alerts = run(name, door, np.arange(STAY * STAYS) // STAY % 2, seed=1)
    # What only the model can see is seen once a refit has had both regimes in its window.
    first = 3 if (name, door) == ("exog slope alone", "settings") else 1
    assert [alert.regime for alert in alerts] == [stay % 2 for stay in range(first, STAYS)]
    for stay, alert in enumerate(alerts, first):
        assert abs(alert.change_index - stay * STAY) <= 25
        # A model that is still to be fitted may see its first changes late.
        assert alert.index - stay * STAY < (50 if stay > 3 else STAY)
    state, true = check_refits(detector, name, door), CASES[name].model
    if door != "pinned":
        assert state.model_version > 0
        assert state.model != true
    if CASES[name].settings is not None:
        assert (state.model.family, state.model.lags) == (true.family, true.lags)
        assert type(state.model.transition) is type(true.transition)
    assert state.model.regimes == 2


@pytest.mark.parametrize("door", ["settings", "saved"])
def test_a_change_of_spread_that_the_model_sees_first_is_announced_once(door):
    case = Case(Continuous([0, 0], [1, 9]), {"family": "normal"})
    values = stepped([0], STAY * STAYS) * np.tile(np.repeat([1, 3], STAY), STAYS // 2)
    alerts = case.detector(door).update_many("key", values)
    assert finds(alerts, range(STAY, STAY * STAYS, STAY), ([1, 0] * STAYS)[: STAYS - 1], within=25)


def test_a_regime_that_a_saved_model_lacks_is_not_taken_for_its_nearest():
    alerts = CASES["normal"].detector("saved").update_many("key", stepped((0, 4, -5, 0), STAY))
    assert finds(alerts, [STAY, 2 * STAY, 3 * STAY], [1, 2, 0])


@everywhere
def test_one_regime_stays_quiet(name, door):
    detector, alerts = run(name, door, np.zeros(2000, np.int64), seed=2)
    assert alerts == []
    check_refits(detector, name, door)
