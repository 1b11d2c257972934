"""The query API's answers and faults, its clock, and its secrets."""

import time
from urllib.parse import quote

import pytest

from streamreg_connectors.processing.errors import NotYetError, SetupError
from streamreg_connectors.promql.api import QueryError
from tests.connectors.promql.reading import T, connected, read
from tests.servers.prometheus import FakePrometheus, fault

ROWS = [("x", T, 7)]


@pytest.fixture
def server():
    with FakePrometheus({"x": ([T], [7])}) as server:
        yield server


def check(server, **more):
    with connected(server, **more) as (api, query):
        api.check(query)


@pytest.mark.parametrize(
    ("answer", "kind", "words"),
    [
        (fault(400, "parse error", "bad_data"), QueryError, "query x .*parse error"),
        (fault(400, 'unexpected "timed out"', "bad_data"), QueryError, "unexpected"),
        (fault(422, "found duplicate series"), QueryError, "duplicate"),
        (fault(422, "too many samples"), QueryError, "too many samples"),
        (fault(422, "proxy Series(): rpc error: code = Aborted"), NotYetError, "rpc error"),
        (fault(429, "the rate exceeds the limit"), NotYetError, "429"),
        (fault(500, "code = ResourceExhausted"), NotYetError, "500"),
        (fault(503, "query timed out", "timeout"), NotYetError, "timed out"),
        ((503, b"Service Unavailable"), NotYetError, "503"),
        ((502, b"<html>"), NotYetError, "502"),
        ((414, b""), QueryError, "414"),
        ((401, b"no org id"), SetupError, r"refuses the login.*prometheus\.headers"),
        ((404, b"not found"), SetupError, "path prefix"),
        ((200, b"<html>sign in</html>"), SetupError, "path prefix"),
        ((200, {"status": "ok"}), SetupError, "path prefix"),
        ((200, b'{"deep": ' + b"[" * 100_000), SetupError, "path prefix"),
    ],
    ids=lambda each: str(each[0]) if isinstance(each, tuple) else "",
)
def test_each_fault_has_its_kind(server, answer, kind, words):
    server.intercept = lambda _: answer
    with pytest.raises(kind, match=words) as error:
        check(server)
    assert isinstance(error.value, QueryError) == (kind is QueryError)


def test_an_address_that_has_been_right_is_waited_for(server):
    with connected(server) as (api, query):
        api.check(query)
        server.faults = [(404, b"no backend")]
        with pytest.raises(NotYetError, match="404"):
            api.check(query)


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("7", 7), ("Tue, 14 Nov 2023 22:14:30 GMT", 30), ("9" * 400, 3600), ("soon", 0), ("-1", 0)],
)
def test_the_wait_that_the_server_asks_for_is_passed_on(server, text, seconds):
    server.clock = lambda: T
    server.faults = [(429, b"", {"Retry-After": text})]
    with pytest.raises(NotYetError) as error:
        read(server)
    assert error.value.retry_after == seconds


@pytest.mark.parametrize("status", [403, 404, 405, 501])
def test_get_is_used_where_post_is_refused(server, status):
    server.intercept = lambda request: request.method == "POST" and (status, b"no")
    assert read(server, url=f"{server.url}/?tenant=7")[0] == ROWS
    assert [each.method for each in server.requests].count("POST") == 1
    assert all(each.parameters["tenant"] == "7" for each in server.requests)


def test_the_servers_notes_are_warnings(server):
    server.extras = {"warnings": ["one\nline\x1b"], "infos": ["not a counter"]}
    said = {"the server says: one line\\x1b", "the server says: not a counter"}
    assert read(server) == (ROWS, said)


def test_a_partial_answer_is_an_outage_unless_the_url_allows_it(server):
    server.extras = {"isPartial": True}
    with pytest.raises(NotYetError, match="partial"):
        read(server)
    assert server.ranges[-1]["partial_response"] == "false"
    url = f"{server.url}?deny_partial_response=0&partial_response=true"
    assert read(server, url=url) == (ROWS, {"the server says: the answer is partial"})
    assert server.ranges[-1]["partial_response"] == "true"


def test_a_header_alone_does_not_make_a_server_victoria_metrics(server):
    server.faults = [
        (200, {"status": "success", "data": {"result": []}}, {"X-Server-Hostname": "a"})
    ]
    assert read(server, start=T - 240)[0] == ROWS


def test_the_present_is_never_ahead_of_either_clock(server):
    with connected(server) as (api, query):
        assert time.time() <= api.now() <= time.time()
        for lead in (-3600, 3600, -60):
            server.clock = lambda lead=lead: time.time() + lead
            readings = []
            for _ in range(3):
                before = time.time()
                api.check(query)
                readings.append(api.now())
                assert before + min(lead, 0) - 1 <= readings[-1] <= time.time() + min(lead, 0)
            assert readings == sorted(readings)


@pytest.mark.parametrize("login", ["url", "password", "token"])
def test_the_servers_words_carry_no_secret(server, login):
    password = 'hush "é/'
    given = {
        "url": {"url": server.url.replace("//", f"//ann:{quote(password, safe='')}@")},
        "password": {"username": "ann", "password": password},
        "token": {"token": "hush.token"},
    }[login]
    given = {"url": server.url, "headers": {"X-Key": "Key hush-header"}} | given
    given["url"] += "?key=hush%2Bquery"

    def echo(request):
        words = [*str(request.headers).split(), *request.parameters.values(), "hush%2Bquery"]
        words += [password, quote(password, safe=""), 'hush \\"é/'] * (login != "token")
        return " ".join(words)

    said = []
    for answer in (
        lambda request: fault(400, echo(request)),
        lambda request: fault(503, "a" * 245 + echo(request) * 99),
        lambda request: (502, echo(request).encode()),
    ):
        server.intercept = answer
        with pytest.raises((QueryError, NotYetError)) as error:
            check(server, **given)
        said.append(str(error.value))
    server.intercept = lambda request: server.extras.update(warnings=[echo(request)])
    said += read(server, **given)[1]
    sent = server.requests[0].headers["Authorization"].split()[1]
    assert "***" in said[0]
    assert not [text for text in said if "hus" in text or sent in text or len(text) > 700]
