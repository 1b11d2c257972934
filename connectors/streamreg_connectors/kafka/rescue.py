"""Save what only this worker's memory still holds, after a topic has been deleted.

Kafka deletes the group's offsets with an input topic, and nothing can be replayed from it. So its
partitions' last alerts and their state are written with no offset, and whoever is next assigned one
finds that snapshot as it would after a clean stop.
"""

import logging
import time
from collections.abc import Callable
from contextlib import closing
from functools import partial

from streamreg_connectors.kafka.claim import Claim
from streamreg_connectors.kafka.client import Producer
from streamreg_connectors.kafka.cluster import Cluster
from streamreg_connectors.kafka.commits import Committer
from streamreg_connectors.kafka.holdings import Holdings
from streamreg_connectors.kafka.intake import TRANSACTION_MESSAGES
from streamreg_connectors.kafka.topics import DELETED

log = logging.getLogger(__name__)

_DELETION_SECONDS = 5.0
"""How long after a topic its offsets may take to go."""


def rescue(holdings: Holdings, cluster: Cluster, make_producer: Callable[[], Producer]) -> None:
    """`cluster` is one that has only just connected."""
    kafka, membership = holdings.status.settings.kafka, holdings.last_membership
    orphans = _orphans(holdings, cluster)
    unsaved = [
        claim
        for claim in holdings.claims.values()
        if claim not in orphans and cluster.topics.has_replaced(kafka.state, claim.state_id)
    ]
    if not (orphans or unsaved):
        return
    deadline = time.monotonic() + kafka.session_timeout.total_seconds() / 2
    with closing(make_producer()) as producer:
        committer = Committer(holdings, cluster, producer)
        for claim in orphans:
            # No offset fences these writes, so look for another owner's.
            if claim.live and claim.has_last_snapshot(cluster):
                commit = partial(committer.commit, [claim], membership, with_offsets=False)
                _use_backlog(holdings, claim, commit, deadline)
                claim.save_anew(cluster)
                while claim.saving and commit():
                    holdings.status.last_loop = time.time()
            holdings.drop([claim.source])
        for claim in unsaved:
            log.warning("%s: the state topic was made anew, so it is saved again", claim.source)
            claim.save_anew(cluster)
        committed = cluster.committed([claim.source for claim in unsaved])
        ours = [claim for claim in unsaved if claim.committed == committed.get(claim.source)]
        committer.hand_over(ours, membership, float("inf"))


def _orphans(holdings: Holdings, cluster: Cluster) -> list[Claim]:
    """The claims whose input topic is gone."""
    topics, orphans = cluster.topics, []
    deadline = time.monotonic() + _DELETION_SECONDS
    for source, claim in list(holdings.claims.items()):
        is_replaced = topics.has_replaced(source.topic, claim.log_id)
        is_absent = source.topic not in topics.inputs
        if topics.log_id(source.topic) and not is_replaced:
            continue
        # A broker that has just started may not know a topic yet, but it deletes no offset.
        committed = cluster.committed([source]).get(source)
        while committed and is_absent and time.monotonic() < deadline:
            time.sleep(0.1)
            committed = cluster.committed([source]).get(source)
        if committed not in (None, claim.committed):
            holdings.drop([source])
        elif is_replaced or (not committed and (claim.committed or is_absent)):
            claim.log_id = claim.log_id or DELETED
            orphans.append(claim)
    return orphans


def _use_backlog(
    holdings: Holdings, claim: Claim, commit: Callable[[], bool], deadline: float
) -> None:
    assert claim.backlog is not None
    while claim.backlog.ready and time.monotonic() < deadline:
        claim.backlog.feed()
        if claim.waiting >= TRANSACTION_MESSAGES:
            commit()
    if left := sum(map(len, claim.backlog.parts)):
        holdings.status.counts["skipped"] += left
        log.warning("%s: %d records of the deleted topic were not used in time", claim.source, left)
