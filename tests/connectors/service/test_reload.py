"""SIGHUP, with no broker."""

import os

import numpy as np

from streamreg import Config, Detector
from tests.connectors.service.helpers import append
from tests.servers.deployment import by_stream, encode, observations, reconfigured, uninterrupted

ROWS = [row for tick in range(700) for row in observations(tick, 4)]
LINES = [encode(*row) + b"\n" for row in ROWS]
CHANGED = {
    "direction": "down",
    "ignore": ["host-3"],
    "overrides": {"host-2": {"transform": "diff"}},
}


def test_new_settings_keep_the_streams_and_outlast_a_crash(start, tmp_path):
    path = tmp_path / "input.jsonl"
    append(path, LINES[:1000])
    first = start(input=path)
    first.until_metric("records_total", 1000)
    assert first.reload(detector=CHANGED) is None
    first.until_metric("streams", 3)
    assert "reset 1 streams, such as ['host-2']" in first.log
    append(path, LINES[1000:2000])
    first.until_metric("records_total", 2000)
    first.kill()

    append(path, LINES[2000:])
    second = start(**first.settings)
    second.until(lambda: second.metric("records_total") >= len(LINES) - 2000, "the rest")
    second.stop()
    expected = by_stream(reconfigured(ROWS[:1000], ROWS[1000:], **CHANGED))
    assert by_stream(first.printed + second.printed) == expected != by_stream(uninterrupted(ROWS))
    assert any(each["stream"] == "host-0" and each["index"] > 250 for each in expected)


def test_wrong_settings_change_nothing_and_a_pipe_loses_no_byte(start, tmp_path):
    os.mkfifo(path := tmp_path / "pipe")
    service = start(input=path)
    with path.open("wb", buffering=0) as pipe:
        pipe.write(b"".join(LINES[:1000]) + LINES[1000][:10])
        service.until_metric("records_total", 1000)
        down = {"direction": "down"}
        assert "detector.window" in service.reload(detector=down | {"window": 1})
        assert "no such setting" in service.reload(detector=down, nonsense=1)
        assert "state.directory, restart" in service.reload(detector=down, state={"directory": "x"})
        assert "the kind of source" in service.reload(
            input=None, kafka={"brokers": ["127.0.0.1:1"], "topics": ["a"]}
        )
        assert service.metric("last_reload_successful") == 0
        assert service.reload(messages={"max_bytes": 4 << 20}) is None
        assert service.metric("last_reload_successful") == 1
        padded = LINES[1001].rstrip() + b" " * (3 << 20) + b"\n"
        pipe.write(b"".join([LINES[1000][10:], padded, *LINES[1002:]]))
    assert service.exit_code() == 0
    assert by_stream(service.printed) == by_stream(uninterrupted(ROWS))


def test_overrides_in_another_order_are_other_settings():
    first, second = ("a*", {"direction": "up"}), ("*", {"direction": "down"})
    old, new = (Config(overrides=dict(pairs)) for pairs in ([first, second], [second, first]))
    noise = np.random.default_rng(0).normal(size=600)
    with Detector(old) as detector:
        detector.update_many("a", noise[:300])
        with Detector.restore(detector.snapshot(), new) as restored:
            assert detector.update_many("a", noise[300:] + 8)
            assert not restored.update_many("a", noise[300:] + 8)
