"""The river learners. Each feeds one stream of a `Detector`, and starts no thread."""

import warnings
from collections.abc import Hashable, Iterable, Mapping, Sequence
from datetime import timedelta
from typing import Any, Literal

import numpy as np
from river import base
from river.time_series.base import Forecaster

from streamreg._data import check_count
from streamreg._last_row import LastRow
from streamreg.errors import InputError
from streamreg.live.alert import Alert, name_columns
from streamreg.live.config import Config, Transform, first_match
from streamreg.live.detector import Detector
from streamreg.live.intake.batch import read_batch, shown
from streamreg.live.lane import KEY, Lane
from streamreg.live.telling.warning import heads_the_told_way

__all__ = ["RegimeDetector", "RegimeForecaster", "RegimeProbabilities", "SurpriseScorer"]

Method = Literal["em", "vi", "gibbs", "spectral"]
_DEFAULT = Config()


def _check_names(name: str, names: Sequence[Hashable] | None) -> None:
    if names is not None and not (isinstance(names, list | tuple) and len(names)):
        raise InputError(f"{name} must be a list of feature names, or None, not {shown(names)}")


def _numbers(x: Mapping[Any, Any], names: Sequence[Hashable]) -> list[float | None]:
    """The named features. Those that are absent or not finite are None."""
    numbers = []
    for name in names:
        value = x.get(name)
        if value is not None and type(value) is not float:
            try:
                value = read_batch(KEY, [[value]], None, None, None).values.item()
            except InputError:
                raise InputError(
                    f"feature {shown(name)}: {shown(value)} is not a number; encode it, or name "
                    "the numeric features in `features`"
                ) from None
        numbers.append(value if value is not None and abs(value) < np.inf else None)
    return numbers


def _as_configured(lane: Lane) -> Lane:
    """An unpickled lane under the learner's own settings.

    A snapshot of version 1 opens with `season="auto"`, which that learner was never given.
    """
    config, detector = lane._config, lane._detector
    if detector is None or detector.config == config:
        return lane
    return Lane(config, Detector.restore(detector.snapshot(), config), lane.alert, lane.warning)


