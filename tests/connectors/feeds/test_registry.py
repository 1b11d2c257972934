"""The registry's client: logins, TLS, outages, unknown ids, references and the cache."""

import logging
import random
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import pytest

from streamreg_connectors.feeds import registry as registry_module
from streamreg_connectors.feeds.confluent import unframe
from streamreg_connectors.feeds.points import RefusedError
from streamreg_connectors.feeds.registry import RegistryClient
from streamreg_connectors.feeds.registry_http import MAX_ANSWER_BYTES
from streamreg_connectors.processing.errors import NotYetError, SetupError
from streamreg_connectors.processing.settings import load_settings
from tests.connectors.feeds.framed_messages import frame, record
from tests.servers.registry import SchemaRegistry, make_certificate

SEVEN = frame(1, b"\x0e")
ABSENT = 404, {"error_code": 40403, "message": "Schema not found"}


@pytest.fixture(autouse=True)
def _patience(monkeypatch):
    monkeypatch.setattr(registry_module, "LAG_SECONDS", 0.001)
    monkeypatch.setattr(registry_module, "WAIT_SECONDS", 60)


@pytest.fixture
def serve():
    """Starts a registry in which schema 1 is a long."""
    with ExitStack() as stack:

        def start(**options):
            server = stack.enter_context(SchemaRegistry(**options))
            server.register("first", '"long"')
            return server

        yield start


@pytest.fixture
def server(serve):
    return serve()


@pytest.fixture
def registry(server):
    with closing(RegistryClient(server.settings())) as registry:
        yield registry


def read(server, data=SEVEN, **settings):
    with closing(RegistryClient(server.settings(**settings))) as registry:
        return unframe(data, registry)


def test_a_schema_is_fetched_once_and_only_when_needed(server, registry):
    assert not server.requests
    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(unframe, [SEVEN] * 50, [registry] * 50)) == [7] * 50
    assert [path for path, _ in server.requests] == ["/schemas/ids/1"]
    server.stop()
    assert unframe(SEVEN, registry) == 7


@pytest.mark.parametrize("limit", ["count", "characters"])
def test_the_cache_is_bounded(server, limit, monkeypatch):
    if limit == "characters":
        monkeypatch.setattr(registry_module, "MAX_CHARACTERS", 2 * len('"long"'))
    for schema_id in (2, 3):
        server.register("more", '"long"', schema_id=schema_id)
    with closing(
        RegistryClient(server.settings(cache_size=2 if limit == "count" else 9))
    ) as registry:
        assert [unframe(frame(each, b"\x0e"), registry) for each in (1, 2, 3, 2, 3, 1)] == [7] * 6
    assert [path[-1] for path, _ in server.requests] == ["1", "2", "3", "1"]


def test_logins_and_a_path(serve):
    server = serve(login="ann:p@ss/é:1", prefix="/apis/ccompat/v7")
    assert read(server, username="ann", password="p@ss/é:1") == 7
    assert read(server, url=server.url.replace("//", "//ann:p@ss%2F%C3%A9:1@") + "/") == 7
    assert read(serve(token="t0.k-en"), token="t0.k-en\n") == 7
    with pytest.raises(NotYetError, match=r"check registry\.url"):
        read(server, url=server.url.removesuffix("/v7"), username="ann", password="p@ss/é:1")


@pytest.mark.parametrize("login", ["url", "password", "token"])
def test_secrets_are_in_no_error_log_or_dump(serve, login, caplog):
    caplog.set_level(logging.DEBUG)
    server = serve(login="ann:other")
    settings = server.settings(
        **{
            "url": {"url": server.url.replace("//", "//ann:hush@")},
            "password": {"username": "ann", "password": "hush"},
            "token": {"token": "hush"},
        }[login]
    )
    with closing(RegistryClient(settings)) as registry:
        with pytest.raises(SetupError, match="refuses the login") as refused:
            unframe(SEVEN, registry)
        server.intercept = lambda request: (502, str(request.headers).encode())
        with pytest.raises(NotYetError, match="502") as echoed:
            unframe(SEVEN, registry)
        server.stop()
        with pytest.raises(NotYetError, match=server.url) as down:
            unframe(SEVEN, registry)
    said = f"{refused.value} {echoed.value} {down.value} {caplog.text} {settings!r}"
    for secret in ("hush", server.requests[0][1]["Authorization"].split()[1]):
        assert secret not in said + settings.model_dump_json()


