"""One stream fed one value at a time, by the shortest way into the kernel."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from math import nan
from typing import Any

import numpy as np

from streamreg._types import Floats
from streamreg.inference.forecast import Forecast, look_ahead
from streamreg.inference.online import OnlineFilter
from streamreg.live import engine, inspection
from streamreg.live._views import Item
from streamreg.live.alert import Alert
from streamreg.live.config import Config
from streamreg.live.cycles import keeper
from streamreg.live.detector import Detector
from streamreg.live.filter.priors import LARGEST_VALUE
from streamreg.live.intake.batch import read_batch
from streamreg.live.reactions import BatchOutput
from streamreg.live.single import compiled_step
from streamreg.live.state.bank import NO_ROWS, NO_TIMES, Bank, compiled_advance
from streamreg.models.model import Model

KEY = "river"
_ROW = np.zeros(1, np.int64)
_NUMBERS = frozenset({float, int, bool, np.float64, np.float32, np.int64, np.int32, np.bool_})
"""Types that need no check: `float` converts them just as `read_batch` does."""
_REPORTED = engine.EVENTS | engine.WARNING
_RECENT_ROWS = 16
"""The built-in model has one lag; the other rows supply it for a column that has been missing."""


def _stepper(bank: Bank) -> Callable[[float], int]:
    """No `partial`, which river would follow into numba when it counts a learner's memory."""
    step, (table, rules, space, pool) = compiled_step(), bank.arrays

    def plain(value: float) -> int:
        return step(table, rules, space, pool, 0, value, nan)

    def transformed(value: float) -> int:
        return plain(bank.transform(_ROW, np.full((1, 1), value), NO_TIMES).item())

    return plain if bank.is_plain else transformed


