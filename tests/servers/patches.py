"""Faults that a forked service is given as it starts."""

import time

from streamreg_connectors.kafka import client, confluent_client, holdings, python_client, topics
from streamreg_connectors.processing.errors import NotYetError
from streamreg_connectors.processing.pipeline import Pipeline
from streamreg_connectors.processing.warming import warm_up

OUTAGE = "waiting for the schema registry"


def _before_processing(hook):
    warm_up()
    process = Pipeline.process

    def patched(self, records, *rest):
        hook(records)
        return process(self, records, *rest)

    Pipeline.process = patched


def slow_model(seconds_a_record):
    _before_processing(lambda records: time.sleep(seconds_a_record * len(records)))


def registry_outage(flag, needle):
    """While the file `flag` exists, records with `needle` in them cannot be decoded.

    Each try adds its time to a file beside that one.
    """

    def hook(records):
        if flag.exists() and any(needle in value for value in records.values):
            with flag.with_suffix(".tries").open("a") as tries:
                tries.write(f"{time.monotonic()}\n")
            raise NotYetError(OUTAGE)

    _before_processing(hook)


def quick_metadata():
    """Or an added partition is noticed only after half a minute."""
    client.METADATA_MILLISECONDS = 300


def _before_alerts_are_committed(hook):
    for producer in (python_client.PythonProducer, confluent_client.ConfluentProducer):

        def patched(self, messages, *rest, commit=producer.commit):
            if any(message.topic.endswith("-alerts") for message in messages):
                hook()
            commit(self, messages, *rest)

        producer.commit = patched


def held_commits(gate):
    """A transaction with an alert in it writes to the file `gate`, and waits until that is gone."""

    def hook():
        if gate.exists():
            gate.write_text("held")
        while gate.exists():
            time.sleep(0.05)

    _before_alerts_are_committed(hook)


def failing_commits():
    """The broker is up, but every transaction with an alert in it fails."""
    holdings.PATIENCE_SESSIONS = 0.5

    def hook():
        raise client.UnavailableError("a cause that nobody foresaw")

    _before_alerts_are_committed(hook)


def no_right_to_describe_letters():
    """A broker that denies DescribeConfigs gives no settings."""
    configs = topics.Topics._configs
    topics.Topics._configs = lambda self, name: {} if "letters" in name else configs(self, name)
