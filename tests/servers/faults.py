"""SIGKILL brokers and workers under traffic, then compare the alerts with an unbroken run's."""

import argparse
import itertools
import logging
import random
import shutil
import signal
import statistics
import sys
import tempfile
import time
from collections import Counter
from contextlib import closing
from pathlib import Path

from tests.servers.deployment import by_stream, uninterrupted
from tests.servers.fleet import ALERTS, DEAD_LETTERS, GROUP, INPUT, PARTITIONS, STATE, Fleet
from tests.servers.trio import Trio

CLIENTS = ["kafka-python", "confluent"]
LEADERS = {"input leader": INPUT, "alert leader": ALERTS, "state leader": STATE}
ROLES = [
    "input leader",
    "group coordinator",
    "transaction coordinator",
    "alert leader",
    "state leader",
]
DELIVERING, IN_FAILOVER, RESTORING = "worker", "worker in a failover", "worker in a restore"
AFTER_A_BROKER = [[DELIVERING, RESTORING], [DELIVERING], [IN_FAILOVER]]
SESSIONS = ["3s", "3s", "3s", "8s"]
"""Short ones keep a run short. Under the long one, a transaction can outlive a failover."""


def schedule(count):
    """Each role in turn, with workers between. Fifteen rounds hold every pairing."""
    rounds = zip(itertools.cycle(ROLES), itertools.cycle(AFTER_A_BROKER))
    kinds = (kind for role, workers in rounds for kind in (role, *workers))
    return list(itertools.islice(kinds, count))


def compare(expected, delivered):
    """How many alerts differ, in each way that they can."""
    expected, delivered = by_stream(expected), by_stream(delivered)
    wanted = {(alert["stream"], alert["index"]): alert for alert in expected}
    places = [(alert["stream"], alert["index"]) for alert in delivered]
    firsts = list(dict.fromkeys(places))
    return {
        "lost": len(wanted.keys() - set(places)),
        "repeated": len(places) - len(firsts),
        "altered or extra": sum(wanted.get(p) != a for p, a in zip(places, delivered, strict=True)),
        "out of order": sum(after < before for before, after in itertools.pairwise(firsts)),
    }


class Trial:
    """One client's run. The seed fixes the choices, though not what the processes are doing."""

    def __init__(self, trio, fleet, seed):
        self._trio, self._fleet, self._chance = trio, fleet, random.Random(seed)
        self.faults, self.waits = Counter(), []

    def run(self, count):
        fleet, kinds = self._fleet, schedule(count)
        for _ in range(2):
            fleet.start_worker(SESSIONS[0])
        fleet.until_working()
        self._trio.check_replication()
        for number, (kind, following) in enumerate(itertools.pairwise([*kinds, None]), 1):
            victim = self._kill_broker(kind) if kind in ROLES else self._kill_worker(kind)
            self.faults[kind] += 1
            print(f"{time.strftime('%X')} {number:3}/{count} {kind}: {victim}", flush=True)
            if following in (IN_FAILOVER, RESTORING):
                continue  # That one is meant to come before the recovery.
            killed = time.monotonic()
            fleet.until_working()
            self.waits.append(time.monotonic() - killed)
            print(f"{'':16} new alerts from every partition after {self.waits[-1]:.1f} s")
            # Only now, or a worker that just waits for the same broker would pass.
            self._trio.revive()
            if following != DELIVERING:
                # With two brokers short, nothing could be written.
                self._trio.until_whole()
        fleet.finish()

    def _kill_broker(self, role):
        time.sleep(self._chance.uniform(0, 0.5))
        if role in LEADERS:
            partition = self._chance.randrange(PARTITIONS)
            broker, of = self._trio.leader(LEADERS[role], partition), f"partition {partition}"
        elif role == "group coordinator":
            broker, of = self._trio.group_coordinator(GROUP), f"the group {GROUP}"
        else:
            worker = self._pick_worker()

            def ask():
                found = self._trio.transaction_coordinators()
                return [(found[name], name) for name in found if name in worker.log]

            broker, name = self._trio.until(ask, "a worker's transaction coordinator")[0]
            of = f"{name}, which is {self._fleet.name(worker)}"
        self._trio.kill(broker)
        return f"broker {broker}, for {of}"

    def _pick_worker(self):
        busy = self._fleet.busy()
        return busy[int(self._chance.random() * len(busy))]

    def _kill_worker(self, kind):
        fleet = self._fleet
        if kind == RESTORING:
            worker = fleet.live[-1]
            fleet.until(lambda: "loading its state" in worker.log, "a restore to begin")
            time.sleep(self._chance.uniform(0, 0.1))
        elif kind == IN_FAILOVER:
            # It may have no partition by now, and to wait for one would miss the failover.
            time.sleep(self._chance.uniform(0, 2))
            worker = self._chance.choice(fleet.live)
        else:
            time.sleep(self._chance.uniform(0, 0.5))
            worker = self._pick_worker()
        fleet.kill(worker)
        fleet.start_worker(self._chance.choice(SESSIONS))
        return fleet.name(worker)

    def judge(self):
        """The figures of a finished run, and what is wrong with it."""
        fleet = self._fleet
        rows = [(each["key"], each["value"], each["time"]) for each in fleet.read(INPUT)]
        expected, delivered = uninterrupted(rows), fleet.read(ALERTS)
        wrong = compare(expected, delivered) | {"dead letters": len(fleet.read(DEAD_LETTERS))}
        problems = [f"{what}: {count}" for what, count in wrong.items() if count]
        logs = {fleet.name(worker): worker.log for worker in fleet.started}
        for name, log in logs.items():
            lines = log.splitlines()
            problems += [f"{name}: {x}" for x in lines if " ERROR " in x or "Traceback" in x][:1]
        figures = {
            "recoveries seen": len(self.waits),
            "median recovery, s": round(statistics.median(self.waits), 1),
            "longest recovery, s": round(max(self.waits), 1),
            "partitions replayed": sum(log.count("replaying") for log in logs.values()),
            "records": len(rows),
            "alerts expected": len(expected),
            "alerts": len(delivered),
        }
        return figures | wrong, problems


