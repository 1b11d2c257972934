"""Three Apache Kafka brokers and their controller on loopback, with every topic on all three."""

import subprocess
from contextlib import closing
from pathlib import Path

from confluent_kafka import IsolationLevel, KafkaException, TopicPartition
from confluent_kafka.admin import AdminClient, ConfigResource, NewTopic, OffsetSpec
from kafka import KafkaAdminClient
from kafka.errors import KafkaError

from tests.servers.broker import SETTINGS, fetch_jars
from tests.servers.processes import free_ports, listening, wait_for

BROKERS, CONTROLLER = (1, 2, 3), 4
PREFERRED = 0
"""The kind of election that hands a partition back to its first replica."""
REPLICATED = {
    "default.replication.factor": 3,
    "min.insync.replicas": 2,
    "offsets.topic.replication.factor": 3,
    "transaction.state.log.replication.factor": 3,
    "transaction.state.log.min.isr": 2,
    # So that the two coordinators are often different brokers.
    "offsets.topic.num.partitions": 3,
    "transaction.state.log.num.partitions": 3,
    "auto.create.topics.enable": "false",
    # Leaders move when told to, and not between a look-up and its kill.
    "auto.leader.rebalance.enable": "false",
    # The rest is for a quick failover and a quick restart.
    "broker.heartbeat.interval.ms": 250,
    "broker.session.timeout.ms": 2000,
    "replica.fetch.backoff.ms": 100,
    "log.index.size.max.bytes": 1 << 20,
    "log.cleaner.backoff.ms": 15_000,
    "num.network.threads": 2,
    "num.io.threads": 4,
}
JAVA = [
    *("java", "-Xms128m", "-Xmx400m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1"),
    "-XX:-UsePerfData",  # Or each kill leaves a file behind.
    "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
    "-Dorg.slf4j.simpleLogger.showDateTime=true",
    "-Dorg.slf4j.simpleLogger.dateTimeFormat=HH:mm:ss.SSS",
]


class Node:
    def __init__(self, home, settings):
        self.home, self.process = home, None
        home.mkdir()
        settings = settings | {"log.dirs": home / "data"}
        self._properties = home / "server.properties"
        self._properties.write_text("".join(f"{k}={v}\n" for k, v in settings.items()))

    def _run(self, *arguments):
        with (self.home / "kafka.log").open("ab") as log:
            command = [*JAVA, "-cp", f"{fetch_jars()}/*", *arguments, self._properties]
            self.process = subprocess.Popen(command, stdout=log, stderr=log)

    def format(self):
        self._run("kafka.tools.StorageTool", "format", "-t", "c3RyZWFtcmVnLXRyaW8wMA", "-c")

    def start(self, flag):
        self._run(flag, "kafka.Kafka")

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()
            self.process = None


