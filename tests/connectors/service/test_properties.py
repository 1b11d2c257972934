"""Client properties in the settings. `--check` judges them with no broker."""

import select
import socket

import pytest
from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer

from streamreg_connectors.kafka.hiding import hidden, hide_settings
from streamreg_connectors.kafka.properties import PYTHON, applies, read_table
from streamreg_connectors.kafka.python_options import python_options
from streamreg_connectors.kafka.settings import KafkaSettings
from streamreg_connectors.processing.settings import load_settings
from streamreg_connectors.service import serve


@pytest.fixture
def check(tmp_path, capsys):
    """The exit code and the log of `--check`, which must not connect to the broker."""

    def check(text, client="kafka-python"):
        with socket.create_server(("127.0.0.1", 0)) as broker:
            base = f'[kafka]\nbrokers = "127.0.0.1:{broker.getsockname()[1]}"\ntopics = "t"\n'
            path = tmp_path / "settings.toml"
            path.write_text(f'log_level = "debug"\n{base}client = "{client}"\n{text}')
            code = serve(path, check=True)
            assert not select.select([broker], [], [], 0)[0]
        return code, capsys.readouterr().err

    return check


def test_names_in_each_spelling_and_values_as_text(tmp_path, monkeypatch):
    path = tmp_path / "settings.toml"
    path.write_text(
        """
        [kafka.properties]
        "client.rack" = "file"
        fetch.wait.max.ms = 7
        linger_ms = 8
        "socket.keepalive.enable" = true
        "enable.auto.commit" = false
        [kafka.producer_properties]
        "queue.buffering.max.ms" = 9
        """
    )
    monkeypatch.setenv("STREAMREG_KAFKA__PROPERTIES__CLIENT_RACK", "1.10")
    monkeypatch.setenv("STREAMREG_KAFKA__CONSUMER_PROPERTIES", '{"fetch.min.bytes": 2}')
    monkeypatch.setenv("STREAMREG_KAFKA__CONSUMER_PROPERTIES__CLIENT_ID", '{"hunter2": null}')
    settings = load_settings(path, {})
    common = {"client.rack": "1.10", "socket.keepalive.enable": "true"}
    assert settings.kafka.properties_of("admin") == common
    assert settings.kafka.properties_of("producer") == common | {"linger.ms": "9"}
    assert settings.kafka.properties_of("consumer") == common | {
        "fetch.max.wait.ms": "7",
        "fetch.min.bytes": "2",
        "client.id": '{"hunter2": null}',
    }
    assert "hunter2" not in f"{settings!r}{settings}{settings.model_dump_json()}"


def test_an_extensions_name_keeps_its_case(tmp_path, monkeypatch):
    (tmp_path / "token").touch()
    monkeypatch.setenv("STREAMREG_KAFKA__SASL__OAUTH__TOKEN_FILE", str(tmp_path / "token"))
    with monkeypatch.context() as scope:
        scope.setenv("STREAMREG_KAFKA__SASL__OAUTH__EXTENSIONS", "logicalCluster=1, poolId=b=c")
        sasl = load_settings(None, {}).kafka.sasl
        assert sasl.oauth.extensions == {"logicalCluster": "1", "poolId": "b=c"}
    monkeypatch.setenv("STREAMREG_KAFKA__SASL__OAUTH__EXTENSIONS__logicalCluster", "2")
    sasl = load_settings(None, {}).kafka.sasl
    assert (sasl.mechanism, sasl.oauth.extensions) == ("OAUTHBEARER", {"logicalCluster": "2"})


@pytest.mark.parametrize(
    ("names", "reason"),
    [
        ("enable.auto.commit ENABLE_AUTO_COMMIT topic.auto.commit.enable", "transaction"),
        ("enable.auto.offset.store offset.store.method auto_commit_interval_ms", "transaction"),
        ("isolation.level isolation-level", "aborted"),
        ("acks request.required.acks topic.acks enable_idempotence", "idempotent"),
        ("transactional.id group.id", "kafka.group"),
        ("transaction.timeout.ms session_timeout_ms", "kafka.session_timeout"),
        ("group.instance.id", "kafka.instance_id"),
        ("partition.assignment.strategy group.protocol group.remote.assignor", "assignor"),
        ("auto.offset.reset topic.auto.offset.reset", "kafka.start"),
        ("key.deserializer value_deserializer value.serializer", "bytes"),
        ("partitioner partitioner.class", "in order"),
        ("api_version api.version.request", "older protocol"),
        ("bootstrap.servers metadata.broker.list", "kafka.brokers"),
        ("test.mock.num.brokers enable.partition.eof", "tells the service"),
        ("error_cb logger default.topic.config interceptor.classes", "code"),
        ("sasl.jaas.config sasl.password sasl_plain_password security.protocol", "kafka.sasl"),
        ("ssl.ca.location ssl.key.pem enable.ssl.certificate.verification", "kafka.tls"),
    ],
)
def test_what_would_break_the_service_is_refused_with_the_reason(names, reason):
    for name in names.split():
        with pytest.raises(ValueError, match=f"{name} cannot be set: .*{reason}"):
            read_table({name: "hunter2"})