def run_client(home, client, count, seed):
    """The figures and the problems of one client, on a cluster of its own."""
    directory = home / client
    directory.mkdir()
    with closing(Trio(directory, home / "classes.jsa")) as trio:
        trio.start()
        with closing(Fleet(trio, directory, client, seed)) as fleet:
            trial = Trial(trio, fleet, f"{seed} {client}")
            try:
                trial.run(count)
                figures, problems = trial.judge()
            except (AssertionError, OSError, RuntimeError) as error:
                figures, problems = {}, [f"stopped before the comparison: {error}"]
    faults = {kind: trial.faults[kind] for kind in (*ROLES, DELIVERING, IN_FAILOVER, RESTORING)}
    return {"faults": trial.faults.total()} | faults | figures, problems


def print_table(columns):
    print(f"\n{'':24}" + "".join(f"{client:>14}" for client in columns))
    for row in max(columns.values(), key=len):
        cells = (f"{column[row]:,}" if row in column else "-" for column in columns.values())
        print(f"{row:24}" + "".join(f"{cell:>14}" for cell in cells))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=200, help="in all, shared among the clients")
    parser.add_argument("--client", choices=[*CLIENTS, "both"], default="both")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    clients = CLIENTS if arguments.client == "both" else [arguments.client]
    if arguments.faults < len(clients):
        parser.error("--faults must allow one for each client")
    if not (shutil.which("java") and shutil.which("mvn")):
        sys.exit("The brokers need Java 17 or later, and Maven.")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    logging.getLogger("kafka").setLevel(logging.CRITICAL)

    home, began = Path(tempfile.mkdtemp(prefix="streamreg-faults-")), time.monotonic()
    columns, problems = {}, []
    try:
        for number, client in enumerate(clients):
            count = len(range(number, arguments.faults, len(clients)))
            print(f"{client}: {count} faults, seed {arguments.seed}, in {home}", flush=True)
            columns[client], found = run_client(home, client, count, arguments.seed)
            problems += [f"{client}: {problem}" for problem in found]
    except KeyboardInterrupt:
        sys.exit(f"Interrupted. The logs and the topics are kept in {home}")
    print_table(columns)
    if problems:
        sys.exit("\n".join(["\nFAILED", *problems, f"The logs and the topics are kept in {home}"]))
    shutil.rmtree(home)
    print(f"\nThe alerts are those of an unbroken run. {(time.monotonic() - began) / 60:.1f} min.")


if __name__ == "__main__":
    main()
