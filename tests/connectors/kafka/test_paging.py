"""Pages pushed from Kafka."""

import numpy as np

from tests.connectors.paging.helpers import told
from tests.servers.alertmanager import Webhook
from tests.servers.deployment import EPOCH, encode
from tests.servers.processes import needs_servers

pytestmark = needs_servers


def test_an_open_page_moves_with_its_partition(deploy, tmp_path):
    deployment = deploy(partitions=1)
    values = np.random.default_rng(0).normal(np.repeat([100, 150, 100], [300, 60, 60])).tolist()
    with Webhook() as hook:
        for number, ticks in enumerate((range(360), range(360, 420)), 1):
            for tick in ticks:
                deployment.send(b"cpu", encode("cpu", values[tick], EPOCH + tick))
            deployment.flush()
            state = {"directory": tmp_path / f"worker-{number}"}
            worker = deployment.start(webhook={"url": hook.url}, state=state)
            worker.until_metric("alerts_total", 1)
            worker.stop()
    assert told(hook) == [("cpu", "firing"), ("cpu", "resolved")]
    firing, resolved = hook.bodies
    assert (firing["topic"], resolved["id"]) == (deployment.topic, firing["id"])
