"""SIGHUP and a quiet first start, on Kafka."""

from tests.servers.deployment import EPOCH, reconfigured
from tests.servers.processes import needs_servers

pytestmark = needs_servers


def test_a_quiet_start_then_reloads_then_a_crash(deploy):
    deployment = deploy(streams=6, partitions=2)
    deployment.produce(250)
    worker = deployment.start(past="learn", state={"snapshot_interval": "1h"})
    deployment.drain(worker)
    assert (worker.metric("streams"), deployment.alerts()) == (6, [])
    deployment.produce(150)
    deployment.drain(worker)
    cut, kafka = len(deployment.rows), worker.settings["kafka"]

    assert "does not exist" in worker.reload(kafka=kafka | {"topics": ["absent"]})
    assert worker.reload(detector={"direction": "down"}) is None
    deployment.produce(200)
    deployment.drain(worker)
    assert worker.log.count("assigned:") == 1
    assert worker.reload(kafka=kafka | {"client": "confluent"}) is None
    deployment.produce(200)
    deployment.drain(worker)
    assert worker.log.count("connected to Kafka") == 2
    worker.kill()

    deployment.produce(200)
    deployment.drain(deployment.start(past="learn", detector={"direction": "down"}))
    alerts = reconfigured(deployment.rows[:cut], deployment.rows[cut:], direction="down")
    later = [each for each in alerts if each["time"] >= EPOCH + 250]
    assert len(later) < len(alerts)
    deployment.check_exactly_once(later)
