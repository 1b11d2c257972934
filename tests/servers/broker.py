"""One Apache Kafka node on loopback. `python -m tests.servers.broker` runs it until Ctrl-C."""

import argparse
import hashlib
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from kafka import KafkaAdminClient

from tests.servers.processes import free_ports, listening, wait_for

POM = Path(__file__).with_name("pom.xml")
USER, PASSWORD = "streamreg", "correct-horse-battery"
SCOPE = "kafka"

SETTINGS = {
    "process.roles": "broker,controller",
    "node.id": 1,
    "controller.listener.names": "CONTROLLER",
    "inter.broker.listener.name": "PLAINTEXT",
    "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,"
    "SSL:SSL,SASL_SSL:SASL_SSL,OAUTH:SASL_PLAINTEXT",
    "offsets.topic.replication.factor": 1,
    "offsets.topic.num.partitions": 1,
    "transaction.state.log.replication.factor": 1,
    "transaction.state.log.min.isr": 1,
    "transaction.state.log.num.partitions": 1,
    "log.cleaner.dedupe.buffer.size": 8 << 20,
    "transaction.max.timeout.ms": 100_000,  # Within reach of kafka.session_timeout.
    # The rest shortens waits that would otherwise make up most of a test.
    "group.initial.rebalance.delay.ms": 0,
    "group.min.session.timeout.ms": 1000,
    "transaction.abort.timed.out.transaction.cleanup.interval.ms": 500,
    "log.cleaner.backoff.ms": 500,
    "broker.heartbeat.interval.ms": 500,
    "broker.session.timeout.ms": 4000,
}


def fetch_jars(pom=POM):
    """The broker's jars, fetched by Maven on first use into the user's cache."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "streamreg"
    jars = cache / f"kafka-{hashlib.sha256(pom.read_bytes()).hexdigest()[:12]}"
    if not jars.is_dir():
        cache.mkdir(parents=True, exist_ok=True)
        partial = tempfile.mkdtemp(dir=cache)
        goal = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies"
        command = ["mvn", "-q", "-B", "-f", pom, goal, f"-DoutputDirectory={partial}"]
        subprocess.run(command, check=True)
        os.rename(partial, jars)
    return jars


class Broker:
    """With `secure`, it also listens for mutual TLS, for SASL over TLS, and for OAUTHBEARER.

    That one takes unsigned JWTs with the scope `SCOPE`, and ends a session when its token expires.
    """

    def __init__(self, directory, port=None, secure=False, optimized=False):
        self.directory = Path(directory)
        free, controller, tls, sasl, oauth = free_ports(5)
        self.port = port or free
        self.address = f"127.0.0.1:{self.port}"
        self.tls_address, self.sasl_address = f"127.0.0.1:{tls}", f"127.0.0.1:{sasl}"
        self.oauth_address = f"127.0.0.1:{oauth}"
        self.certificate, self.key = self.directory / "cert.pem", self.directory / "key.pem"
        self._process = None
        self._java = ["java", "-cp", f"{fetch_jars()}/*", "-XX:+UseSerialGC"]
        self._java += ["-Xmx1g"] if optimized else ["-Xmx400m", "-XX:TieredStopAtLevel=1"]
        self._java += ["-Dorg.slf4j.simpleLogger.defaultLogLevel=warn"]

        listeners = f"PLAINTEXT://{self.address}"
        if secure:
            listeners += f",SSL://{self.tls_address},SASL_SSL://{self.sasl_address}"
            listeners += f",OAUTH://{self.oauth_address}"
        settings = SETTINGS | {
            "listeners": f"{listeners},CONTROLLER://127.0.0.1:{controller}",
            "advertised.listeners": listeners,
            "controller.quorum.voters": f"1@127.0.0.1:{controller}",
            "log.dirs": self.directory / "data",
        }
        settings |= self._security() if secure else {}
        self._properties = self.directory / "server.properties"
        self._properties.write_text("".join(f"{k}={v}\n" for k, v in settings.items()))
        command = ["kafka.tools.StorageTool", "format", "-t", "c3RyZWFtcmVnLWxvY2FsMA"]
        command += ["-c", self._properties]
        command += ["--add-scram", f"SCRAM-SHA-512=[name={USER},password={PASSWORD}]"] * secure
        subprocess.run([*self._java, *command], check=True, capture_output=True)

    def _security(self):
        """One self-signed certificate serves as the authority, the server's and the client's."""
        command = "openssl req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=streamreg-test"
        command += " -addext subjectAltName=IP:127.0.0.1"
        files = ["-keyout", self.key, "-out", self.certificate]
        subprocess.run([*command.split(), *files], check=True, capture_output=True)
        store = self.directory / "store.pem"
        store.write_text(self.key.read_text() + self.certificate.read_text())
        modules = "org.apache.kafka.common.security"
        return {
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": store,
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": self.certificate,
            "listener.name.ssl.ssl.client.auth": "required",
            "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-512",
            "listener.name.sasl_ssl.plain.sasl.jaas.config": f"{modules}.plain.PlainLoginModule"
            f' required user_{USER}="{PASSWORD}";',
            "listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config": f"{modules}.scram"
            ".ScramLoginModule required;",
            "listener.name.oauth.sasl.enabled.mechanisms": "OAUTHBEARER",
            "listener.name.oauth.oauthbearer.connections.max.reauth.ms": 3_600_000,
            "listener.name.oauth.oauthbearer.sasl.jaas.config": f"{modules}.oauthbearer"
            '.OAuthBearerLoginModule required unsecuredLoginStringClaim_sub="broker"'
            f' unsecuredValidatorRequiredScope="{SCOPE}";',
        }

    def start(self):
        log = self.directory / "broker.log"
        with log.open("ab") as output:
            command = [*self._java, "kafka.Kafka", self._properties]
            self._process = subprocess.Popen(command, stdout=output, stderr=output)

        def up():
            if self._process.poll() is not None:
                raise RuntimeError(f"Kafka did not start:\n{log.read_text()[-3000:]}")
            return listening(self.port)

        wait_for(up, "Kafka to listen")
        KafkaAdminClient(bootstrap_servers=self.address, reconnect_backoff_max_ms=200).close()

    def kill(self):
        if self._process:
            self._process.kill()
            self._process.wait()

    def __enter__(self):
        try:
            self.start()
        except BaseException:
            self.kill()
            raise
        return self

    def __exit__(self, *_):
        self.kill()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--port", type=int, default=9092)
    parser.add_argument("--topic", default="metrics", help="made with four partitions")
    arguments = parser.parse_args()
    if not (shutil.which("java") and shutil.which("mvn")):
        sys.exit("The local broker needs Java 17 or later, and Maven.")
    if listening(arguments.port):
        sys.exit(f"Port {arguments.port} is in use: try `make kafka KAFKA_PORT=19092`.")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with tempfile.TemporaryDirectory() as home, Broker(home, arguments.port) as broker:
            admin = KafkaAdminClient(bootstrap_servers=broker.address)
            admin.create_topics({arguments.topic: {"num_partitions": 4}})
            admin.close()
            print(f"Kafka is at {broker.address}, with the topic {arguments.topic!r}.")
            print("Ctrl-C stops it and deletes its data.", flush=True)
            while listening(broker.port):
                time.sleep(5)
    except KeyboardInterrupt:
        pass


if __name__ == "__main__":
    main()
