"""The service without a broker, as a process."""

import json
import os
import subprocess
from contextlib import closing
from functools import partial

import pytest

from streamreg_connectors.service.lines import LineReader
from tests.connectors.service.helpers import append
from tests.servers import patches
from tests.servers.deployment import by_stream, encode, observations, uninterrupted

ROWS = [row for tick in range(600) for row in observations(tick, 4)]
LINES = [encode(*row) + b"\n" for row in ROWS]


@pytest.fixture(scope="module")
def expected():
    alerts = by_stream(uninterrupted(ROWS))
    assert len(alerts) >= 8
    return alerts


def test_standard_input_in_two_runs(start, tmp_path, expected):
    first = start(subprocess.PIPE)
    first.process.stdin.writelines([*LINES[:1000], b"\n", b"not json\n"])
    first.process.stdin.flush()
    first.until_metric("records_total", 1001)
    assert first.metric("streams") == 4
    assert [first.get(path)[0] for path in ("/healthz", "/readyz", "/other")] == [200, 200, 404]
    assert first.address.startswith("127.0.0.1:")

    rival = start()
    assert rival.exit_code() == 2
    assert "another service is using" in rival.log
    first.stop()
    first.process.stdin.close()

    second = start(subprocess.PIPE)
    second.process.communicate(b"".join(LINES[1000:]).rstrip())
    assert second.exit_code() == 0
    assert by_stream(first.printed + second.printed) == expected
    letter = json.loads((tmp_path / "streamreg-state/dead-letters.jsonl").read_text())
    assert (letter["reason"], letter["message"]) == ("malformed", "not json")


def test_a_growing_file_through_a_crash_a_rotation_and_damage(start, tmp_path, expected):
    path = tmp_path / "input.jsonl"
    append(path, [*LINES[:700], LINES[700][:10]])
    crashed = start(input=path)
    crashed.until_metric("records_total", 700)
    crashed.kill()

    snapshot = tmp_path / "streamreg-state/snapshot"
    snapshot.write_bytes(snapshot.read_bytes()[:-1])
    strict = start(input=path, state={"on_loss": "fail"})
    assert strict.exit_code() == 1
    assert "fails its checksum" in strict.log

    append(path, [LINES[700][10:], *LINES[701:1300]])
    rebuilt = start(input=path)
    rebuilt.until_metric("records_total", 600)
    assert rebuilt.metric("state_resets_total", reason="snapshot_damaged") == 1
    path.rename(tmp_path / "input.old")
    append(path, LINES[1300:1900])
    rebuilt.until_metric("records_total", 1200)
    rebuilt.kill()

    append(path, LINES[1900:])
    last = start(input=path)
    last.until_metric("records_total", 500)
    last.stop()
    assert "with alerts muted" in last.log
    assert by_stream(crashed.printed + rebuilt.printed + last.printed) == expected


def test_a_crash_on_standard_input_is_reported_at_the_next_start(start):
    crashed = start(subprocess.PIPE)
    crashed.process.stdin.write(b"1\n2\n")
    crashed.process.stdin.flush()
    crashed.until_metric("records_total", 2)
    crashed.kill()
    crashed.process.stdin.close()
    after = start()
    assert after.exit_code() == 0
    assert "ended abruptly" in after.log


def test_a_slow_model_stops_promptly_and_a_pipe_loses_nothing(start, tmp_path, expected):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    # One read takes these from the pipe, and they are more work than `shutdown_timeout` allows.
    with pipe.open("r+b", buffering=0) as writer:
        writer.write(b"".join(LINES[:1000]))
        slow = start(input=pipe, patches=[partial(patches.slow_model, 0.05)])
        slow.until(lambda: 0 < slow.metric("records_total") < 1000, "some of the lines")
        slow.stop()
    second = start(input=pipe)
    pipe.write_bytes(b"".join(LINES[1000:]))
    assert second.exit_code() == 0
    assert by_stream(slow.printed + second.printed) == expected
    assert not (tmp_path / "streamreg-state/unused.json").exists()


def test_lines_wait_for_the_registry_and_a_replay_dates_its_changes(start, tmp_path, expected):
    path, down = tmp_path / "input.jsonl", tmp_path / "down"
    settings = {"input": path, "patches": [partial(patches.registry_outage, down, b"host-1")]}

    def start_held_up():
        down.touch()
        service = start(**settings)
        service.until(lambda: service.get("/readyz") == (503, f"{patches.OUTAGE}\n"), "the wait")
        assert service.get("/healthz")[0] == 200
        assert f"is held up: {patches.OUTAGE}" in service.log
        return service

    def last_changes(service):
        name = "stream_last_change_timestamp_seconds"
        return [service.metric(name, stream=f"host-{n}") for n in range(4)]

    append(path, LINES[:700])
    crashed = start_held_up()
    down.unlink()
    crashed.until_metric("records_total", 700)
    append(path, LINES[700:900])
    crashed.until_metric("records_total", 900)
    assert crashed.get("/readyz")[0] == 200
    before = last_changes(crashed)
    assert len(set(before)) > 1
    crashed.kill()

    start_held_up().stop()
    last = start_held_up()
    down.unlink()
    last.until(lambda: last.get("/readyz")[0] == 200, "the replay")
    assert last_changes(last) == pytest.approx(before, rel=0, abs=0.001)
    append(path, LINES[900:])
    last.until(lambda: len(crashed.printed + last.printed) == len(expected), "the alerts")
    last.stop()
    assert by_stream(crashed.printed + last.printed) == expected


def test_an_endless_line_is_cut_short_and_the_next_is_whole(tmp_path):
    path = tmp_path / "input.jsonl"
    path.write_bytes(b"x" * 3_000_000 + b"\n5\r\n")
    with closing(LineReader(path, 100)) as lines:
        while (records := lines.read()) is None:
            pass
    assert 100 < len(records.values[0]) < 300_000
    assert (records.values[1], records.offsets[1], records.end) == (b"5\r", 3_000_001, 3_000_004)


def test_a_file_truncated_and_grown_again_is_noticed(tmp_path):
    path = tmp_path / "input.jsonl"
    path.write_bytes(b"1\n2\n")
    with closing(LineReader(path, 100)) as lines:
        lines.read()
        assert not lines.reopen_if_replaced()
        os.truncate(path, 0)
        append(path, [b"7\n8\n9\n"])
        assert lines.reopen_if_replaced()
        assert lines.read().values == [b"7", b"8", b"9"]


def test_a_rotated_files_last_line_needs_no_newline(tmp_path):
    path, values = tmp_path / "input.jsonl", []
    path.write_bytes(b"1\n2")
    with closing(LineReader(path, 100)) as lines:
        path.rename(tmp_path / "input.old")
        path.write_bytes(b"3\n")
        for _ in range(4):
            if not lines.reopen_if_replaced():
                values += lines.read().values
    assert values == [b"1", b"2", b"3"]
