"""SIGKILL a worker at random moments, then check that no alert was lost or repeated."""

import random
import time


def kill_repeatedly(deployment, kills, seed):
    """Kill and replace a worker under traffic.

    A third of the kills fall while it restores, and the rest once it is delivering.
    """
    chance = random.Random(seed)
    deployment.start_traffic()
    worker = deployment.start()
    for kill in range(kills):
        if kill % 3 == 1:
            worker.until_logged("loading its state")
            time.sleep(chance.uniform(0, 0.3))
        else:
            worker.until_delivering()
            time.sleep(chance.uniform(0, 2.5))
        assert worker.process.poll() is None, worker.log
        worker.kill()
        worker = deployment.start()
    worker.until_delivering()
    deployment.drain(worker)
    worker.stop()
    assert not [each.log for each in deployment.workers if " ERROR " in each.log]
    deployment.check_exactly_once()
