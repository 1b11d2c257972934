from contextlib import ExitStack, closing

import pytest

from tests.servers.broker import Broker
from tests.servers.deployment import Deployment, observations, uninterrupted
from tests.servers.processes import require


@pytest.fixture(scope="session")
def broker(tmp_path_factory):
    for program in ("java", "mvn", "openssl"):
        require(program)
    # Compile the kernels once, here, and not in each worker.
    uninterrupted([row for tick in range(2000) for row in observations(tick, 2)])
    with Broker(tmp_path_factory.mktemp("broker"), secure=True) as running:
        yield running


@pytest.fixture
def deploy(broker, tmp_path):
    with ExitStack() as stack:
        yield lambda **shape: stack.enter_context(closing(Deployment(broker, tmp_path, **shape)))


@pytest.fixture
def deployment(deploy):
    return deploy()


@pytest.fixture(params=["kafka-python", "confluent"])
def client(request):
    return request.param
