"""The port's login and TLS, who sees the live page, and new settings while it serves."""

import logging
import socket
import ssl
import subprocess
from base64 import b64encode
from contextlib import ExitStack, closing
from http.client import HTTPConnection, HTTPSConnection

import pytest

from streamreg_connectors.processing.errors import SetupError
from streamreg_connectors.processing.settings import ServiceSettings, load_settings
from streamreg_connectors.processing.status import Status
from streamreg_connectors.prometheus import access
from streamreg_connectors.prometheus.access import Access, check_port_settings
from streamreg_connectors.prometheus.server import own_address, serve_metrics
from tests.servers.processes import free_ports, listening
from tests.servers.registry import make_certificate

LOGIN = {"username": "zoë", "password": "hush:hüsh"}
TOKEN = "s3cret-token"
GUARDED = "/", "/live/changes", "/metrics", "/other"


def settings(**metrics):
    return ServiceSettings(metrics={"port": 0} | metrics)


def basic(pair):
    return f"Basic {b64encode(pair.encode()).decode()}"


def tls(pair):
    return {"certificate_file": pair[0], "key_file": pair[1]}


def ask(port, path, trusting=None, **headers):
    """The reply, with its `text`."""
    connection = HTTPConnection("127.0.0.1", port, timeout=20)
    if trusting:
        context = ssl.create_default_context(cafile=trusting[0])
        connection = HTTPSConnection("127.0.0.1", port, timeout=20, context=context)
    with closing(connection):
        connection.request("GET", path, headers=headers)
        reply = connection.getresponse()
        reply.text = reply.read().decode()
        return reply


@pytest.fixture
def serve():
    with ExitStack() as stack:

        def start(**metrics):
            status = Status(settings(**metrics))
            return status, stack.enter_context(serve_metrics(status))

        yield start


@pytest.fixture(scope="module")
def pairs(tmp_path_factory):
    return [make_certificate(tmp_path_factory.mktemp("tls"), name) for name in ("old", "new")]


def test_a_login_guards_all_but_the_health_checks_which_then_say_little(serve, caplog):
    caplog.set_level(logging.DEBUG, "streamreg_connectors")
    status, server = serve(**LOGIN, token=TOKEN)
    right = basic("zoë:hush:hüsh"), f"Bearer {TOKEN}", f"bearer  {TOKEN}"
    wrong = "", "Basic", "Basic !", "Basic é", "Bearer ", TOKEN, f"Bearer {TOKEN}x", "Bearer é"
    wrong += basic("zoë:hush"), basic("ann:hush:hüsh"), basic(f"zoë:{TOKEN}"), f"Digest {TOKEN}"
    for path, code in zip(GUARDED, (200, 200, 200, 404), strict=True):
        assert {ask(server.port, path, Authorization=each).status for each in right} == {code}
        assert {ask(server.port, path, Authorization=each).status for each in wrong} == {401}
    assert ask(server.port, "/").headers["WWW-Authenticate"].startswith("Basic realm=")

    status.connected = status.joined = True
    assert [ask(server.port, path).text for path in ("/healthz", "/readyz")] == ["ok\n"] * 2
    status.waiting_for = "waiting for registry.internal"
    unknown, known = (ask(server.port, "/readyz", Authorization=each) for each in ("", right[0]))
    assert (unknown.status, known.status, known.text) == (503, 503, f"{status.waiting_for}\n")
    assert "registry" not in unknown.text
    said = caplog.text + repr(status.settings) + status.settings.model_dump_json()
    assert "metrics are at" in said
    assert not any(secret in said for secret in ("hush", TOKEN))


def test_with_only_a_token_a_browser_gives_it_as_the_password():
    rules = Access(settings(token=TOKEN).metrics, "127.0.0.1")
    assert rules.admits(basic(f"anyone:{TOKEN}"))
    assert not any(map(rules.admits, (basic(TOKEN), basic(":"), basic(f"{TOKEN}:"))))
    assert not Access(settings(**LOGIN).metrics, "127.0.0.1").admits("Bearer ")


@pytest.mark.parametrize(
    ("variables", "complaint"),
    [
        ({"PASSWORD": "hush"}, "give both"),
        ({"USERNAME": "ann", "PASSWORD": ""}, "may be empty"),
        ({"USERNAME": "a:b", "PASSWORD": "hush"}, "colon"),
        ({"TOKEN": "Bearer hush"}, "token alone"),
        ({"TOKEN": ""}, "token alone"),
        ({"TLS__KEY_PASSWORD": "hush"}, "certificate_file"),
    ],
)
def test_half_a_login_is_refused(monkeypatch, variables, complaint):
    for name, value in variables.items():
        monkeypatch.setenv(f"STREAMREG_METRICS__{name}", value)
    with pytest.raises(SetupError, match=complaint) as caught:
        load_settings(None, {})
    assert "hush" not in str(caught.value)


def test_on_loopback_the_page_refuses_a_foreign_name(serve):
    _, server = serve(external_url="https://Regimes.example:8443/streamreg")
    own = "localhost:1", "LOCALHOST.", "127.0.0.1", "[::1]:9753", "regimes.example"
    foreign = "other.example", "127.0.0.1.other.example", "localhost.other.example", "", "[::1"
    for path in GUARDED[:2]:
        assert {ask(server.port, path, Host=host).status for host in own} == {200}
        assert {ask(server.port, path, Host=host).status for host in foreign} == {403}
    assert "metrics.external_url" in ask(server.port, "/", Host=foreign[0]).text
    assert ask(server.port, "/metrics", Host=foreign[0]).status == 200


