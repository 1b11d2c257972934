"""What a consumer says of its position is not taken for more than it is worth."""

from contextlib import ExitStack, closing

from kafka import KafkaProducer

from streamreg_connectors.kafka.claim import Claim
from streamreg_connectors.kafka.cluster import Cluster
from streamreg_connectors.kafka.intake import Intake, gather
from streamreg_connectors.processing.records import Source
from streamreg_connectors.processing.settings import ServiceSettings
from streamreg_connectors.processing.status import Status
from tests.connectors.kafka.both import with_each_client
from tests.connectors.kafka.helpers import consumer_of, join, settings_of
from tests.servers.processes import needs_servers, wait_for

pytestmark = needs_servers


@with_each_client(streams=4, partitions=1)
def test_after_a_seek_back_no_record_is_skipped_and_the_marker_is_passed(deployment):
    with KafkaProducer(**deployment.connection, transactional_id=deployment.group) as producer:
        producer.init_transactions()
        producer.begin_transaction()
        deployment.produce(10, producer=producer)
        producer.commit_transaction()
    # One record a poll, so that most polls end before the position from before the seek.
    is_confluent = deployment.client == "confluent"
    properties = {"consumer_properties": {"max.poll.records": 1}} if is_confluent else {}
    settings = settings_of(deployment, **properties)
    source = Source(deployment.topic, 0)
    with ExitStack() as stack:
        cluster = stack.enter_context(closing(Cluster(settings)))
        consumer = stack.enter_context(closing(consumer_of(settings)))
        status = Status(ServiceSettings(kafka=settings))
        claim = stack.enter_context(closing(Claim(source, None, status, "test", cluster)))
        list(claim.load(cluster))
        join(consumer)
        consumer.read_from(source, 0)
        wait_for(
            lambda: not consumer.poll(0.1) and consumer.positions()[source] == 41,
            "the end",
            pause=0,
        )

        consumer.pause(source)
        intake = Intake(consumer, cluster, {source: claim})

        def has_read_all():
            intake.steer()
            polled = gather(consumer, 0.1)
            intake.take(polled, intake.look_ahead(polled, may_read=True))
            while claim.backlog.ready:
                claim.backlog.feed()
            return claim.shard.position == 41

        wait_for(has_read_all, "the marker", pause=0)
        assert claim.shard.pending.counts["records"] == 40
