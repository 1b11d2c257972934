"""The service warns of a pattern that has matched nothing."""

import logging
import re
import subprocess
from contextlib import closing

from streamreg_connectors.processing import patterns
from streamreg_connectors.processing.records import Source
from streamreg_connectors.processing.settings import ServiceSettings
from streamreg_connectors.processing.shard import Shard
from streamreg_connectors.processing.status import Status
from tests.connectors.service.helpers import pipeline, records
from tests.servers.deployment import encode
from tests.servers.service import Service

DETECTOR = {
    "ignore": ["go_*", "debgu*"],
    "overrides": {"*_total": {"ignore": "old_*"}, "*_totl": {"transform": "rate"}},
}


def warned(log):
    return re.findall(r"pattern '(.*)' of detector\.(\w+) has matched nothing", log)


def messages(*keys):
    return [{"key": key, "value": 1} for key in keys]


def test_it_warns_once_when_keys_have_had_time_to_come(monkeypatch, caplog):
    caplog.set_level(logging.INFO, "streamreg_connectors")
    status, earlier = Status(ServiceSettings(detector=DETECTOR)), pipeline()
    earlier.process(records(messages('hits_total{job="api"}', "old_total")))
    with closing(Shard(Source("topic", 0), status, earlier.save(2, ""), 2, 2)) as shard:
        shard.feed(records(messages("go_gc"), 2))
        status.come_round()
        assert not warned(caplog.text)
        monkeypatch.setattr(patterns, "PATIENCE_SECONDS", 0)
        status.come_round()
        status.come_round()
        assert warned(caplog.text) == [("*_totl", "overrides"), ("debgu*", "ignore")]
        shard.feed(records(messages("a_totl"), 3))
        assert "'*_totl' of detector.overrides has now matched" in caplog.text


def test_without_input_there_is_no_warning(caplog):
    Status(ServiceSettings(detector=DETECTOR)).unmatched.warn_if_due(is_ending=True)
    assert not caplog.text


def test_a_short_run_warns_at_its_end(tmp_path):
    service = Service(tmp_path, {"detector": DETECTOR}, stdin=subprocess.PIPE)
    keys = ("go_gc", "debgu", 'hits_total{job="api"}')
    service.process.communicate(b"".join(encode(key, 1, 1) + b"\n" for key in keys))
    assert service.exit_code() == 0
    assert warned(service.log) == [("*_totl", "overrides"), ("old_*", "ignore")]
