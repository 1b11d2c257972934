"""The shared HTTP client and its settings: logins, TLS, redirects and secrets."""

import gzip
import ssl
import traceback
from contextlib import ExitStack, closing
from urllib.parse import quote

import pytest
from pydantic import ValidationError

from streamreg_connectors.http_client import Client
from streamreg_connectors.processing.errors import NotYetError, SetupError
from streamreg_connectors.remote import Remote, Url
from tests.servers.loopback import LoopbackServer
from tests.servers.registry import make_certificate


class Settings(Remote):
    url: Url


class Server(LoopbackServer):
    answer = 200, b"fine"

    def respond(self, handler, body):
        shown = self._tls and handler.connection.getpeercert()
        self.requests.append((handler.path, handler.headers, body, shown))
        if not self.admits(handler):
            return 401, str(handler.headers).encode()
        return self.answer(handler) if callable(self.answer) else self.answer


@pytest.fixture
def serve():
    with ExitStack() as stack:
        yield lambda **options: stack.enter_context(Server(**options))


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    folder = tmp_path_factory.mktemp("certificates")
    return make_certificate(folder, "server"), make_certificate(folder, "client")


def connect(url, goes_elsewhere=False, **more):
    settings = Settings(url=url, **more)
    return closing(Client(settings, url, "table", "It", goes_elsewhere=goes_elsewhere))


def post(url, path="/in", **more):
    with connect(url, **more) as client:
        return client.request("POST", path, b"sent", {"Accept": "text"}).body


def redirect(location):
    return lambda handler: (307, b"", {"Location": location(handler.path)})


def test_logins(serve):
    server = serve(login="ann:p@ss/é:1")
    assert post(server.url, username="ann", password="p@ss/é:1") == b"fine"
    assert post(server.url.replace("//", "//ann:p@ss%2F%C3%A9:1@")) == b"fine"
    assert post(serve(token="t0.k-en").url, token="t0.k-en\n") == b"fine"


def test_a_token_file_is_read_at_each_request(serve, tmp_path):
    server, path = serve(), tmp_path / "token"
    path.touch()
    with connect(server.url, token_file=path) as client:
        for token in ("first", "second"):
            path.write_text(f"{token}\n")
            client.request("GET")
            assert server.requests[-1][1]["Authorization"] == f"Bearer {token}"
        assert client.secrets.quotable("first, second") == "***, ***"
        path.write_text("hush hush")
        with pytest.raises(SetupError, match=r"table\.token_file, \S+ holds no token"):
            client.request("GET")


def test_a_prefix_parameters_and_headers_are_sent(serve):
    server = serve()
    for path in ("/in", "/in?b=2", ""):
        post(f"{server.url}/under/?a=1", path, headers={"X-Scope-OrgID": "team", "accept": "own"})
    paths = ["/under/in?a=1", "/under/in?b=2&a=1", "/under/?a=1"]
    assert [path for path, *_ in server.requests] == paths
    headers = server.requests[0][1]
    assert (headers["X-Scope-OrgID"], headers.get_all("Accept")) == ("team", ["own"])


def test_tls(serve, certificates):
    own, client = certificates
    server, trust = serve(certificate=own, client_ca=client[0]), {"ca_file": own[0]}
    assert post(server.url, tls=trust | {"certificate_file": client[0], "key_file": client[1]})
    for tls, remedy in [(None, "table.tls.ca_file"), (trust, "table.tls.certificate_file")]:
        with pytest.raises(SetupError, match=remedy):
            post(server.url, tls=tls)


def test_the_limit_is_on_what_is_unpacked(serve):
    server = serve()
    server.answer = 200, gzip.compress(bytes(1 << 22)), {"Content-Encoding": "gzip"}
    with connect(server.url) as client:
        reply = client.request("GET", limit=1000)
        assert not reply.is_whole
        assert client.request("GET", limit=1 << 22)[2:] == (bytes(1 << 22), True)


