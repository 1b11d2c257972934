"""The kernels of the built-in refit: ranking the noise models, and swapping the best in."""

from streamreg._types import Floats
from streamreg.live._native import inner, whole
from streamreg.live.filter import hypotheses, noise, resting, sides, weighing
from streamreg.live.filter.state import STAYS, Stream, Work
from streamreg.live.filter.window import oldest


@inner
def rank(stream: Stream, ranking: Floats, work: Work) -> None:
    """Write each noise model's weight on the window to `ranking`, by channel."""
    for channel in range(stream.rules.channels):
        start, held = oldest(stream, stream.stay.start), stream.window.held
        weighing.prepare(stream, channel, start, held, held, work)
        weighing.sift(stream, channel, start, held, work)
        for model in range(noise.MODELS):
            ranking[channel, model] = work.posterior[model]


@inner
def swap(stream: Stream, ranking: Floats, work: Work) -> bool:
    """Where `ranking` differs from the live filter, its best models compete with the live ones
    on the window as it is now, so no swap is for the worse. The gate keeps out a channel whose
    rows may hold a change.
    """
    start, held, swapped = oldest(stream, stream.stay.start), stream.window.held, False
    for channel in range(stream.rules.channels):
        found, live = stream.hypotheses[channel], 0.0
        if not found.ready or found.odds >= 1.0:
            continue
        swapped = True
        for lane in range(STAYS):
            live += ranking[channel, stream.lanes[channel].model[lane]]
        agreed = ranking[channel, stream.lanes[channel].model[found.best]] > 0.5
        if not (agreed and live > stream.priors.sure):
            resting.catch_up(stream, held, work)
            weighing.prepare(stream, channel, start, held, held, work)
            weighing.shortlist(stream, channel, ranking[channel], work)
            weighing.run(stream, channel, start, held, whole(1), work)
            weighing.select(stream, channel, whole(1), start > stream.stay.start, work)
            hypotheses.normalise(stream, channel)
    if swapped:
        sides.learn(stream, work)
    return swapped