@pytest.mark.parametrize(
    ("client", "text", "complaint"),
    [
        ("confluent", 'consumer_properties.acks = "hunter2"', "acks cannot be set"),
        ("kafka-python", 'properties.lingr.ms = "hunter2"', "has no property lingr.ms"),
        ("confluent", 'properties.lingr.ms = "hunter2"', "has no property lingr.ms"),
        ("kafka-python", 'properties.debug = "hunter2"', "if it is librdkafka's"),
        ("confluent", 'properties.debug = "all,hunter2"', "the value given for debug"),
        ("confluent", 'properties.proxy_url = "http://a:hunter2@b:1"', "needs kafka.client"),
        ("kafka-python", 'properties.proxy_url = "ftp://a:hunter2@b:1"', "socks5://"),
        ("kafka-python", 'properties.linger.ms = "hunter2"', "linger.ms: give a whole number"),
        ("kafka-python", 'properties.client.id = ["hunter2"]', "give text"),
        ("kafka-python", 'properties = "hunter2"', "give a table"),
        ("kafka-python", 'properties."a=hunter2" = 1', "only letters"),
        ("kafka-python", "consumer_properties.linger.ms = 1", "not a property of a consumer"),
        ("kafka-python", "properties.retries = 0", "retries: give a whole number from 1"),
        ("confluent", "properties.max.in.flight = 6", "up to 5"),
        ("confluent", "properties.heartbeat.interval.ms = 20000", "less than kafka.session"),
        ("confluent", "properties.max.poll.interval.ms = 19000", "at least kafka.session"),
        ("confluent", "properties.request.timeout.ms = 50", "more than its fetch.max.wait.ms"),
        ("kafka-python", "properties.delivery.timeout.ms = 50", "at least its linger.ms"),
        ("confluent", "properties.delivery.timeout.ms = 50000", "transaction.timeout.ms"),
        ("confluent", 'tls = {}\nproperties.ssl_ciphers = "hunter2"', "ssl.cipher.suites"),
        ("confluent", 'tls = {}\nproperties.ssl_crlfile = "hunter2"', "ssl.crl.location"),
    ],
)
def test_check_names_a_wrong_property_and_not_its_value(check, client, text, complaint):
    code, log = check(text, client)
    assert code == 2
    assert complaint in log
    assert "hunter2" not in log


@pytest.mark.parametrize("client", ["kafka-python", "confluent"])
def test_check_takes_what_people_paste(check, client):
    text = """
        sasl.oauth = {token_url = "http://127.0.0.1:1", client_id = "a", client_secret = "hunter2"}
        [kafka.properties]
        acks = "all"
        client.dns.lookup = "use_all_dns_ips"
        client.id = "hunter2"
        compression.type = "zstd"
        connections.max.idle.ms = 180000
        isolation.level = "read_committed"
        max.poll.records = 100
        max.request.size = 1000000
        metadata.max.age.ms = 180000
        reconnect.backoff.ms = 20000
        reconnect.backoff.max.ms = 30000
        request.timeout.ms = 60000
        send.buffer.bytes = -1
        bootstrap_timeout_ms = 5000
        """
    code, log = check(text + 'debug = "all"' * (client == "confluent"), client)
    assert code == 0, log
    assert "hunter2" not in log


def test_each_option_of_kafka_python_is_passed_or_refused_with_a_reason():
    clients = {"admin": KafkaAdminClient, "consumer": KafkaConsumer, "producer": KafkaProducer}
    for role, kind in clients.items():
        for option in kind.DEFAULT_CONFIG:
            try:
                refused, names = "", read_table({option: "7"})
            except ValueError as error:
                refused, names = str(error), [option.replace("socks5_proxy", "proxy_url")]
            if "cannot be set" not in refused:
                (name,) = (each.replace("_", ".") for each in names)
                assert name in PYTHON
                assert applies(name, role)


def test_librdkafkas_names_for_a_connection_reach_the_admin_client():
    given = {"socket.timeout.ms": 9000, "socket.send.buffer.bytes": 4096, "max.in.flight": 2}
    given |= {"socket.keepalive.enable": "t", "ssl.cipher.suites": "AES128-SHA256"}
    options = python_options(KafkaSettings(client="confluent", tls={}, properties=given), "admin")
    assert options["request_timeout_ms"] == 9000
    assert options["max_in_flight_requests_per_connection"] == 2
    assert (socket.SOL_SOCKET, socket.SO_SNDBUF, 4096) in options["socket_options"]
    assert (socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1) in options["socket_options"]
    ciphers = options["ssl_context"].get_ciphers()
    assert [each["name"] for each in ciphers if each["protocol"] != "TLSv1.3"] == ["AES128-SHA256"]


def test_values_are_hidden_in_what_a_library_says():
    given = {"client.rack": "zq", "proxy_url": "http://me:p%40ssw0rd@proxy:1", "linger.ms": 55}
    hide_settings(KafkaSettings(properties=given))
    said = "rack zq of zqx, 55 ms, p@ssw0rd, http://me:p%40ssw0rd@proxy:1"
    assert hidden(said) == "rack [hidden] of zqx, 55 ms, [hidden], [hidden]"
