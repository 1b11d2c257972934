import socket

import pytest
from pydantic import BaseModel

from streamreg_connectors.processing import settings as module
from streamreg_connectors.processing.settings import load_settings
from streamreg_connectors.service import serve


@pytest.fixture
def write(tmp_path):
    def write(text):
        (tmp_path / "settings.toml").write_text(text)
        return tmp_path / "settings.toml"

    return write


def test_flags_beat_variables_which_beat_the_file(write, monkeypatch):
    path = write(
        """
        kafka = {brokers = ["file:1"], topics = ["file"], group = "file"}
        [detector.overrides."Net.*"]
        transform = "rate"
        """
    )
    monkeypatch.setenv("STREAMREG_KAFKA__BROKERS", "variable:1")
    monkeypatch.setenv("STREAMREG_KAFKA__TOPICS", "one, two")
    monkeypatch.setenv("STREAMREG_KAFKA__SASL__USERNAME", "user")
    monkeypatch.setenv("STREAMREG_KAFKA__SASL__PASSWORD", "12345")
    monkeypatch.setenv("STREAMREG_DETECTOR__MIN_DURATION", "7")
    settings = load_settings(path, {"kafka": {"brokers": "flag:1,[::1]:2", "topics": None}})
    kafka, detector = settings.kafka, settings.detector
    assert kafka.brokers == ("flag:1", "[::1]:2")
    assert (kafka.topics, kafka.alerts) == (("one", "two"), "file-alerts")
    assert (kafka.protocol, kafka.sasl.password.get_secret_value()) == ("SASL_PLAINTEXT", "12345")
    assert "12345" not in repr(settings)
    assert detector.settings(detector.pattern_for("Net.in")).transform == "rate"
    assert detector.min_duration == 7


def test_what_is_told_is_set_in_the_file_or_by_variables(write, monkeypatch):
    path = write('detector = {min_change = 250, direction = "up", ignore = ["a*"], season = "1d"}')
    detector = load_settings(path, {}).detector
    assert (detector.min_change, detector.direction, detector.ignore) == (250, "up", ("a*",))
    for name, value in {"MIN_CHANGE": "5%", "DIRECTION": "down", "SEASON": "none"}.items():
        monkeypatch.setenv(f"STREAMREG_DETECTOR__{name}", value)
    detector = load_settings(path, {}).detector
    assert (detector.min_change, detector.direction, detector.season) == ("5%", "down", None)


@pytest.mark.parametrize(
    ("text", "patterns"),
    [
        ("go_*", ("go_*",)),
        ('go_*, up{a="1",b="2"},[a,b]*', ("go_*", 'up{a="1",b="2"}', "[a,b]*")),
        ("[ab]*", ("[ab]*",)),
        ('["a,b", "c"]', ("a,b", "c")),
        ("[]", ()),
        ("", ()),
    ],
)
def test_a_variable_lists_the_patterns_to_ignore(monkeypatch, text, patterns):
    monkeypatch.setenv("STREAMREG_DETECTOR__IGNORE", text)
    assert load_settings(None, {}).detector.ignore == patterns


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ('kafka.broker = "hunter2"', "kafka.broker: no such setting"),
        ('kafka.brokers = "a:1"', "both `brokers` and `topics`"),
        ('kafka = {brokers = "sasl://me:hunter2@a:1", topics = "t"}', "HOST:PORT"),
        ('kafka = {brokers = "a:1", topics = "t", alert_topic = "t"}', "named twice"),
        ('kafka.alert_topic = "__consumer_offsets"', "Kafka's own"),
        ('kafka.instance_id = "hunter2 a"', "kafka.instance_id"),
        ('kafka.sasl.mechanism = "OAUTHBEARER"', "kafka.sasl.oauth: Field required"),
        ('kafka.sasl.oauth.client_secret = "hunter2"', "give `token_url`, `client_id` and"),
        ('kafka.sasl.oauth.token_url = "https://me:hunter2@a"', "with no login in it"),
        ('kafka.sasl.oauth.extensions = {auth = "hunter2"}', "is not `auth`"),
        ('kafka.sasl = {password = "hunter2", oauth = {}}', "password: not used by OAUTHBEARER"),
        ('kafka.sasl.password = "hunter2"', "kafka.sasl.username: Field required"),
        ('kafka.sasl = {username = "u", pasword = "hunter2"}', "pasword: no such setting"),
        ('kafka.sasl.password = "hunter2', "not valid TOML"),
        ('kafka.tls.ca_file = "absent.pem"', "kafka.tls.ca_file"),
        ('messages.value_fields = ["a", "a.b"]', "holds another field"),
        ("detector.min_duration = 0", "detector.min_duration"),
        ('detector.overrides."a*".transform = "cube"', "overrides for 'a*'"),
        ('detector.min_change = "hunter2"', "detector.min_change: give a share"),
        ("metrics = 3", "metrics"),
        ("_env_file = 3", "_env_file: no such setting"),
        ('input = "absent.jsonl"\nmetrics.port = 0', "cannot read the input absent.jsonl"),
    ],
)
def test_a_wrong_setting_is_named_and_its_value_is_not(write, capsys, text, complaint):
    assert serve(write(text)) == 2
    log = capsys.readouterr().err
    assert complaint in log
    assert "hunter2" not in log


@pytest.mark.parametrize("table", ["[kafka]", '[registry]\nurl = "https://127.0.0.1:1"'])
def test_a_check_loads_the_certificates(write, capsys, tmp_path, table):
    (tmp_path / "bad.pem").write_text("no certificate")
    assert serve(write(f'{table}\ntls.ca_file = "{tmp_path}/bad.pem"'), check=True) == 2
    assert "cannot load the files in" in capsys.readouterr().err


def test_a_variable_that_is_no_setting_is_pointed_out(monkeypatch, capsys):
    monkeypatch.setenv("STREAMREG_BROKERS", "a:1")
    assert serve(check=True) == 0
    assert "STREAMREG_BROKERS is not a setting" in capsys.readouterr().err


def test_a_port_in_use(capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert serve(port=taken.getsockname()[1]) == 2
    assert "cannot serve metrics on 127.0.0.1" in capsys.readouterr().err


def test_every_setting_is_described():
    models = [x for x in vars(module).values() if isinstance(x, type) and issubclass(x, BaseModel)]
    fields = [
        field for model in models if model is not BaseModel for field in model.model_fields.values()
    ]
    assert len(fields) > 40
    assert all(field.description for field in fields)
