"""OAuth tokens, from an endpoint on loopback and from a file."""

import socket
import time
from types import SimpleNamespace

import pytest

from streamreg_connectors.kafka import oauth
from streamreg_connectors.kafka.client import UnavailableError
from streamreg_connectors.kafka.oauth import Tokens
from streamreg_connectors.kafka.settings import OAuthSettings
from streamreg_connectors.processing.errors import SetupError
from tests.servers.tokens import TokenServer, jwt


@pytest.fixture
def endpoint():
    with TokenServer() as server:
        yield server


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=time.time(), time=lambda: clock.now)
    monkeypatch.setattr(oauth, "time", clock)
    return clock


def value(tokens):
    return tokens.get().value.get_secret_value()


def test_a_token_is_renewed_halfway_and_used_while_the_endpoint_is_down(endpoint, clock):
    tokens = Tokens(OAuthSettings(**endpoint.settings | {"scope": "a b", "audience": "c"}))
    first = value(tokens)
    assert endpoint.requests == [
        {"grant_type": "client_credentials", "scope": "a b", "audience": "c"}
    ]
    clock.now += 299
    assert value(tokens) == first
    clock.now += 2
    assert [first, value(tokens)] == endpoint.issued
    endpoint.answer = 503, b""
    clock.now += 599
    assert value(tokens) == value(tokens) == endpoint.issued[1]
    assert len(endpoint.requests) == 3
    clock.now += 2
    with pytest.raises(UnavailableError, match="503"):
        tokens.get()


def test_a_tokens_life_is_read_from_the_answer_or_from_the_token(endpoint, clock):
    for answer, seconds in [
        ({"access_token": "opaque", "expires_in": "90"}, 90),
        ({"access_token": jwt(900), "expires_in": None}, 900),
        ({"access_token": "a.b.c", "expires_in": "NaN"}, 60),
    ]:
        endpoint.answer = 200, answer
        expires = Tokens(OAuthSettings(**endpoint.settings)).get().expires
        assert expires - clock.now == pytest.approx(seconds, abs=15)


@pytest.mark.parametrize(
    ("answer", "kind", "cause"),
    [
        (None, SetupError, r"HTTP 401, invalid_client"),
        ((400, {"error": "hunter2"}), SetupError, r"HTTP 400\)"),
        ((307, b""), SetupError, "HTTP 307"),
        ((200, b"<html>hunter2"), SetupError, "no access_token"),
        ((200, b"[" * 100_000), SetupError, "no access_token"),
        ((200, {"access_token": "hunter2\x01a=b"}), SetupError, "no access_token"),
        ((200, {"access_token": jwt(-5)}), UnavailableError, "expired"),
        ((429, b""), UnavailableError, "429"),
    ],
)
def test_an_answer_without_a_token(endpoint, answer, kind, cause):
    endpoint.answer = answer
    with pytest.raises(kind, match=cause) as caught:
        Tokens(OAuthSettings(**endpoint.settings | {"client_secret": "hunter2"})).get()
    assert "hunter2" not in str(caught.value)
    assert len(endpoint.requests) == 1


def test_an_endpoint_that_is_away_is_waited_for(endpoint):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(UnavailableError, match="no answer from the token endpoint"):
            Tokens(OAuthSettings(**endpoint.settings | {"token_url": url})).get()


def test_a_token_file(tmp_path, clock):
    file = tmp_path / "token"
    file.write_text("one\n")
    tokens = Tokens(OAuthSettings(token_file=file))
    assert value(tokens) == "one"
    file.write_text("two")
    assert value(tokens) == "two"
    file.unlink()
    assert value(tokens) == "two"
    clock.now += 61
    with pytest.raises(UnavailableError, match="cannot read"):
        tokens.get()
    for text, kind in [("", UnavailableError), (jwt(0), UnavailableError), ("a: b", SetupError)]:
        file.write_text(text)
        with pytest.raises(kind, match="token_file"):
            tokens.get()
