"""See that static membership leaves no partition unread.

A static member that comes back is handed its old partitions, with no rebalance. So the group
misses a change of `kafka.topics`, and partitions that came or went while its leader was away. A
leader that comes back under kafka-python is not even told that it leads, and misses later ones too.
"""

import logging
import threading
from contextlib import suppress
from typing import Any

from kafka import KafkaAdminClient
from kafka.admin import MemberToRemove

from streamreg_connectors.kafka import client
from streamreg_connectors.kafka.calls import call, close_quietly, connect
from streamreg_connectors.kafka.settings import KafkaSettings
from streamreg_connectors.processing.errors import ServiceError

log = logging.getLogger(__name__)

_CONFIRM_SECONDS = 2.0
"""A partition that moves has no owner for a moment, so a gap is looked at twice."""


class StaticMember:
    """Watches the group's assignment on a thread of its own. Idle with no `kafka.instance_id`."""

    def __init__(self, settings: KafkaSettings) -> None:
        self._settings = settings
        self._closed = threading.Event()
        self._is_stale = False
        if settings.instance_id:
            threading.Thread(target=self._watch, daemon=True).start()

    def check(self) -> None:
        """Call before each poll. To cause a rebalance, it leaves the group and raises."""
        if self._is_stale:
            admin = connect(KafkaAdminClient, self._settings)
            member = MemberToRemove(group_instance_id=self._settings.instance_id)
            try:
                call(lambda: admin.remove_group_members(self._settings.group, [member]))
            finally:
                close_quietly(admin.close)
            raise client.UnavailableError("the group's assignment is out of date, so joining anew")

    def close(self) -> None:
        self._closed.set()

    def _watch(self) -> None:
        given = self._settings.properties_of("consumer")
        period = int(given.get("metadata.max.age.ms", client.METADATA_MILLISECONDS)) / 1000
        pause, suspected, admin = _CONFIRM_SECONDS, False, None
        while not self._is_stale and not self._closed.wait(pause):
            found = None
            # The worker meets the same errors, and reports them.
            with suppress(client.UnavailableError, ServiceError):
                admin = admin or connect(KafkaAdminClient, self._settings)
                found = self._must_rejoin(admin)
            self._is_stale = suspected and bool(found)
            suspected = bool(found)
            pause = max(period, _CONFIRM_SECONDS) if found is False else _CONFIRM_SECONDS
        if admin:
            close_quietly(admin.close)

    def _must_rejoin(self, admin: Any) -> bool | None:
        """None while the group is not settled."""
        settings = self._settings
        group = call(lambda: admin.describe_groups([settings.group])[settings.group])
        members = group["members"]
        own = [each for each in members if each["group_instance_id"] == settings.instance_id]
        if group["group_state"] != "Stable" or not own:
            return None
        topics = call(lambda: admin.describe_topics(list(settings.topics)))
        present = {(each["name"], n) for each in topics for n in range(len(each["partitions"]))}
        if _held(own) - present:
            return True
        for name in {name for name, _ in present - _held(members)}:
            # One member is enough to cause a rebalance.
            readers = [
                each["group_instance_id"]
                for each in members
                if each["group_instance_id"] and name in each["member_metadata"]["topics"]
            ]
            if all(settings.instance_id <= other for other in readers):
                return True
        return False


def _held(members: list[Any]) -> set[tuple[str, int]]:
    return {
        (part["topic"], number)
        for member in members
        if member["member_assignment"]
        for part in member["member_assignment"]["assigned_partitions"]
        for number in part["partitions"]
    }