class _Learner(base.Estimator):
    """What the learners of dicts share. The settings are those of `streamreg.Config`."""

    def __init__(
        self,
        false_alert_rate: float = _DEFAULT.false_alert_rate,
        *,
        min_duration: int = _DEFAULT.min_duration,
        transform: Transform = _DEFAULT.transform,
        variance_window: int = _DEFAULT.variance_window,
        season: int | Literal["auto"] | None = "auto",
        min_change: float | str | None = _DEFAULT.min_change,
        direction: Literal["up", "down", "both"] = _DEFAULT.direction,
        ignore: str | Sequence[str] | None = None,
        window: int = _DEFAULT.window,
        max_regimes: int = _DEFAULT.max_regimes,
        method: Method = _DEFAULT.method,
        model: dict[str, Any] | None = None,
        features: Sequence[Hashable] | None = None,
    ) -> None:
        super().__init__()
        _check_names("features", features)
        settings = {
            "false_alert_rate": false_alert_rate,
            "min_duration": min_duration,
            "transform": transform,
            "variance_window": variance_window,
            "season": season,
            "min_change": min_change,
            "direction": direction,
            "window": window,
            "max_regimes": max_regimes,
            "method": method,
            "model": model,
        }
        config = Config.model_validate(settings | {"threads": 0})
        if isinstance(config.season, timedelta):
            raise InputError("season must count observations, since river's rows have no times")
        # river clones an estimator from the attributes that are named like its arguments.
        for name, value in settings.items():
            setattr(self, name, value)
        self.features, self.ignore = features, ignore
        self._ignored = Config.model_validate({"ignore": ignore}).ignore
        self._names = self._watched(features or ())
        if features and not self._names:
            raise InputError(f"ignore, {shown(ignore)}, leaves none of the features to watch")
        self._warned = False
        self._lane = Lane(config)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Arguments that are newer than a pickle take their defaults."""
        newer = {"min_change": None, "direction": "both", "ignore": None, "_ignored": ()}
        vars(self).update(newer | state, _lane=_as_configured(state["_lane"]))

    def _watched(self, names: Iterable[Hashable]) -> tuple[Hashable, ...]:
        return tuple(name for name in names if first_match(str(name), self._ignored) is None)

    def _names_for(self, x: Mapping[Any, Any]) -> tuple[Hashable, ...]:
        return self._names or self._watched(sorted(x, key=str))

    def _read(self, x: Any) -> Any:
        """`x` as a `Detector` takes it."""
        if x is None and self._names:
            x = {}
        if not isinstance(x, Mapping):
            if self._names and not self._lane.columns:
                width = read_batch(KEY, [x], None, None, None).values.shape[1]
                if width != len(self._names):
                    cause = f"{width} number(s), but {len(self._names)} `features` are watched"
                    raise InputError(f"the value {shown(x)} has {cause}")
            return x
        numbers = _numbers(x, self._names_for(x))
        return numbers[0] if len(numbers) == 1 else numbers or None

    def _learn(self, x: Any) -> Any:
        """Feed `x` to the stream, and return it as read."""
        lane, value = self._lane, self._read(x)
        if isinstance(x, Mapping) and not (lane.columns or self._names_for(x)):
            return value  # A dict with nothing to watch does not say how many columns there are.
        if not lane.update(value):
            lane.update_checked(value)
        if isinstance(x, Mapping) and self.features is None:
            self._names = self._names_for(x)
            if not self._warned and (late := self._watched(x.keys() - self._names)):
                self._warned = True
                warnings.warn(
                    f"{type(self).__name__} watches the features of its first row, and ignores "
                    f"{shown(min(late, key=str))}; name all that it should watch in `features`",
                    stacklevel=3,
                )
        return value


class RegimeDetector(_Learner, base.DriftAndWarningDetector):
    """A drift detector that raises the alerts of a `streamreg.Detector`.

    It takes numbers, bools, and dicts of them, which it watches jointly. The arguments are those
    of `streamreg.Config`. `features` names the keys of a dict to watch, and `ignore` has patterns
    of those to leave out.

    >>> import random
    >>> noise, detector = random.Random(0), RegimeDetector()
    >>> for index in range(400):
    ...     detector.update(noise.gauss(0 if index < 200 else 6, 1))
    ...     if detector.drift_detected:
    ...         print(detector.alert.kind, detector.alert.change_index)
    new_regime 200
    """

    def update(self, x: Any) -> None:
        """Take one observation. None, NaN and infinity are missing."""
        if not self._lane.update(x):
            self._learn(x)

    def _reset(self) -> None:
        """Forget the stream, as river's detectors do."""
        super()._reset()
        self._names, self._warned = self._watched(self.features or ()), False
        self._lane = Lane(self._lane._config)

    @property
    def alert(self) -> Alert | None:
        """The alert that the last update raised, if any. Its `columns` name the features."""
        alert = self._lane.alert
        if alert is None or len(self._names) != self._lane.columns:
            return alert
        return name_columns(alert, self._names)

    @property
    def drift_detected(self) -> bool:
        """Whether the last update raised an alert."""
        return self._lane.alert is not None

    @property
    def warning_detected(self) -> bool:
        """Whether evidence of a change in the chosen `direction` is building.

        It is never true together with `drift_detected`.
        """
        return self._lane.warning and heads_the_told_way(self._lane._bank, 0)


class RegimeProbabilities(_Learner, base.Transformer):
    """Turns a row into the probability of each regime, given that row and those before it.

    The features are `regime_0`, `regime_1` and so on, by the ids that alerts use, and
    `regime_unnamed` while a refit has found a regime that no alert has named. The arguments are
    those of `RegimeDetector`.

    >>> RegimeProbabilities().transform_one({"load": 0.4})
    {'regime_0': 1.0}
    """

    _last: LastRow | None = None

    def learn_one(self, x: dict[Any, Any]) -> None:
        value = self._learn(x)
        self._last = LastRow(x, value, self._last)

    def transform_one(self, x: dict[Any, Any]) -> dict[Any, float]:
        """The stream does not move. The row just learnt is not counted a second time."""
        value, lane = self._read(x), self._lane
        is_learnt = self._last is not None and self._last.is_meant_by(x, value)
        shares = lane.probabilities() if is_learnt else lane.probabilities_after(value)
        return {
            f"regime_{regime if regime >= 0 else 'unnamed'}": share
            for regime, share in sorted(shares.items())
        }


