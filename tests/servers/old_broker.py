"""The oldest Kafka that the service supports, with its ZooKeeper, on loopback."""

import subprocess
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import SimpleNamespace

from kafka import KafkaAdminClient

from tests.servers.broker import fetch_jars
from tests.servers.processes import free_ports, listening, wait_for

POM = Path(__file__).with_name("old-pom.xml")

SETTINGS = {
    "broker.id": 1,
    "offsets.topic.replication.factor": 1,
    "offsets.topic.num.partitions": 1,
    "transaction.state.log.replication.factor": 1,
    "transaction.state.log.min.isr": 1,
    "transaction.state.log.num.partitions": 1,
    "log.cleaner.enable": "false",
    "group.initial.rebalance.delay.ms": 0,
    "group.min.session.timeout.ms": 1000,
    "transaction.abort.timed.out.transaction.cleanup.interval.ms": 500,
}


@contextmanager
def old_broker(directory):
    """Gives what a `Deployment` needs of a broker."""
    java = ["java", "-cp", f"{fetch_jars(POM)}/*", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1"]
    java += ["-Xmx300m", "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn"]
    keeper_port, port = free_ports(2)
    keeper = {
        "dataDir": directory / "zookeeper",
        "clientPortAddress": "127.0.0.1",
        "clientPort": keeper_port,
        "admin.enableServer": "false",
        "forceSync": "no",
    }
    kafka = SETTINGS | {
        "zookeeper.connect": f"127.0.0.1:{keeper_port}",
        "listeners": f"PLAINTEXT://127.0.0.1:{port}",
        "log.dirs": directory / "data",
    }

    def start(main, settings, port):
        path, log = (directory / f"{main}.{suffix}" for suffix in ("properties", "log"))
        path.write_text("".join(f"{name}={value}\n" for name, value in settings.items()))
        command = [*java, "-Dzookeeper.jmx.log4j.disable=true", main, path]
        with log.open("wb") as output:
            process = stack.enter_context(subprocess.Popen(command, stdout=output, stderr=output))
        stack.callback(process.kill)

        def up():
            assert process.poll() is None, log.read_text()[-3000:]
            return listening(port)

        wait_for(up, main)

    with ExitStack() as stack:
        start("org.apache.zookeeper.server.quorum.QuorumPeerMain", keeper, keeper_port)
        start("kafka.Kafka", kafka, port)
        address = f"127.0.0.1:{port}"
        KafkaAdminClient(bootstrap_servers=address, reconnect_backoff_max_ms=200).close()
        yield SimpleNamespace(address=address)
