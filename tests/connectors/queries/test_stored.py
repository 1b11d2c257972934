"""A stored query directory still opens. Run as a module, this writes the one of today's version."""

import shutil
import tempfile
from contextlib import ExitStack
from pathlib import Path

from tests.connectors.queries.timeline import TICKS, Timeline, shifting
from tests.servers.deployment import by_stream

FIXTURE = Path(__file__).parents[2] / "fixtures" / "queries-v1"
ORIGIN, CRASHED_AT = 1_700_000_000, 700
KEY = 'served{job="shop"}'


def timeline_in(directory, stack):
    timeline, rates = Timeline(directory, stack, ORIGIN), (4 * shifting(0)).round()
    timeline.add(KEY, rates.cumsum(), watched=[float("nan"), *rates[1:]])
    return timeline


def test_it_goes_on_after_a_crash_with_the_counters_that_it_knew(tmp_path):
    shutil.copytree(FIXTURE, tmp_path / "streamreg-state" / "queries")
    with ExitStack() as stack:
        timeline = timeline_in(tmp_path, stack)
        timeline.move_to(CRASHED_AT)
        service = timeline.start("served")
        timeline.run_to(TICKS + 5, service)
        assert "with alerts muted" in service.log
        assert by_stream(service.printed) == timeline.expected([KEY], ORIGIN + CRASHED_AT)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        timeline = timeline_in(Path(folder), stack)
        timeline.server.metadata = {"served": "counter"}
        service = timeline.start("served")
        timeline.live_at(service, "served")
        timeline.run_to(CRASHED_AT, service)
        service.kill()
        assert service.printed
        shutil.copytree(Path(folder, "streamreg-state", "queries"), FIXTURE, dirs_exist_ok=True)
