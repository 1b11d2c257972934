"""SIGKILL workers at random moments, then check that no alert was lost or repeated.

python -m tests.servers.kills --kills 50
"""

import argparse
import random
import tempfile
import time
from contextlib import closing

from tests.servers.broker import Broker
from tests.servers.deployment import Deployment


def kill_repeatedly(deployment, kills, seed, companion=False):
    """Kill and replace workers under traffic; with a `companion`, one of two each time.

    A third of the kills fall while a worker restores, and the rest once it is delivering.
    Returns how many alerts were checked.
    """
    chance = random.Random(seed)
    deployment.start_traffic()
    workers = [deployment.start() for _ in range(1 + companion)]
    for kill in range(kills):
        newest = workers[-1]
        if kill % 3 == 1:
            newest.until_logged("loading its state")
            time.sleep(chance.uniform(0, 0.3))
            victim = newest
        else:
            newest.until_delivering()
            time.sleep(chance.uniform(0, 2.5))
            victim = chance.choice(workers)
        assert victim.process.poll() is None, victim.log
        victim.kill()
        workers.remove(victim)
        workers.append(deployment.start())
    workers[-1].until_delivering()
    deployment.drain(workers[-1])
    for worker in workers:
        worker.stop()
    assert not [worker.log for worker in deployment.workers if " ERROR " in worker.log]
    return deployment.check_exactly_once()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--client", choices=["kafka-python", "confluent"], default="kafka-python")
    arguments = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as home,
        Broker(home) as broker,
        closing(Deployment(broker, home, arguments.client)) as deployment,
    ):
        alerts = kill_repeatedly(deployment, arguments.kills, arguments.seed, companion=True)
        replays = sum(worker.log.count("replaying") for worker in deployment.workers)
        print(
            f"{arguments.client}: {arguments.kills} kills, {replays} replays,"
            f" {len(deployment.rows):,} records, {alerts:,} alerts: none lost, none twice"
        )


if __name__ == "__main__":
    main()