class Trio:
    """The controller is a process of its own, so that a kill needs no election of another.

    `archive` is the JVM's file of loaded classes, for quicker starts. It is made if it is missing.
    """

    def __init__(self, directory, archive):
        self._archive = Path(archive)
        self._ports = dict(zip((*BROKERS, CONTROLLER), free_ports(4), strict=True))
        self.addresses = [f"127.0.0.1:{self._ports[number]}" for number in BROKERS]
        self.connection = {
            "bootstrap.servers": ",".join(self.addresses),
            "reconnect.backoff.max.ms": 300,
            "retry.backoff.max.ms": 200,
            "topic.metadata.refresh.interval.ms": 1000,
            "log_level": 0,
        }
        self._nodes = {}
        for number, port in self._ports.items():
            broker = number != CONTROLLER
            listener = f"{'PLAINTEXT' if broker else 'CONTROLLER'}://127.0.0.1:{port}"
            own = {
                "node.id": number,
                "process.roles": "broker" if broker else "controller",
                "listeners": listener,
                "advertised.listeners": listener,
                "controller.quorum.voters": f"{CONTROLLER}@127.0.0.1:{self._ports[CONTROLLER]}",
            }
            home = Path(directory) / f"node-{number}"
            self._nodes[number] = Node(home, SETTINGS | REPLICATED | own)
        self.admin = AdminClient(self.connection)

    def start(self):
        for node in self._nodes.values():
            node.format()
        for node in self._nodes.values():
            if node.process.wait():
                raise RuntimeError(f"could not format {node.home}")
        recorder = None if self._archive.exists() else BROKERS[0]
        for number, node in self._nodes.items():
            option = "ArchiveClassesAtExit" if number == recorder else "SharedArchiveFile"
            node.start(f"-XX:{option}={self._archive}")
        self.until_whole()
        if recorder:
            self.create("warm-up", 3)
            self._nodes[recorder].process.terminate()
            self._nodes[recorder].process.wait(300)
            self.kill(recorder)
            self.revive()
            self.until_whole()

    def kill(self, number):
        self._nodes[number].kill()

    def revive(self):
        """Start the brokers that were killed, without waiting for them."""
        for node in self._nodes.values():
            if node.process is None:
                node.start(f"-XX:SharedArchiveFile={self._archive}")

    def until(self, condition, what):
        """Wait, asking again whenever a broker cannot answer."""

        def check():
            for node in self._nodes.values():
                if node.process and node.process.poll() is not None:
                    raise RuntimeError(f"Kafka's {node.home.name} ended of itself")
            try:
                return condition()
            except (KafkaException, KafkaError):
                return None

        return wait_for(check, what, timeout=300, pause=0.1)

    def _other_admin(self):
        """confluent-kafka cannot list transactions, and its elect_leaders raises SystemError."""
        return closing(KafkaAdminClient(bootstrap_servers=self.addresses))

    def create(self, topic, partitions):
        self.admin.create_topics([NewTopic(topic, partitions)])[topic].result()
        self.until(lambda: self._partitions(topic), f"the topic {topic}")

    def _partitions(self, topic=None):
        topics = self.admin.list_topics(topic, timeout=2).topics.values()
        return [each for found in topics for each in found.partitions.values()]

    def until_whole(self):
        """Wait until every replica is in sync, and each broker leads its share again."""

        def whole():
            if not all(map(listening, self._ports.values())):
                return False
            partitions = self._partitions()
            if any(len(each.isrs) < len(BROKERS) for each in partitions):
                return False
            if any(each.leader != each.replicas[0] for each in partitions):
                with self._other_admin() as admin:
                    admin.elect_leaders(PREFERRED, timeout_ms=3000)
                return False
            return len(self.admin.list_topics(timeout=2).brokers) == len(BROKERS)

        self.until(whole, "three replicas in sync, for every partition")

    def check_replication(self):
        """Every topic, Kafka's own included, has three replicas and needs two for a write."""
        self.until_whole()

        def ask():
            topics = self.admin.list_topics(timeout=2).topics
            found = self.admin.describe_configs([ConfigResource("topic", name) for name in topics])
            return {each.name: found[each].result()["min.insync.replicas"].value for each in found}

        needed = self.until(ask, "the topics' settings")
        assert {"__consumer_offsets", "__transaction_state"} <= needed.keys(), needed
        assert set(needed.values()) == {"2"}, f"min.insync.replicas: {needed}"

    def leader(self, topic, partition):
        def ask():
            return [p.leader for p in self._partitions(topic) if p.id == partition and p.leader > 0]

        return self.until(ask, f"a leader of {topic}")[0]

    def group_coordinator(self, group):
        def ask():
            found = self.admin.describe_consumer_groups([group], request_timeout=2)
            return found[group].result().coordinator.id

        return self.until(ask, "the group's coordinator")

    def transaction_coordinators(self):
        """By transactional id, the broker that says it has it."""
        with self._other_admin() as admin:
            listed = admin.list_transactions()
        return {each.transactional_id: number for number in listed for each in listed[number]}

    def ends(self, topic):
        """By partition, the offset after the last, open transactions included."""

        def ask():
            wanted = {
                TopicPartition(topic, each.id): OffsetSpec.latest()
                for each in self._partitions(topic)
            }
            level = IsolationLevel.READ_UNCOMMITTED
            found = self.admin.list_offsets(wanted, isolation_level=level, request_timeout=2)
            return {each.partition: future.result().offset for each, future in found.items()}

        return self.until(ask, f"the ends of {topic}")

    def close(self):
        for node in self._nodes.values():
            node.kill()
