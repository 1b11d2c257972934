"""OAUTHBEARER on a real broker, with a token endpoint on loopback."""

from contextlib import closing

import pytest

from streamreg_connectors.kafka.client import UnavailableError
from streamreg_connectors.kafka.cluster import Cluster
from streamreg_connectors.processing.errors import SetupError
from tests.connectors.kafka.helpers import (
    consumer_of,
    join,
    settings_of,
)
from tests.servers.processes import needs_servers
from tests.servers.relay import Relay
from tests.servers.tokens import SECRET, TokenServer, jwt

pytestmark = needs_servers

QUICK = {"bootstrap.timeout.ms": 700}


@pytest.fixture
def endpoint(broker):
    with TokenServer(broker.certificate, broker.key) as server:
        yield server


def test_a_worker_waits_for_the_endpoint_renews_its_token_and_ends_when_refused(
    broker, deploy, client, endpoint
):
    deployment = deploy(client=client, streams=4, partitions=1)
    endpoint.seconds, endpoint.answer = 3, (503, b"")
    oauth = dict(endpoint.settings)
    environment = {"STREAMREG_KAFKA__SASL__OAUTH__CLIENT_SECRET": oauth.pop("client_secret")}
    kafka = {"brokers": [broker.oauth_address], "sasl": {"oauth": oauth}}
    kafka |= {"properties": {"debug": "all"}} if client == "confluent" else {}
    worker = deployment.start(environment, kafka, log_level="debug")
    worker.until_logged("waiting for Kafka .*the token endpoint answers HTTP 503")
    endpoint.answer = None
    deployment.produce(150)
    deployment.drain(worker)
    # By then the broker has ended every session that began with the first token.
    worker.until(lambda: len(endpoint.issued) >= 3, "more tokens")
    deployment.produce(150)
    deployment.drain(worker)
    endpoint.answer = 401, {"error": "invalid_client"}
    assert worker.exit_code() == 2
    log = worker.log
    assert "refused the login (HTTP 401, invalid_client)" in log.splitlines()[-1]
    assert not [secret for secret in [SECRET, *endpoint.issued] if secret in log]
    deployment.check_exactly_once()


def test_a_token_file_is_read_again_and_extensions_are_sent(broker, deploy, client, tmp_path):
    deployment, file = deploy(client=client, partitions=1), tmp_path / "token"
    file.touch()
    oauth = {"token_file": file, "extensions": "logicalCluster=lkc-1,identityPoolId=pool-2"}
    tokens = jwt(600), jwt(600)
    with Relay(broker.oauth_address) as relay:
        settings = settings_of(deployment, brokers=relay.address, sasl={"oauth": oauth})
        for token in tokens:
            file.write_text(f"{token}\n")
            with closing(consumer_of(settings)) as consumer:
                join(consumer)
    sent = b"".join(relay.sent)
    assert all(f"auth=Bearer {token}\x01".encode() in sent for token in tokens)
    assert b"\x01logicalCluster=lkc-1\x01" in sent
    assert b"\x01identityPoolId=pool-2\x01" in sent


def test_a_token_that_the_broker_refuses(broker, deployment, endpoint):
    def connect(**changes):
        sasl = {"oauth": endpoint.settings | changes}
        kafka = {"brokers": broker.oauth_address, "sasl": sasl, "properties": QUICK}
        Cluster(settings_of(deployment, **kafka)).close()

    endpoint.answer = 200, {"access_token": jwt(600, scope="other")}
    with pytest.raises(SetupError, match=r"kafka\.sasl$"):
        connect()
    # One that was kept may only be out of date, so a new one is tried.
    with pytest.raises(UnavailableError, match="a new token"):
        connect()
    endpoint.answer = None
    connect()


def test_an_endpoint_that_is_not_trusted(broker, deployment, endpoint):
    sasl = {"oauth": endpoint.settings | {"ca_file": None}}
    with pytest.raises(SetupError, match=r"kafka\.sasl\.oauth\.ca_file"):
        Cluster(settings_of(deployment, brokers=broker.oauth_address, sasl=sasl))
    assert not endpoint.requests
