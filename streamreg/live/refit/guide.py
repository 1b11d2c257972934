"""A model of the user's choice that drives a stream: any family, refitted by any estimator.

Its own filter gives the regime probabilities. The built-in filter goes on beside it, and finds
and names the regimes that it does not have. The regimes of a step model are kinds of move and not
places to stay, so there it is the levels between the moves that get the ids.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from streamreg._blas import one_blas_thread
from streamreg._types import Floats
from streamreg.inference.online import OnlineFilter
from streamreg.live.filter import following, priors
from streamreg.live.filter.state import GUIDED, PINNED, TRUSTED
from streamreg.live.refit import alignment, schedule
from streamreg.live.refit.chosen import LatestRows, refit_model
from streamreg.live.refit.options import options_for
from streamreg.live.state.bank import NO_ROWS, Bank, Kind
from streamreg.models import Model

_BACK_OFF, _MOST_WINDOWS = 1.5, 8


def _split(inputs: Floats, kind: Kind) -> tuple[Floats | None, Floats | None]:
    return (
        inputs[:, : kind.exog] if kind.exog else None,
        inputs[:, kind.exog :] if kind.transition_exog else None,
    )


class Guide:
    """`inputs` are the exog and transition_exog, side by side, of the rows in the window."""

    def __init__(
        self,
        inputs: Floats,
        model: Model | None = None,
        state: Floats | None = None,
        given: bool = False,
        pinned: bool = False,
    ) -> None:
        self.inputs, self.given, self.pinned = inputs, given, pinned
        self.filter = None if model is None else OnlineFilter(model, state, priors.PRIORS.guide_cap)

    @classmethod
    def start(cls, bank: Bank, row: int, model: Model | None, pinned: bool) -> "Guide":
        kind = bank.kind
        inputs = np.empty((0, kind.exog + kind.transition_exog))
        guide = cls(inputs, model, None, model is not None, pinned)
        if model is not None and model.family != "step":
            places = np.array([0] + [-1] * (model.regimes - 1), np.int64)
            mode = PINNED if pinned else TRUSTED
            alignment.seat(bank, row, model, places, (model.means, model.spreads), mode, True)
            bank.record(row)["verdict"]["settled"] = following.SETTLING_ROWS
        if pinned:
            schedule.stop(bank.record(row)["schedule"])
        return guide

    @property
    def model(self) -> Model | None:
        return None if self.filter is None else self.filter.model

    def opinions(self, values: Floats, inputs: Floats, kind: Kind) -> Floats:
        """Filter these rows. Returns their regime probabilities, or nothing before a first fit."""
        if self.filter is None:
            return NO_ROWS
        probabilities, _ = self.filter.update_many(values, *_split(inputs, kind))
        return np.require(probabilities, np.float64, ("C", "A", "W"))

    def remember(self, values: Floats, inputs: Floats, window: int) -> None:
        """Keep the inputs of rows that went into the window."""
        if inputs.shape[1]:
            held = inputs[np.isfinite(values).any(axis=1)]
            self.inputs = np.concatenate([self.inputs, held])[-window:]

    def _window(self, bank: Bank, row: int) -> LatestRows:
        return LatestRows(bank.window(row), *_split(self.inputs, bank.kind))

    def request(self, bank: Bank, row: int) -> Callable[[], Any]:
        """A refit of the window as it is now, to be run on any thread."""
        options = options_for(bank.settings, self.model if self.given else None)
        window, most = self._window(bank, row), bank.settings.max_regimes
        return partial(refit_model, window, options, self.model, self.given, most)

    def next_gap(self, bank: Bank, row: int) -> int:
        """Rows to the next refit. Some changes only a refit can find, so it backs off gently."""
        gap = int(bank.record(row)["schedule"]["gap"] * _BACK_OFF)
        return min(gap, _MOST_WINDOWS * bank.settings.window)

    @one_blas_thread()  # or its rounding would depend on whether a refit is running
    def install(self, bank: Bank, row: int, model: Model, trusted: bool) -> None:
        """Make `model` live: match its regimes to the ids, and rebuild the filter on the window.

        Whatever can fail comes before the first change.
        """
        window, record = self._window(bank, row), bank.record(row)
        stay, held = record["stay"], int(record["window"]["held"])
        rebuilt = OnlineFilter(model, None, priors.PRIORS.guide_cap)
        filtered, _ = rebuilt.update_many(*window)
        if model.family == "step":
            self.filter, stay["mode"] = rebuilt, GUIDED
            return
        weights = model.smooth(window.values, **window.inputs).probabilities
        moments = alignment.weighted_moments(window.values, weights)

        members = record["slots"]["member"][: stay["regimes"]]
        rows = np.zeros((len(weights), len(members)))
        if self.model is not None and (members >= 0).any():
            old = self.model.smooth(window.values, **window.inputs).probabilities
            rows = old[:, members] * (members >= 0)
        # The current id belongs to whatever the stay began in, even if that has since changed.
        length = int(min(held - stay["start"], len(weights)))
        opening = slice(len(rows) - length, len(rows) - length + max(length // 4, 1))
        rows[opening] = 0.0
        rows[opening, stay["current"]] = 1.0
        places = alignment.match(record, *moments, weights.T @ rows / (rows.sum(axis=0) + 1e-9))

        alignment.seat(bank, row, model, places, moments, TRUSTED if trusted else GUIDED, False)
        self.filter = rebuilt
        # A change that only the new model can see is announced late, from where it began.
        for slot in record["slots"][: stay["regimes"]]:
            if slot["member"] >= 0:
                elsewhere = np.flatnonzero(weights[:, slot["member"]] < 0.5)
                run = len(weights) - 1 - (elsewhere[-1] if len(elsewhere) else -1)
                slot["since"] = held - min(run, length)
            if record["slots"]["member"][stay["current"]] >= 0:
                slot["probability"] = filtered[-1, slot["member"]] * (slot["member"] >= 0)
