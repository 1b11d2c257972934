"""What `detect` says of a whole run."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, NamedTuple

from streamreg.live.views import Cycle
from streamreg_connectors.files.table import counted, listed

if TYPE_CHECKING:
    from streamreg.live.detector import Detector

_NAMED_STREAMS, _NAMED_CYCLES = 3, 5


class Ending(NamedTuple):
    """Where a stream stood after its last row."""

    held_back: int = 0
    cycle: Cycle | None = None


def endings(detectors: Iterable["Detector"]) -> dict[str, Ending]:
    states = ((key, detector.state(key)) for detector in detectors for key in detector)
    return {key: Ending(state.held_back, state.cycle) for key, state in states}


def cycle_notes(streams: Mapping[str, Ending]) -> Iterator[str]:
    """A line for each cycle, the commonest first."""
    names: defaultdict[str, list[str]] = defaultdict(list)
    for name, ending in streams.items():
        if ending.cycle is not None:
            names[str(ending.cycle)].append(name)
    cycles = sorted(names, key=lambda cycle: -len(names[cycle]))
    for cycle in cycles[:_NAMED_CYCLES]:
        yield f"cycle: {cycle}, in {listed(names[cycle], _NAMED_STREAMS)}"
    if others := sum(len(names[cycle]) for cycle in cycles[_NAMED_CYCLES:]):
        yield f"other cycles in {counted(others, 'stream')}; --report names each"


def totals(streams: int, rows: int, alerts: int, held_back: int, ignored: int) -> str:
    parts = [counted(streams, "stream"), counted(rows, "observation"), counted(alerts, "alert")]
    parts += [f"{counted(held_back, 'change')} held back"] if held_back else []
    parts += [f"{counted(ignored, 'stream')} ignored"] if ignored else []
    return ", ".join(parts)
