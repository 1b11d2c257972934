"""The topics as a connection found them, and whether they are still the same ones."""

import logging
from collections.abc import Collection
from typing import Any, NamedTuple

from kafka import errors
from kafka.admin import ConfigResource

from streamreg_connectors.kafka.calls import CALL_SECONDS
from streamreg_connectors.kafka.client import UnavailableError
from streamreg_connectors.kafka.lookups import look_up
from streamreg_connectors.kafka.settings import KafkaSettings
from streamreg_connectors.processing.errors import SetupError
from streamreg_connectors.processing.records import Source

log = logging.getLogger(__name__)

CHUNK_BYTES = 900_000
"""The most of a snapshot in one message: under Kafka's default limit of 1 MiB."""
DELETED = "deleted"
"""Stands for the id of a topic that had none and is known to be gone."""
_NO_IDS = ("", "None")
"""Before Kafka 2.8 a topic has no id. An earlier release may have stored that as text."""
_CHUNK_MARGIN = 2048
"""Room for a chunk's key and headers."""
_STATE_TOPIC = {"cleanup.policy": "compact", "segment.bytes": str(128 << 20)}
"""Kafka compacts only closed segments, and by default closes one at 1 GiB."""


class TopicsChangedError(UnavailableError):
    """Topics were deleted or made since the connection began. The clients would mix them up."""

    def __init__(self, names: Collection[str]) -> None:
        super().__init__(f"deleted or made anew: {', '.join(sorted(names))}")


class _Topic(NamedTuple):
    id: str
    partitions: int


def _differ(old_id: str, new_id: str) -> bool:
    both_known = old_id not in _NO_IDS and new_id not in _NO_IDS
    return old_id == DELETED or (both_known and old_id != new_id)


class Topics:
    def __init__(self, admin: Any, settings: KafkaSettings, has_run: bool) -> None:
        self._admin, self._settings = admin, settings
        own = [settings.alerts, settings.dead_letters, settings.state]
        self._names = [*settings.topics, *own]
        self._found = self._describe(self._names)
        self.inputs = tuple(name for name in settings.topics if name in self._found)
        """The input topics that exist."""
        for name in settings.topics:
            if name not in self.inputs and not has_run:
                raise SetupError(f"the input topic {name!r} does not exist: check kafka.topics")
        if missing := [name for name in own if name not in self._found]:
            if not settings.create_topics:
                error = UnavailableError if has_run else SetupError
                raise error(f"create the topics {missing}, or set kafka.create_topics")
            sizes = [self._found[name].partitions for name in self.inputs]
            self._create(missing, max(sizes, default=1))
            self._found |= self._describe(missing)
        self.chunk_bytes = self._check_state_topic()
        """The most of a snapshot that one message of the state topic takes."""
        self.added: frozenset[Source] = frozenset()
        """The input partitions that `changed` has seen appear since it connected."""
        self._may_describe_letters = True

    def _describe(self, names: Collection[str]) -> dict[str, _Topic]:
        """The topics that exist."""
        found = {}
        for topic in self._admin.describe_topics(list(names)):
            error = errors.for_code(topic["error_code"])
            if error is errors.NoError:
                id = str(topic.get("topic_id") or "")
                found[topic["name"]] = _Topic(id, len(topic["partitions"]))
            elif error is not errors.UnknownTopicOrPartitionError:
                raise error(topic["name"])
        return found

    def _create(self, names: list[str], partitions: int) -> None:
        settings = self._settings
        topics = {
            name: {
                "num_partitions": 1 if name == settings.dead_letters else partitions,
                "replication_factor": settings.replication_factor or -1,
                "configs": _STATE_TOPIC if name == settings.state else {},
            }
            for name in names
        }
        for topic in self._admin.create_topics(topics, raise_errors=False)["topics"]:
            error = errors.for_code(topic["error_code"])
            if error is errors.NoError:
                log.info("created the topic %s", topic["name"])
            elif error is not errors.TopicAlreadyExistsError:  # Another worker was quicker.
                raise error(f"{topic['name']}: {topic['error_message']}")
        self._admin.wait_for_topics(names)

    def _configs(self, name: str) -> dict[str, str]:
        """Empty if there is no right to describe the topic."""
        resource = ConfigResource("topic", name, ["cleanup.policy", "max.message.bytes"])
        found = self._admin.describe_configs([resource], config_filter="all")["topic"][name]
        return {key: each["value"] for key, each in found.items()}

    def _check_state_topic(self) -> int:
        name = self._settings.state
        if not (found := self._configs(name)):
            log.warning("cannot check that %s is compacted: no right to describe it", name)
            return CHUNK_BYTES
        if (policy := found["cleanup.policy"]) != "compact":
            raise SetupError(
                f"the state topic {name!r} has cleanup.policy={policy}, which would delete state:"
                " set it to compact"
            )
        limit = int(found["max.message.bytes"])
        if limit < 32 * _CHUNK_MARGIN:
            raise SetupError(f"raise max.message.bytes of {name!r} to {32 * _CHUNK_MARGIN} or more")
        return min(CHUNK_BYTES, limit - _CHUNK_MARGIN)

    def compacts_letters(self) -> bool | None:
        """Whether the dead-letter topic is compacted now. None without the right to ask."""
        if self._may_describe_letters:
            if found := look_up(lambda: self._configs(self._settings.dead_letters)):
                return "compact" in found["cleanup.policy"]
            self._may_describe_letters = False
        return None

    def log_id(self, name: str) -> str:
        """Differs between two topics that have had the same name. Empty if Kafka gives no id."""
        return self._found[name].id if name in self._found else ""

    def has_replaced(self, name: str, log_id: str) -> bool:
        """Whether the topic that had `log_id` is known not to be the one now called `name`."""
        return _differ(log_id, self.log_id(name))

    def changed(self, names: Collection[str] = (), seconds: float = CALL_SECONDS) -> set[str]:
        """Which of `names`, or of all the topics, have been deleted or made since it connected."""
        names = names or self._names
        now = look_up(lambda: self._describe(names), seconds)
        for name in now.keys() & self.inputs:
            numbers = range(self._found[name].partitions, now[name].partitions)
            if now[name].id == self._found[name].id:
                self.added |= {Source(name, number) for number in numbers}

        def has_changed(old: _Topic | None, new: _Topic | None) -> bool:
            if old is None or new is None:
                return old is not new
            return _differ(old.id, new.id) or new.partitions < old.partitions

        return {name for name in names if has_changed(self._found.get(name), now.get(name))}

    def confirm(self, names: Collection[str] = ()) -> None:
        """Raise unless what has been read from these topics so far came from the same ones."""
        if changed := self.changed(names):
            raise TopicsChangedError(changed)

    def state_partition(self, source: Source) -> Source:
        name = self._settings.state
        return Source(name, source.partition % self._found[name].partitions)

    def has_partition(self, source: Source) -> bool:
        if source.topic in self._found and source.partition < self._found[source.topic].partitions:
            return True
        topic = look_up(lambda: self._describe([source.topic])).get(source.topic)
        return topic is not None and source.partition < topic.partitions

    def partitions(self, name: str) -> list[Source]:
        return [Source(name, number) for number in range(self._found[name].partitions)]
