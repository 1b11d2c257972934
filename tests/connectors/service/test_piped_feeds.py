"""Feeds on standard input, and their preview."""

import json
from itertools import cycle

from tests.connectors.feeds import writers
from tests.connectors.service.helpers import serve
from tests.servers.deployment import by_stream, observations, uninterrupted


def test_the_text_feeds_need_no_settings(tmp_path):
    rows = [row for tick in range(330) for row in observations(tick, 3)]
    lines = [write(*row) for row, write in zip(rows, cycle(writers.TEXT_FEEDS), strict=False)]
    result = serve(tmp_path, lines=lines)
    expected = by_stream(uninterrupted(writers.as_series(rows)))
    assert len(expected) >= 3
    assert by_stream(map(json.loads, result.stdout.splitlines())) == expected
    assert (tmp_path / "streamreg-state/dead-letters.jsonl").read_text() == ""


def test_a_preview_says_how_each_stream_is_watched_and_keeps_no_state(tmp_path):
    lines = [
        b"prometheus requests_total=5,go_threads=9,up=1 1798000000",
        json.dumps({"key": "red\x1b[31m\n", "value": [1, 2]}).encode(),
        b'log text="only"',
    ]
    result = serve(tmp_path, "--preview", lines=lines, STREAMREG_DETECTOR__IGNORE="go_*")
    assert [" ".join(line.split()) for line in result.stdout.splitlines()] == [
        "Records read: 2 influx, 1 json. Streams: 4.",
        "",
        "rows watched last reading at (UTC) stream",
        "1 ignored 9 2026-12-23 04:26:40 go_threads",
        r"1 value 2 numbers no time red\x1b[31m\n",
        "1 rate 5 2026-12-23 04:26:40 requests_total",
        "1 value 1 2026-12-23 04:26:40 up",
        "Skipped: 1 no_values",
    ]
    assert (result.returncode, list(tmp_path.iterdir())) == (0, [])


def test_a_preview_of_a_file_ends_and_names_the_fields_that_could_be_watched(tmp_path):
    (tmp_path / "in.jsonl").write_text('{"price": 1}')
    result = serve(tmp_path, "--preview", "--input", "in.jsonl")
    assert (result.returncode, "its numbers are in ['price']" in result.stdout) == (1, True)
