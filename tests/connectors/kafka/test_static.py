"""Static membership: `kafka.instance_id`."""

import re
from contextlib import closing

import pytest

from streamreg_connectors.kafka import static
from streamreg_connectors.kafka.client import Checkpoint, Message, UnavailableError
from streamreg_connectors.processing.errors import SetupError
from streamreg_connectors.processing.records import Source
from tests.connectors.kafka.helpers import (
    consumer_of,
    join,
    poll_for_ever,
    producer_of,
    settings_of,
)
from tests.servers.processes import needs_servers, wait_for

pytestmark = needs_servers


def test_a_restart_disturbs_no_other_worker_and_a_twin_ends_one(deploy, client):
    deployment = deploy(client=client, streams=8, partitions=2)

    def start(name):
        return deployment.start(kafka={"instance_id": name, "session_timeout": "60s"})

    def holds_one(worker):
        worker.until(lambda: re.search(r"assigned: [^,\s]+\]\n", worker.log), "one partition")

    def member_ids():
        group = deployment.admin.describe_groups([deployment.group])[deployment.group]
        return {each["group_instance_id"]: each["member_id"] for each in group["members"]}

    deployment.produce(100)
    deployment.start_traffic()
    first, other = start("a"), start("b")
    holds_one(first)
    holds_one(other)
    other.until_delivering()
    before, logged = member_ids(), other.log.count("assigned:")

    first.stop()
    second = start("a")
    second.until_delivering()
    twin = start("a")
    assert second.exit_code() == 2
    assert "another worker has joined with this kafka.instance_id" in second.log.splitlines()[-1]
    twin.until_delivering()
    deployment.drain(twin)
    assert other.log.count("assigned:") == logged  # It logs that in each new generation.
    after = member_ids()
    assert (after.keys(), after["b"]) == ({"a", "b"}, before["b"])
    deployment.check_exactly_once()


def test_a_replaced_member_cannot_commit_and_learns_it_when_idle(deploy, client):
    deployment = deploy(client=client, partitions=1)
    settings = settings_of(deployment, instance_id="a", session_timeout="4s")
    with closing(consumer_of(settings)) as old, closing(producer_of(settings)) as producer:
        membership = join(old)
        with closing(consumer_of(settings)) as new:
            join(new)
            message, source = Message(deployment.topic, b"key", b"1"), Source(deployment.topic, 0)
            with pytest.raises(SetupError, match=r"kafka\.instance_id"):
                producer.commit([message], {source: Checkpoint(1, "")}, membership)
            with pytest.raises(SetupError, match=r"kafka\.instance_id"):
                poll_for_ever(old)
    assert not deployment.committed()
    assert not deployment.read(deployment.topic)


def test_what_changed_while_a_member_was_away_is_assigned(deploy, client, monkeypatch):
    monkeypatch.setattr(static, "_CONFIRM_SECONDS", 0.1)
    deployment = deploy(client=client, partitions=1)
    first, second = deployment.topic, f"{deployment.topic}-2"
    deployment.create(second)

    def assigned(topics, count):
        """As a worker does, it makes a new consumer when one is of no more use."""
        settings = settings_of(deployment, instance_id="a", topics=topics, session_timeout="5m")
        for _ in range(2):
            with closing(consumer_of(settings)) as consumer:
                try:
                    join(consumer, count)
                except UnavailableError:
                    continue
                return consumer.assignment()
        return None

    assert assigned([first], 1) == {(first, 0)}
    deployment.admin.create_partitions({first: 2})
    assert assigned([first], 2) == {(first, 0), (first, 1)}
    assert assigned([first, second], 3) == {(first, 0), (first, 1), (second, 0)}
    assert assigned([first], 2) == {(first, 0), (first, 1)}
    deployment.admin.delete_topics([first])
    wait_for(lambda: first not in deployment.admin.list_topics(), "the topic to go")
    deployment.create(first)
    assert assigned([first], 1) == {(first, 0)}