class Lane:
    """A private `Detector` with one stream, built at the first value.

    No stream is ever added beside it, so the kernel's arguments hold until it reports an event.
    """

    __slots__ = ("_bank", "_config", "_detector", "_model", "_quick", "_step", "alert", "warning")
    _bank: Bank
    _step: Callable[[float], int]

    def __init__(
        self,
        config: Config,
        detector: Detector | None = None,
        alert: Alert | None = None,
        warning: bool = False,
    ) -> None:
        self._config, self._detector = config, detector
        self.alert, self.warning = alert, warning
        self._quick: frozenset[type] = frozenset()
        self._model: tuple[bytes, Model] | None = None
        if detector is not None:
            self._bind(detector)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._config, self._detector, self.alert, self.warning)

    def _bind(self, detector: Detector) -> None:
        self._detector = detector
        self._bank = bank = detector._registry.locate(KEY)[0]
        if not bank.kind.guided and bank.kind.columns == 1:
            self._quick, self._step = _NUMBERS, _stepper(bank)

    @property
    def columns(self) -> int:
        """How many numbers a value has; 0 before the first."""
        return 0 if self._detector is None else self._bank.kind.columns

    def update(self, value: Any) -> bool:
        """Take a plain number. Returns False, having done nothing, if it needs `update_checked`."""
        if type(value) not in self._quick:
            return False
        step = self._step
        try:
            report = step(float(value))
        except OverflowError:  # A whole number too large for a double.
            return False
        self.alert, self.warning = None, False
        if report & _REPORTED:
            self._react(report)
        return True

    def _react(self, report: int) -> None:
        if report & _REPORTED == engine.WARNING:
            self.warning = True
        elif self._detector is not None:
            output = BatchOutput()
            self._detector._runner.reactions.react(self._bank, 0, report, nan, 0, output)
            self._note(self._detector, [alert for _, alert in output.alerts])

    def update_checked(self, value: Any, exog: Any = None) -> None:
        """Take anything that `Detector.update` takes."""
        detector = self._detector or Detector(self._config)
        self._note(detector, detector.update(KEY, value, exog=exog))

    def _note(self, detector: Detector, alerts: list[Alert]) -> None:
        self._bind(detector)
        self.alert = alerts[0] if alerts else None
        self.warning = not alerts and bool(self._record["verdict"]["warning"])

    @property
    def _record(self) -> Item:
        return self._bank.record(0)

    @contextmanager
    def _trying(self, value: Any, as_filtered: bool) -> Iterator[Floats]:
        """Yield `value` as the kernel or its filter gets it, (1, d). Then put the stream back."""
        assert self._detector is not None
        registry, table = self._detector._registry, self._bank.table
        batch = read_batch(KEY, [value], None, None, None)
        registry.admit(batch, registry.look_up(KEY, 1), 0)
        values = batch.values if batch.values.size else np.full((1, self.columns), nan)
        bank, pool = self._bank, self._bank.cycles.pool
        saved, cycles = table[0].copy(), pool.copy()
        try:
            values = bank.transform(_ROW, values.copy(), NO_TIMES)
            if as_filtered and (bank.names_cycle or self._record["search"]["slot"]):
                keeper.take(bank, _ROW, values, NO_TIMES, NO_TIMES)
            yield values
        finally:
            table[0], pool[:] = saved, cycles

    def probabilities(self) -> dict[int, float]:
        """Each remembered regime's probability by its id. Those with no id yet share -1."""
        if self._detector is None:
            return {0: 1.0}
        record = self._record
        slots = record["slots"][: record["stay"]["regimes"]]
        found: dict[int, float] = {}
        for regime, share in zip(slots["id"].tolist(), slots["probability"].tolist(), strict=True):
            found[regime] = found.get(regime, 0.0) + share
        return found

    def probabilities_after(self, value: Any) -> dict[int, float]:
        """What `probabilities` would be after `value`. The stream does not move."""
        if self._detector is None:
            return self.probabilities()
        bank, guide = self._bank, self._detector._registry.guides.get(KEY)
        with self._trying(value, bank.kind.guided) as values:
            opinions = NO_ROWS
            if guide is not None and guide.filter is not None:
                twin = type(guide)(guide.inputs, guide.model, guide.filter.state)
                opinions = twin.opinions(values, NO_ROWS, bank.kind)
            batch = _ROW, values, NO_TIMES, NO_TIMES, opinions, NO_ROWS
            compiled_advance()(*bank.arrays, *batch, 0, 1)
            return self.probabilities()

    def _recent(self) -> Floats:
        """The last few rows that had a value, oldest first."""
        return self._bank.window(0, _RECENT_ROWS)

    def last_value(self) -> float | None:
        """Of a scalar stream; None before it has one."""
        rows = NO_ROWS if self._detector is None else self._recent()
        return float(rows[-1, 0]) if len(rows) else None

    @property
    def _has_model(self) -> bool:
        held = 0 if self._detector is None else self._record["window"]["held"]
        return bool(held >= inspection.FEWEST_ROWS)

    def _users_filter(self) -> OnlineFilter | None:
        """None also from a new regime until the next refit, while that model is out of date."""
        assert self._detector is not None
        record, guide = self._record, self._detector._registry.guides.get(KEY)
        if guide is None or record["slots"]["member"][record["stay"]["current"]] < 0:
            return None
        return guide.filter

    def _builtin(self) -> tuple[Model, Floats]:
        """The built-in model, rebuilt only when the kernel has changed it, and its belief."""
        record = self._record
        regimes = int(record["stay"]["regimes"])
        parts = (record["shapes"], record["correlation"], record["slots"]["observations"])
        stamp = b"".join(part[:regimes].tobytes() for part in parts)
        stamp += record["ties"]["resolution"].tobytes()
        if self._model is None or self._model[0] != stamp:
            self._model = stamp, inspection.as_model(record, list(range(regimes)))
        return self._model[1], record["slots"]["probability"][:regimes].copy()

    def forecast(self, steps: int, exog: Any = None) -> Forecast | None:
        """From the live model and the live probabilities; None until there is a model."""
        if not self._has_model:
            return None
        if (online := self._users_filter()) is not None:
            return online.forecast(steps, exog)
        model, probabilities = self._builtin()
        carry = model.emission.new_carry()
        model.emission.log_densities(model.read(self._recent()), carry, model.transition)
        return look_ahead(model, probabilities, carry, steps, None, None)

    def _log_predictive(self, row: Floats) -> float:
        if (online := self._users_filter()) is not None:
            return float(online.forecast().log_density(row)[0])
        model, probabilities = self._builtin()
        rows, emission = model.read(np.vstack([self._recent(), row])), model.emission
        logs = emission.log_densities(rows, emission.new_carry(), model.transition)[-1]
        with np.errstate(divide="ignore"):
            return float(
                np.logaddexp.reduce(logs + np.log(probabilities @ model.transition_matrix))
            )

    def surprise(self, value: Any) -> float:
        """Minus the log predictive density of `value`, in units of the current regime's noise."""
        if self._detector is None:
            return 0.0
        with self._trying(value, True) as values:
            present = np.isfinite(values[0])
        if not (self._has_model and present.any()):
            return 0.0
        row = np.where(present, values.clip(-LARGEST_VALUE, LARGEST_VALUE), nan)
        # A density that underflows must not put an infinity into a running quantile.
        surprise = min(-self._log_predictive(row), LARGEST_VALUE)
        online = self._users_filter()
        if online is not None and online.model.family == "categorical":
            return surprise
        (scales,) = inspection.noise_scales(self._record, [self._record["stay"]["current"]])
        return surprise - float(np.log(scales[present]).sum())