@pytest.mark.parametrize(
    ("table", "complaint"),
    [
        ('url = "ann:hush@127.0.0.1:8081"', "http://HOST:PORT"),
        ('url = "http://ann:12/hush@127.0.0.1"', "percent-encode"),
        ('url = "http://ann:hush,x@127.0.0.1"', "percent-encode"),
        ('url = "http://127.0.0.1:99999"', "http://HOST:PORT"),
        ("url = []", "empty"),
        ('url = "http://127.0.0.1"\npassword = "hush"', "both"),
        ('url = "http://ann:hush@127.0.0.1"\ntoken = "hush"', "one login"),
        ('url = "http://127.0.0.1"\ntoken = "Bearer hush"', "token alone"),
        ('url = "http://127.0.0.1"\ntls.check_hostname = false', "https"),
    ],
)
def test_wrong_settings_are_named(table, complaint, tmp_path):
    (tmp_path / "settings.toml").write_text(f"[registry]\n{table}")
    with pytest.raises(SetupError, match=complaint) as error:
        load_settings(tmp_path / "settings.toml", {})
    assert "hush" not in str(error.value)


def test_nodes_from_a_variable_fail_over(serve, monkeypatch):
    down, failing, up = serve(), serve(), serve()
    down.stop()
    failing.intercept = lambda _: (500, {"error_code": 50001})
    up.register("second", '"int"')
    monkeypatch.setenv("STREAMREG_REGISTRY__URL", f"{down.url}, {failing.url},{up.url}")
    with closing(RegistryClient(load_settings(None, {}).registry)) as registry:
        assert unframe(SEVEN, registry) == unframe(frame(2, b"\x0e"), registry) == 7
    assert len(failing.requests) == 1


def test_tls(serve, tmp_path):
    own, client = make_certificate(tmp_path, "server"), make_certificate(tmp_path, "client")
    trust = {"ca_file": own[0]}
    server = serve(certificate=own, client_ca=client[0])
    assert read(server, tls=trust | {"certificate_file": client[0], "key_file": client[1]}) == 7
    for tls, remedy in [
        ({"ca_file": client[0]}, "registry.tls.ca_file"),
        (trust, "registry.tls.certificate_file"),
        (trust | {"certificate_file": own[0], "key_file": own[1]}, "registry.tls.certificate_file"),
        (trust | {"certificate_file": client[0]}, "cannot load the files in registry.tls"),
    ]:
        with pytest.raises(SetupError, match=remedy):
            read(server, tls=tls)

    misnamed = make_certificate(tmp_path, "misnamed", "DNS:registry.invalid")
    server = serve(certificate=misnamed)
    with pytest.raises(SetupError, match="mismatch"):
        read(server, tls={"ca_file": misnamed[0]})
    assert read(server, tls={"ca_file": misnamed[0], "check_hostname": False}) == 7
    with pytest.raises(SetupError, match="not trusted"):
        read(server, tls=trust | {"check_hostname": False})


def test_a_registry_that_is_down_is_waited_for(server, registry):
    server.stop()
    with pytest.raises(NotYetError, match="cannot be reached"):
        unframe(SEVEN, registry)
    server.start()
    assert unframe(SEVEN, registry) == 7


@pytest.mark.parametrize(
    "answer",
    [
        (500, {"error_code": 50001}),
        (503, ABSENT[1]),
        (429, b"", {"Retry-After": "3600"}),
        (400, b""),
        (404, b"<html>no such page</html>"),
        (404, {"error_code": 404}),
        (200, b"<html>sign in</html>"),
        (200, b'{"schema": "\xff"}'),
        (200, {"status": "ok"}),
        (200, b'{"deep": ' + b"[" * 100_000),
        (200, b" " * (MAX_ANSWER_BYTES + 1)),
        (302, b"", {"Location": "/schemas/ids/1"}),
        (302, b"", {"Location": "http://["}),
    ],
    ids=lambda answer: str(answer[0]),
)
def test_only_a_registrys_own_answer_makes_a_dead_letter(server, registry, answer):
    server.intercept = lambda _: answer
    with pytest.raises(NotYetError):
        unframe(SEVEN, registry)
    server.intercept = None
    assert unframe(SEVEN, registry) == 7


def test_a_schema_past_the_limit_is_refused(server):
    schema_id = server.register("large", {"type": "long", "doc": "x" * MAX_ANSWER_BYTES})
    with pytest.raises(RefusedError, match="over 8 MiB"):
        read(server, frame(schema_id, b"\x0e"))


def test_a_slow_answer_frees_the_caller_and_is_used_when_it_comes(server, registry, monkeypatch):
    gate = threading.Event()
    server.intercept = lambda _: gate.wait() and None
    monkeypatch.setattr(registry_module, "WAIT_SECONDS", 0.01)
    for _ in range(3):
        with pytest.raises(NotYetError, match="not yet given schema 1"):
            unframe(SEVEN, registry)
    gate.set()
    monkeypatch.setattr(registry_module, "WAIT_SECONDS", 60)
    assert unframe(SEVEN, registry) == 7
    assert len(server.requests) == 1


def test_a_refusal_that_came_too_late_also_lapses(server, registry, monkeypatch):
    gate = threading.Event()
    server.intercept = lambda _: gate.wait() and ABSENT
    monkeypatch.setattr(registry_module, "WAIT_SECONDS", 0.01)
    with pytest.raises(NotYetError):
        unframe(SEVEN, registry)
    gate.set()
    assert isinstance(registry._fetches[1].exception(), RefusedError)
    server.intercept = None
    monkeypatch.setattr(registry_module, "WAIT_SECONDS", 60)
    monkeypatch.setattr(registry_module, "REMEMBER_SECONDS", 0)
    assert unframe(SEVEN, registry) == 7


