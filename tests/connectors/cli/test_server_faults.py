"""What `detect --prometheus` does with wrong flags, empty answers and a server that fails."""

import os
import signal
import threading
from datetime import timedelta
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from streamreg_connectors.cli import outages
from tests.connectors.cli.helpers import FIRST, SPAN, TIMES, spawn
from tests.servers.fake_prometheus import fault

BUSY = fault(503, "starting", "unavailable")


@pytest.fixture(autouse=True)
def pauses(monkeypatch):
    taken = []
    monkeypatch.setattr(outages, "time", SimpleNamespace(sleep=taken.append))
    return taken


@pytest.fixture
def hang():
    """Called as a server's `intercept`, it holds the request until the test has ended."""
    ended = threading.Event()

    def wait(_):
        wait.has_begun.set()
        ended.wait()

    wait.has_begun = threading.Event()
    yield wait
    ended.set()


def is_late(request):
    return FIRST + 20_000 < float(request.parameters.get("start", 0)) < TIMES[-1]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "give a FILE, or --prometheus URL and --query"),
        ("--config empty", "give a FILE, or"),
        ("data.csv --prometheus URL", "--prometheus is for a server, and cannot go with a FILE"),
        ("- --since 1d", "--since is for a server"),
        ("data.csv --step 1m", "--step is for a server"),
        ("--query load", "--query needs a server: give --prometheus URL"),
        ("--until 1d --config empty", "--until needs a server"),
        ("--prometheus URL", "a server needs a query"),
        ("--prometheus URL --query load --value x", "--value needs a FILE"),
        ("--prometheus URL --query load --header 0", "--header needs a FILE"),
        ("--prometheus URL --query load --transition-exog x", "--transition-exog needs a FILE"),
    ],
)
def test_usage_errors(streamreg, server, flags, message):
    Path("empty").touch()
    outcome = streamreg(f"detect {flags}".replace("URL", server.url))
    assert (outcome.code, outcome.out, server.requests) == (2, "", [])
    assert message in outcome.err


@pytest.mark.parametrize(
    ("flags", "settings", "message"),
    [
        ("--since soon", "", "--since cannot be 'soon': give a duration such as 7d"),
        ("--until 1e99", "", "--until cannot be '1e99'"),
        ("--since 1704067200000", "", "--since cannot be '1704067200000'"),
        ("--since 7", "", "is past the limit of 3,650 days; give a duration such as 7d"),
        ("--since 9999999w", "", "past the limit of 3,650 days"),
        ("--since 0001-01-01T00:00+05:00", "", "past the limit of 3,650 days"),
        ("--since 1h --until 2h", "", "--since is after --until, 20"),
        ("--until 4w", "", "the span would begin prometheus.history ago, after --until, 20"),
        ("--since 5s", "", "--since is after the present less prometheus.delay"),
        ("--step 0s", "", "prometheus.step: "),
        ("--season soon", "", "--season cannot be 'soon'"),
        ("--prometheus ann:hush@127.0.0.1", "", "prometheus.url: give the server as http://"),
        ("--report no/where.html", "", "there is no directory no"),
        ("--report s", "", "would overwrite the input"),
        ("", "prometheus.history = 0", "say how far back to read"),
        ("", "prometheus.token = 'hush hush'", "prometheus.token: give the token alone"),
        ("", "prometheus.pasword = 'hush'", "prometheus.pasword: no such setting"),
        ("", "prometheus = 'hush'", "wrong settings: prometheus: "),
        ("", "detector = {}\nprometeus.step = 5", "s: prometeus is not a setting"),
        ("", "detector.windw = 3", "did you mean window?"),
        ("", "", "no series from 20"),
        (f"{SPAN} --ignore load", "", "every stream is ignored: 'load{"),
        (f"{SPAN} --query load{{job!=''}}", "", "the queries load and load_2 both give the stream"),
        (SPAN, "detector.max_streams = 1", "error: stream 'load{instance=\"web"),
    ],
)
def test_refusals(streamreg, server, flags, settings, message):
    Path("s").write_text(settings)
    line = f"detect --prometheus {server.url} --query load --config s --format csv {flags}"
    outcome = streamreg(line.replace("'", '"'))
    assert (outcome.code, outcome.out.count("\n") > ("both" in message)) == (1, False)
    assert message in outcome.err
    assert "hush" not in outcome.err


