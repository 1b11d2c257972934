"""One model of every kind, with the options of `fit` that estimate it."""

from typing import NamedTuple

import numpy as np

from streamreg.models import Categorical, Constant, Continuous, Duration, Logit, Model, Step


class Kind(NamedTuple):
    model: Model
    options: dict

    def inputs(self, rows, seed=0):
        """Random `exog` and `transition_exog`, as far as the model takes them."""
        generator = np.random.default_rng([seed, 99])
        widths = {
            "exog": self.model.exog_columns,
            "transition_exog": self.model.transition_exog_columns,
        }
        return {
            name: generator.normal(1, 2, (rows, width)) for name, width in widths.items() if width
        }

    def sample(self, rows, seed=0):
        """Values, their regimes and their inputs."""
        inputs = self.inputs(rows, seed)
        return (*self.model.simulate(rows, seed, **inputs), inputs)


TWO = Constant([[0.95, 0.05], [0.1, 0.9]])
THREE = Constant([[0.9, 0.06, 0.04], [0.05, 0.9, 0.05], [0.02, 0.08, 0.9]])
LOGIT = Logit([[[0, 0], [-3, 0.6]], [[-1.5, -0.5], [0, 0]]])
AGEING = Duration([4.0, 1.5], [-0.4, 0.2], horizon=6)
SCALES = [[[1, 0.5], [0.5, 1]], [[2, -0.6], [-0.6, 1]]]
VAR = [[[[0.5, 0.1], [-0.2, 0.3]]], [[[0.1, -0.3], [0.2, 0.4]]]]
LEVELS = Continuous([0, 3], [1, 2])
HAMILTON = Continuous([0, 4], [1, 1], ar=[[0.4, -0.2]] * 2, ar_form="mean")
HAMILTON_OPTIONS = {"ar": 2, "ar_form": "mean", "switching": ("mean",)}

ZOO = {
    "one regime": Kind(Model(Continuous([1], [2], ar=[0.5])), {"ar": 1}),
    "normal": Kind(Model(LEVELS, TWO), {}),
    "three regimes": Kind(Model(Continuous([-4, 0, 4], [1, 0.5, 2]), THREE), {}),
    "student": Kind(
        Model(Continuous([0, 4], [1, 2], degrees_of_freedom=[3, 8]), TWO), {"family": "student"}
    ),
    "intercept AR": Kind(
        Model(Continuous([0, 3], [1, 2], ar=[[0.5, -0.2], [0.1, 0.2]]), TWO), {"ar": 2}
    ),
    "mean AR": Kind(Model(HAMILTON, TWO), HAMILTON_OPTIONS),
    "regression": Kind(Model(Continuous([0, 3], [1, 2], exog=[[[1, 0]], [[0.5, 1]]]), TWO), {}),
    "mean AR with exog": Kind(
        Model(Continuous([0, 4], [1, 2], ar=[0.6, 0.2], exog=[1, 2], ar_form="mean"), TWO),
        {"ar": 1, "ar_form": "mean"},
    ),
    "vector": Kind(Model(Continuous([[0, 0], [2, 3]], SCALES), TWO), {}),
    "student VAR": Kind(
        Model(Continuous([[0, 0], [3, 3]], SCALES, VAR, degrees_of_freedom=[4, 6]), TWO),
        {"family": "student", "ar": 1},
    ),
    "shared VAR": Kind(
        Model(Continuous([[0, 0], [3, 3]], SCALES, [VAR[0]] * 2), TWO),
        {"ar": 1, "switching": ("mean", "variance")},
    ),
    "mean VAR": Kind(
        Model(Continuous([[0, 0], [3, 3]], SCALES, VAR, ar_form="mean"), TWO),
        {"ar": 1, "ar_form": "mean"},
    ),
    "categorical": Kind(
        Model(Categorical([[0.8, 0.15, 0.05], [0.05, 0.15, 0.8]], [1, 2, 5]), TWO),
        {"family": "categorical"},
    ),
    "conditional categorical": Kind(
        Model(Categorical([[[0.95, 0.05], [0.8, 0.2]], [[0.05, 0.95], [0.4, 0.6]]]), TWO),
        {"family": "categorical", "ar": 1},
    ),
    "logit": Kind(Model(LEVELS, LOGIT), {}),
    "duration": Kind(Model(LEVELS, AGEING), {"transitions": "duration", "horizon": 6}),
    "mean AR with duration": Kind(
        Model(HAMILTON, AGEING), HAMILTON_OPTIONS | {"transitions": "duration", "horizon": 6}
    ),
    "sharp steps": Kind(
        Model(Step([0, 5], 1.0), [[0.96, 0.04], [1, 0]]), {"family": "step", "magnitude": "sharp"}
    ),
    "gradual steps": Kind(
        Model(Step([0, 1.5], 1.0), [[0.97, 0.03], [0.15, 0.85]]),
        {"family": "step", "magnitude": "gradual"},
    ),
    "random steps": Kind(
        Model(Step([0, 1], 1.0, [0, 64]), [[0.96, 0.04], [0.9, 0.1]]), {"family": "step"}
    ),
}
