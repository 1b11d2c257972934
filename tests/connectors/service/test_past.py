"""A first start that only learns from what a file already holds."""

from tests.connectors.service.helpers import append
from tests.servers.deployment import EPOCH, by_stream, encode, observations, uninterrupted

ROWS = [row for tick in range(700) for row in observations(tick, 4)]
LINES = [encode(*row) + b"\n" for row in ROWS]


def test_only_the_first_start_is_quiet(start, tmp_path):
    path = tmp_path / "input.jsonl"
    append(path, [*LINES[:1200], LINES[1200][:10]])
    first = start(input=path, past="learn")
    first.until_metric("snapshots_total", 1)
    assert first.metric("streams") == 4
    assert first.metric("stream_last_change_timestamp_seconds") == 0
    assert first.printed == []
    first.kill()

    append(path, [LINES[1200][10:], *LINES[1201:]])
    second = start(input=path, past="learn")
    second.until_metric("records_total", len(LINES) - 1200)
    second.stop()
    alerts = uninterrupted(ROWS)
    later = [each for each in alerts if each["time"] >= EPOCH + 300]
    assert 4 <= len(later) < len(alerts)
    assert by_stream(second.printed) == by_stream(later)


def test_an_alert_past_max_age_is_written_but_does_not_look_recent(start, tmp_path):
    path = tmp_path / "input.jsonl"
    append(path, LINES)
    service = start(input=path, pages={"max_age": "1h"})
    service.until_metric("records_total", len(LINES))
    assert by_stream(service.printed) == by_stream(uninterrupted(ROWS))
    assert service.metric("stream_last_change_timestamp_seconds") == 0
    append(path, [b'{"key": "now", "value": %r}\n' % value for _, value, _ in ROWS[::4]])
    service.until(lambda: service.metric("stream_last_change_timestamp_seconds") > 0, "a change")
