"""Run a scenario with both clients at once. Most of its time is spent waiting."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

from tests.servers.deployment import Deployment

CLIENTS = ("kafka-python", "confluent")


def with_each_client(**shape):
    """Makes a test of a function that takes a `Deployment`."""

    def decorate(scenario):
        def test(broker, tmp_path):
            def run(client):
                directory = tmp_path / client
                directory.mkdir()
                with closing(Deployment(broker, directory, client, **shape)) as deployment:
                    try:
                        scenario(deployment)
                    except Exception as error:
                        error.add_note(f"with {client}")
                        raise

            with ThreadPoolExecutor() as pool:
                list(pool.map(run, CLIENTS))

        return test

    return decorate
