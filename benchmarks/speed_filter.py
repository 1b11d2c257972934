"""The filter under fixed models: one long series, and many streams in step."""

from collections.abc import Iterator

import numpy as np
from numpy.testing import assert_allclose

from benchmarks.harness import Row, race
from benchmarks.peers import MODEL, in_hmmlearn, in_statsmodels
from streamreg.inference.lockstep import LockstepFilter
from streamreg.models import Continuous


def _one_series(points: int) -> Iterator[Row]:
    """Ours also returns the probabilities; the peers return only the likelihood."""
    values = MODEL.simulate(points, seed=0).values
    hidden, (regression, parameters) = in_hmmlearn(MODEL), in_statsmodels(MODEL, values)
    contenders = (
        lambda: MODEL.filter(values).loglik,
        lambda: hidden.score(values),
        lambda: regression.loglike(parameters),
    )
    answers = [contender() for contender in contenders]
    assert_allclose(answers[1:], answers[0], rtol=1e-9)
    ours, hmmlearn, statsmodels = race(*contenders)
    work = f"Filter, two regimes, {points:,} points"
    yield Row(work, "hmmlearn score", ours, hmmlearn, 8)
    yield Row(work, "statsmodels loglike", ours, statsmodels, 15)


def _in_step(streams: int, steps: int) -> Iterator[Row]:
    """Each stream has its own model. Building the models is timed on neither side."""
    generator = np.random.default_rng(0)
    emissions = [
        Continuous(generator.normal([0, 2], 0.3), generator.uniform(0.5, 2, 2))
        for _ in range(streams)
    ]
    models = [MODEL.replace(emission=emission) for emission in emissions]
    series = [model.simulate(steps, generator).values for model in models]
    values, peers = np.hstack(series), [in_hmmlearn(model) for model in models]
    lockstep, probabilities = LockstepFilter(models), np.empty((steps, streams))

    def ours() -> np.ndarray:
        lockstep.update_many(values, out=probabilities)
        return lockstep.loglik

    def theirs() -> list[float]:
        return [peer.score(stream) for peer, stream in zip(peers, series, strict=True)]

    assert_allclose(ours(), theirs(), rtol=1e-9)
    work = f"{streams:,} streams in step, {steps:,} points each"
    yield Row(work, "hmmlearn score", *race(ours, theirs), 20)


def rows(quick: bool = False) -> Iterator[Row]:
    yield from _one_series(20_000 if quick else 1_000_000)
    # Streams this long spread hmmlearn's cost per call thin, so the row compares the recursions.
    yield from _in_step(*((50, 200) if quick else (1000, 10_000)))