def test_by_default_a_redirect_is_followed_only_on_its_origin(serve):
    server, other = serve(token="hush"), serve()
    move = redirect(lambda _: "/new")
    server.answer = lambda handler: Server.answer if handler.path == "/new" else move(handler)
    assert post(server.url, token="hush") == b"fine"
    server.answer = redirect(lambda _: other.url)
    with pytest.raises(NotYetError, match="not sent the request"):
        post(server.url, token="hush")
    assert not other.requests
    server.answer = redirect(str)
    with pytest.raises(NotYetError, match="more than 3 times"):
        post(server.url, token="hush")


def test_another_origin_is_sent_nothing_secret(serve, certificates):
    own, client = certificates
    server, other = (serve(certificate=own, client_ca=client[0]) for _ in range(2))
    other._tls.verify_mode = ssl.CERT_OPTIONAL  # It asks for a certificate, and does without.
    tls = {"ca_file": own[0], "certificate_file": client[0], "key_file": client[1]}
    given = {"goes_elsewhere": True, "tls": tls, "token": "hush", "headers": {"X-Key": "hush"}}
    url = f"{server.url}?key=hush%2B1&n=1"
    server.answer = redirect(lambda path: f"{other.url}{path}&from={quote(path, safe='')}")
    assert post(url, "/in?b=2", **given) == b"fine"
    ((path, headers, body, shown),) = other.requests
    assert (path, headers["Accept"], body, shown) == ("/in?b=2", "text", b"sent", None)
    assert "hush" not in str(headers)
    assert server.requests[0][3]

    other.authorization = "Bearer hush"
    with pytest.raises(SetupError, match=f"redirects to '{other.url}', which is sent no login"):
        post(url, **given)
    plain = serve()
    server.answer = redirect(lambda _: plain.url)
    with pytest.raises(NotYetError, match="not sent the request"):
        post(url, **given)
    assert not plain.requests


def test_a_stranger_cannot_lead_a_request_back_with_its_login(serve):
    server, other = serve(), serve()
    away = redirect(lambda _: other.url)
    server.answer = lambda handler: Server.answer if handler.path == "/back" else away(handler)
    other.answer = redirect(lambda _: f"{server.url}/back")
    post(server.url, token="hush", goes_elsewhere=True)
    assert [each[1]["Authorization"] for each in server.requests] == ["Bearer hush", None]


def test_no_error_or_dump_holds_a_secret(serve):
    server = serve(login="ann:other")
    url = server.url.replace("//", "//ann:hush@") + "/hush?key=hush"
    given = {"headers": {"X-Key": "hush"}}
    said = [repr(settings := Settings(url=url, **given)), settings.model_dump_json()]

    def fail():
        with pytest.raises((SetupError, NotYetError)) as error:
            post(url, **given)
        said.extend(traceback.format_exception(error.type, error.value, None))

    fail()
    server.authorization = None
    for server.answer in (
        redirect(lambda path: f"http://[{path}"),
        redirect(lambda path: f"ftp://ann:hush@127.0.0.1{path}"),
        (200, b"hush", {"Content-Encoding": "gzip"}),
        lambda handler: handler.wfile.write(b"hush\r\n") and Server.answer,
    ):
        fail()
    server.stop()
    fail()
    assert "hush" not in "".join(said)


@pytest.mark.parametrize(
    ("given", "complaint"),
    [
        ({"url": "ann:hush@127.0.0.1"}, "http://HOST:PORT"),
        ({"url": "http://ann:12/hush@127.0.0.1"}, "percent-encode"),
        ({"url": "http://ann:a@b?hush@127.0.0.1"}, "percent-encode"),
        ({"headers": {"X-Key": "hush\r\nHost: a"}}, "one line"),
        ({"headers": {"X Key": "hush"}}, "one word"),
        ({"token": "hush", "token_file": __file__}, "one login"),
        ({"tls": {}}, "https"),
    ],
)
def test_wrong_settings_are_named(given, complaint):
    with pytest.raises(ValidationError, match=complaint) as error:
        Settings(**{"url": "http://127.0.0.1/a@b"} | given)
    assert "hush" not in str(error.value)