@pytest.mark.parametrize("dripping", [False, True])
def test_a_node_that_never_finishes_is_given_up(server, dripping):
    gate = threading.Event()

    def hang(request):
        if dripping:
            request.wfile.write(b"HTTP/1.1 200 OK\r\nContent-Length: 999999\r\n\r\n")
        while not gate.wait(0.01):
            request.wfile.write(b" " * dripping)

    server.intercept = hang
    with pytest.raises(NotYetError, match=r"registry\.timeout"):
        read(server, timeout="0.1s")
    gate.set()


def test_redirects_stay_on_the_node(serve):
    server, other = serve(token="hush", prefix="/new"), serve()
    server.intercept = lambda request: (
        request.path.startswith("/old") and (308, b"", {"Location": "/new" + request.path[4:]})
    )
    assert read(server, url=server.url.replace("/new", "/old"), token="hush") == 7
    server.intercept = lambda _: (307, b"", {"Location": f"{other.url}/schemas/ids/1"})
    with pytest.raises(NotYetError, match=f"redirects to '{other.url}'"):
        read(server, token="hush")
    assert not other.requests


def test_a_lagging_follower_makes_no_dead_letter(serve):
    server, answers = serve(), [ABSENT]
    server.intercept = lambda _: answers and answers.pop()
    assert read(server) == 7
    server.intercept = lambda _: ABSENT
    assert read(server, url=[server.url, serve().url]) == 7


def test_an_unknown_id_is_refused_and_remembered_for_a_while(server, registry, monkeypatch):
    for _ in range(5):
        with pytest.raises(RefusedError, match="has no schema 2"):
            unframe(frame(2, b"\x0e"), registry)
    assert len(server.requests) == 2
    server.register("second", '"int"')
    monkeypatch.setattr(registry_module, "REMEMBER_SECONDS", 0)
    assert unframe(frame(2, b"\x0e"), registry) == 7


def test_a_flood_of_ids_costs_little_and_spares_new_schemas(server, registry, monkeypatch):
    monkeypatch.setattr(registry_module, "MAX_REFUSALS", 10)
    monkeypatch.setattr(registry_module, "REMEMBER_SECONDS", 3600)
    server.register("imported", '"long"', schema_id=1 << 30)
    assert unframe(SEVEN, registry) == unframe(frame(1 << 30, b"\x0e"), registry) == 7
    rng = random.Random(0)
    for _ in range(5000):
        with pytest.raises(RefusedError):
            unframe(frame(rng.getrandbits(32)), registry)
    assert len(server.requests) < 70
    assert len(registry._refusals) == 10

    for schema_id in (2, (1 << 30) + 1):
        server.register("new", '"int"', schema_id=schema_id)
        server.intercept = lambda _, answers=[ABSENT]: answers and answers.pop()
        assert unframe(frame(schema_id, b"\x0e"), registry) == 7


def refer(subject):
    return {"name": subject, "subject": subject, "version": 1}


def test_references_that_were_deleted_or_are_shared_are_read(server):
    server.register("a/b c", record("Leaf", n="long"))
    server.deleted.add("a/b c")
    for side in ("Left", "Right"):
        server.register(side, record(side, leaf="Leaf"), references=[refer("a/b c")])
    both = [refer("Left"), refer("Right")]
    root = server.register("root", record("Root", a="Left", b="Right"), references=both)
    assert read(server, frame(root, b"\2\4")) == {"a": {"leaf": {"n": 1}}, "b": {"leaf": {"n": 2}}}
    assert len(server.requests) == 4


def test_an_outage_among_the_references_is_waited_for(server, registry):
    server.register("Leaf", record("Leaf", n="long"))
    root = server.register("root", '"Leaf"', references=[refer("Leaf")])
    server.intercept = lambda request: "subjects" in request.path and (503, b"")
    with pytest.raises(NotYetError):
        unframe(frame(root, b"\2"), registry)
    server.intercept = None
    assert unframe(frame(root, b"\2"), registry) == {"n": 1}


@pytest.mark.parametrize(
    ("links", "complaint"),
    [
        ({0: [1]}, "lacks its reference '1'"),
        ({0: [1], 1: [2], 2: [1]}, "cycle"),
        ({each: [each + 1] for each in range(40)}, "over 32 deep"),
        ({0: range(1, 202)} | dict.fromkeys(range(1, 202), ()), "over 200 references"),
    ],
)
def test_references_are_bounded(server, links, complaint):
    for subject, below in links.items():
        references = [refer(str(each)) for each in below]
        server.register(str(subject), '"int"', references=references, schema_id=100 + subject)
    with pytest.raises(RefusedError, match=complaint):
        read(server, frame(100, b"\2"))