def test_which_addresses_are_loopback():
    addresses = "127.0.0.1", "127.8.0.1", "::1", "::ffff:127.0.0.1", "0.0.0.0", "::", "192.0.2.1"
    rules = [Access(settings().metrics, each) for each in addresses]
    assert [each.why_no_page("localhost") is None for each in rules] == [True] * 4 + [False] * 3


def test_off_loopback_the_page_needs_a_login_and_a_login_wants_tls(
    serve, monkeypatch, caplog, pairs
):
    monkeypatch.setattr(access, "is_loopback", lambda address: False)
    _, server = serve(external_url="http://127.0.0.1")
    assert [ask(server.port, path).status for path in GUARDED] == [403, 403, 200, 404]
    assert "metrics.password" in ask(server.port, "/").text
    server.prepare(settings(token=TOKEN, tls=tls(pairs[0])))()
    assert "plain text" not in caplog.text
    server.prepare(settings(token=TOKEN))()
    assert "plain text" in caplog.text
    assert ask(server.port, "/", Host="any", Authorization=f"Bearer {TOKEN}").status == 200


def test_the_address_is_one_to_link_to(pairs):
    def address(host, bound, **more):
        return own_address(settings(host=host, **more).metrics, bound, 80)

    for host, bound in (("0.0.0.0", "0.0.0.0"), ("", "0.0.0.0"), ("::", "::")):
        assert address(host, bound) == f"http://{socket.gethostname()}:80"
    assert address("::1", "::1", tls=tls(pairs[0])) == "https://[::1]:80"
    assert address("::", "::", external_url="https://a/b") == "https://a/b"


def test_tls_is_not_held_up_by_clients_that_say_nothing_or_speak_plainly(serve, pairs):
    status, server = serve(tls=tls(pairs[0]))
    assert status.desk.address == f"https://127.0.0.1:{server.port}"
    with socket.create_connection(("127.0.0.1", server.port)):
        with pytest.raises(ConnectionError):
            ask(server.port, "/metrics")
        assert "streamreg_streams 0" in ask(server.port, "/metrics", pairs[0]).text


def test_tls_1_2_is_the_oldest(serve, pairs):
    _, server = serve(tls=tls(pairs[0]))

    def greet(version):
        command = f"openssl s_client -connect 127.0.0.1:{server.port} -cipher ALL:@SECLEVEL=0"
        return subprocess.run([*command.split(), version], input=b"", capture_output=True)

    assert greet("-tls1_2").returncode == 0
    assert b"alert protocol version" in greet("-tls1_1").stderr


def test_the_check_loads_a_key_that_has_a_password_and_binds_nothing(serve, pairs, tmp_path):
    (certificate, key), locked = pairs[0], tmp_path / "locked.key"
    command = ["openssl", "pkey", "-aes256", "-passout", "pass:hush", "-in", key, "-out", locked]
    subprocess.run(command, check=True)
    files, taken = tls((certificate, locked)), serve()[1].port
    check_port_settings(settings(port=taken, tls=files | {"key_password": "hush"}))
    others = tls((certificate, pairs[1][1])), {"certificate_file": certificate}
    for wrong in (files, files | {"key_password": "hush!"}, *others):
        with pytest.raises(SetupError, match=r"metrics\.tls") as caught:
            check_port_settings(settings(tls=wrong))
        assert "hush" not in str(caught.value)


def test_a_renewed_certificate_and_a_new_login_take_over_when_applied(serve, pairs, tmp_path):
    path = tmp_path / "both.pem"
    path.write_text("".join(each.read_text() for each in pairs[0]))
    _, server = serve(tls={"certificate_file": path})
    port, renewed = server.port, settings(tls={"certificate_file": path}, token=TOKEN)
    path.write_text("half written")
    with pytest.raises(SetupError):
        server.prepare(renewed)
    path.write_text("".join(each.read_text() for each in pairs[1]))
    apply = server.prepare(renewed)
    assert ask(port, "/metrics", pairs[0]).status == 200
    path.unlink()
    apply()
    assert (server.port, ask(port, "/metrics", pairs[1]).status) == (port, 401)


def test_the_port_moves_when_applied_and_else_nothing_stays_bound(serve):
    status, server = serve()
    old, (new,) = server.port, free_ports(1)
    for wrong in ({"port": serve()[1].port}, {"host": "a\0"}):
        with pytest.raises(SetupError, match="cannot serve metrics"):
            server.prepare(settings(**wrong))
    server.prepare(settings(port=new))
    assert not listening(new)
    apply, back = server.prepare(settings(port=new)), server.prepare(settings())
    server.prepare(settings(port=new))  # A later reload, which another part refuses.
    assert (server.port, ask(old, "/healthz").status) == (old, 200)
    apply()
    del apply
    assert (server.port, ask(new, "/healthz").status, listening(old)) == (new, 200, False)
    assert status.desk.address == f"http://127.0.0.1:{new}"
    back()
    assert (ask(server.port, "/healthz").status, listening(new)) == (200, False)


def test_the_host_changes_on_the_same_port_which_no_other_can_then_take(serve):
    (port,) = free_ports(1)
    status, server = serve(port=port)
    apply = server.prepare(settings(host="localhost", port=port))
    assert {ask(port, "/healthz").status for _ in range(10)} == {200}
    apply()
    assert (status.desk.address, ask(port, "/healthz").status) == (f"http://localhost:{port}", 200)
    with pytest.raises(SetupError, match="in use"):
        serve(port=port)
