"""The search for the global maximum: short runs of EM from many starts, then the best go on."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from streamreg._types import Ints
from streamreg.errors import InputError
from streamreg.estimation import starts
from streamreg.estimation.em import scalar
from streamreg.estimation.em.backend import Backend, Run
from streamreg.estimation.em.general import GeneralBackend
from streamreg.estimation.em.squarem import CYCLE
from streamreg.estimation.options import STARTS
from streamreg.estimation.request import Request
from streamreg.inference import offline
from streamreg.models.categorical import Categorical
from streamreg.models.model import Model

MAX_ITERATIONS = 1000
# Gains in log-likelihood per row, over three iterations, below which a run stops: at the end, and
# in the rounds that only rank the starts.
TOLERANCE, RANKING_TOLERANCE = 1e-9, 1e-6
# The iterations done by the end of each round, and how many rivals of the leader then go on (twice
# as many beyond two regimes). On simulated series this seldom ends below EM from the truth.
ROUNDS = ((6, 5), (15, 3), (36, 2), (90, 0))
# A run may yet gain this many times what it did in its last cycle.
REMAINING_GAIN = 10.0
# The one-regime start fits every smaller number of regimes, which is too slow beyond this many.
MOST_GROWN = 8
# A probability that takes EM dozens of iterations to bring back into play.
NEAR_ZERO = 1e-6


def backend_for(request: Request) -> Backend:
    return scalar.ScalarBackend(request) if scalar.suits(request) else GeneralBackend(request)


def _labels(request: Request, model: Model) -> Ints:
    """The most probable regime of each row, under a model that may take fewer inputs."""
    data = request.data
    if not model.exog_columns:
        data = data._replace(exog=np.empty((len(data.values), 0)))
    labels: Ints = offline.smoothed(model, data)[0].argmax(axis=1)
    return labels


def _rules_out_something(model: Model) -> bool:
    """EM can hardly raise a probability from near zero, so such a start needs a rival."""
    tables = [model.transition_matrix]
    if isinstance(model.emission, Categorical):
        tables.append(model.emission.probabilities)
    return bool(min(table.min() for table in tables) < NEAR_ZERO)


def _from_model(request: Request, backend: Backend, model: Model) -> list[Run]:
    run = backend.from_model(model)
    if run is not None and not _rules_out_something(model):
        return [run]
    labels, have, want = _labels(request, model), model.regimes, request.regimes
    if have == want:
        given = backend.own_starts() if run is None else [run]
        return [*given, backend.from_guess(starts.Guess(labels))]
    resize = starts.split if have < want else starts.merge
    guesses = resize(labels, have, want, backend.signals())
    return [*backend.own_starts(), *map(backend.from_guess, guesses)]


def _grown(request: Request, backend: Backend) -> list[Run]:
    """From the one-regime fit, split a regime and fit again until there are enough."""
    if request.regimes == 2:
        labels = np.zeros(len(backend.points), dtype=np.int64)
        return list(map(backend.from_guess, starts.split(labels, 1, 2, backend.signals())))
    options = replace(request.options, starts=None, tolerance=RANKING_TOLERANCE)
    fewer = replace(request, regimes=request.regimes - 1, start=None, options=options)
    smaller = backend_for(fewer)
    return _from_model(request, backend, smaller.model(best_run(fewer, smaller)))


def _spectral(request: Request, backend: Backend) -> list[Run]:
    from streamreg.estimation import spectral

    model = spectral.start(request)
    return [] if model is None else _from_model(request, backend, model)


def _default_starts(request: Request) -> tuple[str, ...]:
    """All that are worth their time; a given model replaces them."""
    if request.start is not None:
        return ()
    skipped = set() if request.options.family == "categorical" else {"spectral"}
    # For two regimes the grid already holds what splitting one regime would give.
    if not 2 < request.regimes <= MOST_GROWN:
        skipped.add("one-regime")
    return tuple(name for name in STARTS if name not in skipped)


def _first_runs(request: Request, backend: Backend) -> Iterator[Run]:
    regimes, rows = request.regimes, len(backend.points)
    if request.start is not None:
        yield from _from_model(request, backend, request.start)
    names = request.options.starts or _default_starts(request)
    if not names:
        return
    if own := backend.own_starts():
        yield from own
        return
    if regimes == 1:
        yield backend.from_guess(starts.Guess(np.zeros(rows, dtype=np.int64)))
        return
    generator, signals = np.random.default_rng(request.options.seed), backend.signals()
    guesses = {
        "kmeans": starts.kmeans(backend.points, regimes, generator),
        "quantiles": starts.quantiles(signals, regimes),
        "grid": starts.grid(signals, regimes),
        "random": starts.random(rows, regimes, generator, backend.effort),
    }
    for name in names:
        if name in guesses:
            yield from map(backend.from_guess, guesses[name])
        else:
            yield from (_spectral if name == "spectral" else _grown)(request, backend)


def _survivors(runs: list[Run], rivals: int, backend: Backend) -> list[Run]:
    """The leader, then up to `rivals` runs that are still rising fast enough to overtake it."""
    # A regime that fits a handful of rows exactly owes its likelihood to the variance floor.
    sound = [run for run in runs if min(run.sizes.tolist()) >= backend.fewest_rows] or runs
    leader = max(sound, key=lambda run: run.loglik)

    def projected_loglik(run: Run) -> float:
        return run.loglik + REMAINING_GAIN * (run.loglik - run.history[-1 - CYCLE :][0])

    rising = [run for run in sound if run is not leader and not run.converged]
    rising = [run for run in rising if projected_loglik(run) > leader.loglik]
    rising.sort(key=projected_loglik, reverse=True)
    return [leader, *rising[:rivals]]


def best_run(request: Request, backend: Backend) -> Run:
    """The finished run with the highest likelihood, among those with no regime too thin to fit."""
    options, rows = request.options, request.observations
    limit = options.max_iterations or MAX_ITERATIONS
    tolerance = rows * (TOLERANCE if options.tolerance is None else options.tolerance)
    rough = max(tolerance, rows * RANKING_TOLERANCE)
    runs = list(_first_runs(request, backend))
    if not runs:
        raise InputError(
            f"starts={options.starts!r} gave no starting value on these data; add another kind"
        )

    for iterations, rivals in ROUNDS:
        if len(runs) > 1:
            for run in runs:
                if not run.converged:
                    backend.iterate(run, min(iterations, limit), rough)
            runs = _survivors(runs, rivals * min(max(request.regimes - 1, 1), 2), backend)
    backend.converge(runs[0], limit, tolerance)
    return runs[0]
