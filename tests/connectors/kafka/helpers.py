"""Use the two clients directly, with no worker."""

from streamreg_connectors.kafka import confluent_client, python_client
from streamreg_connectors.kafka.settings import KafkaSettings
from tests.servers.processes import wait_for

CONSUMERS = {
    "kafka-python": python_client.PythonConsumer,
    "confluent": confluent_client.ConfluentConsumer,
}
PRODUCERS = {
    "kafka-python": python_client.PythonProducer,
    "confluent": confluent_client.ConfluentProducer,
}


def settings_of(deployment, **changes):
    base = {"brokers": deployment.broker.address, "topics": deployment.topic}
    return KafkaSettings(
        **base | {"group": deployment.group, "client": deployment.client} | changes
    )


def consumer_of(settings):
    return CONSUMERS[settings.client](settings, lambda sources, membership: None)


def producer_of(settings):
    return PRODUCERS[settings.client](settings, settings.group)


def join(consumer, partitions=1):
    """Poll until it holds that many. Returns its membership."""

    def joined():
        consumer.poll(0.05)
        return len(consumer.assignment()) == partitions and consumer.membership()

    return wait_for(joined, "the join", pause=0)


def poll_for_ever(consumer, values=None):
    """Until it raises. Adds what it reads to `values`."""

    def poll():
        for records in consumer.poll(0.05).values():
            values.extend(records.values)

    wait_for(poll, "an error", pause=0)