class SurpriseScorer(_Learner, base.AnomalyDetector):
    """Scores a row by its surprise: minus its log predictive density under the live model.

    The density is taken in units of the current regime's noise, so the score does not depend on
    the units of the data. The arguments are those of `RegimeDetector`.

    >>> import random
    >>> noise, scorer = random.Random(0), SurpriseScorer()
    >>> for _ in range(300):
    ...     scorer.learn_one({"load": noise.gauss(50, 2)})
    >>> scorer.score_one({"load": 51}) < 2 < 10 < scorer.score_one({"load": 70})
    True
    """

    def learn_one(self, x: dict[Any, Any]) -> None:
        self._learn(x)

    def score_one(self, x: dict[Any, Any]) -> float:
        """Changes nothing. A missing row scores 0, as do all until there is a model."""
        return self._lane.surprise(self._read(x))


class RegimeForecaster(Forecaster):
    """Forecasts the mean of a series from the live model and its regime probabilities.

    The arguments are those of `streamreg.Config`. `exog` names the features of `x` to regress on,
    which takes a `model`; `{}` is the default one.

    >>> import random
    >>> noise, forecaster = random.Random(0), RegimeForecaster()
    >>> for index in range(400):
    ...     forecaster.learn_one(noise.gauss(10 if index < 200 else 20, 1))
    >>> [round(value) for value in forecaster.forecast(3)]
    [20, 20, 20]
    """

    def __init__(
        self,
        false_alert_rate: float = _DEFAULT.false_alert_rate,
        *,
        min_duration: int = _DEFAULT.min_duration,
        window: int = _DEFAULT.window,
        max_regimes: int = _DEFAULT.max_regimes,
        method: Method = _DEFAULT.method,
        model: dict[str, Any] | None = None,
        exog: Sequence[Hashable] | None = None,
    ) -> None:
        _check_names("exog", exog)
        if exog is not None and model is None:
            raise InputError("the built-in model takes no exog; give a model too, such as {}")
        self.false_alert_rate, self.min_duration = false_alert_rate, min_duration
        self.window, self.max_regimes = window, max_regimes
        self.method, self.model, self.exog = method, model, exog
        settings = {name: value for name, value in vars(self).items() if name != "exog"}
        # The live model is of what the filter sees, and a forecast would lack a cycle taken out.
        self._lane = Lane(Config.model_validate(settings | {"season": None, "threads": 0}))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lane=_as_configured(state["_lane"]))

    def learn_one(self, y: float, x: dict[Any, Any] | None = None) -> None:
        if isinstance(y, list | tuple) or getattr(y, "shape", None):
            raise InputError(f"y must be one number, not {shown(y)}")
        if self.exog is not None:
            self._lane.update_checked(y, _numbers(x or {}, self.exog))
        elif not self._lane.update(y):
            self._lane.update_checked(y)

    def forecast(self, horizon: int, xs: list[dict[Any, Any]] | None = None) -> list[float]:
        """The next `horizon` means. Until there is a model, the last value; before any, 0."""
        check_count("horizon", horizon, 0)
        if horizon == 0:
            return []
        inputs = None
        if self.exog is not None:
            if xs is None or len(xs) != horizon:
                raise InputError(f"xs must hold the exog of each of the {horizon} coming steps")
            inputs = np.array([_numbers(x, self.exog) for x in xs], dtype=np.float64)
        forecast = self._lane.forecast(horizon, inputs)
        if forecast is None:
            return [self._lane.last_value() or 0.0] * horizon
        means: list[float] = forecast.mean[:, 0].tolist()
        return means