def test_a_query_s_own_wrong_setting(detect):
    Path("s").write_text('prometheus.queries = [{query = "load", min_duration = 1}]')
    assert "wrong settings: the query load: min_duration: " in detect("--config s").err


def test_a_query_with_no_series_or_few_values_gets_a_warning(detect, server):
    server.write({"short": (TIMES[:49], np.arange(49.0)), "enough": (TIMES[:50], np.arange(50.0))})
    server.write({"undefined": (TIMES, TIMES * np.nan)})
    outcome = detect("--quiet --query lod --query short --query enough --query undefined")
    empty, short, undefined = outcome.err.splitlines()
    assert outcome.code == 0
    assert "no series from 2024-01-01T00:00:00Z to 2024-01-01T14:59:00Z for 'lod'" in empty
    assert "no series of short has more than 49 values" in short
    assert "no series of undefined has more than 0 values" in undefined


def test_short_outages_change_no_alert(detect, server, pauses):
    undisturbed = detect("--query load").records
    limited = (429, b"slow down", {"Retry-After": "7"})
    slow = fault(503, "query timed out in expression evaluation", "timeout")
    server.faults = [BUSY, limited, None, None, None, *[slow] * 3, None, None, *[BUSY] * 4]
    outcome = detect("--query load")
    assert (outcome.records, pauses) == (undisturbed, [1, 7, 1, 1, 2, 4, 8])
    assert "(HTTP 429); trying again in 7 s" in outcome.err


def test_a_long_outage_ends_with_what_was_found(detect, server, pauses):
    server.intercept = lambda request: is_late(request) and BUSY
    outcome = detect("--query load --format table")
    assert (outcome.code, len(pauses)) == (1, 4)
    assert "starting; gave up after 5 tries; stopped at 2024-01-01T06:24:00Z" in outcome.err
    assert "since 05:00 UTC" in outcome.out
    server.faults = [(429, b"", {"Retry-After": "900"})]
    assert "it asks for a wait of 900 s" in detect("--query load").err
    assert len(pauses) == 4


def test_a_stretch_that_the_server_refuses_is_left_out_as_by_the_service(detect, server):
    def refuse(request):
        start, end = (float(request.parameters.get(name, 0)) for name in ("start", "end"))
        return start <= TIMES[100] <= end and fault(422, "would load too many samples")

    server.intercept = refuse
    outcome = detect("--query load")
    assert outcome.code == 0
    assert "load: left out 2024-01-01T01:40:00Z to 2024-01-01T01:41:00Z" in outcome.err


def test_a_silent_address_is_not_waited_for(detect, server, hang, pauses, monkeypatch):
    monkeypatch.setattr(outages, "_FIRST_TIMEOUT", timedelta(seconds=0.05))
    server.intercept = hang
    outcome = detect("--query load")
    assert (outcome.code, pauses) == (1, [])
    assert "does not answer within prometheus.timeout" in outcome.err


@pytest.mark.parametrize("message", ["cannot be reached", "refuses the login", "parse error"])
def test_a_wrong_set_up_is_refused_without_numba(server, message):
    if "reached" in message:
        server.stop()
    server.authorization = "login" in message and "Bearer right"
    arguments = "detect", "--prometheus", server.url, "--query", "load", "--query", "sum("
    with spawn(*arguments, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}) as process:
        out, err = process.communicate()
    assert (process.returncode, out) == (1, "")
    assert message in err.splitlines()[-1]
    assert ("urllib3" in err, "numba" in err, "trying again" in err) == (True, False, False)


def test_ctrl_c_while_the_server_is_silent(server, hang):
    server.intercept = hang
    with spawn("detect", "--prometheus", server.url, "--query", "load") as process:
        assert hang.has_begun.wait(120)
        process.send_signal(signal.SIGINT)
        assert (process.wait(), process.stderr.read()) == (130, "")
