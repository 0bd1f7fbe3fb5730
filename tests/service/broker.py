"""A real Apache Kafka on loopback, in KRaft mode, with its jars fetched by Maven.

`python -m tests.service.broker` runs one until it is interrupted.
"""

import argparse
import base64
import hashlib
import shutil
import signal
import subprocess
import sys
import tempfile
import uuid
from contextlib import closing, suppress
from pathlib import Path
from typing import Self

from kafka import KafkaAdminClient, errors

from tests.service.processes import free_port, wait_for

POM = Path(__file__).with_name("pom.xml")
TOOLS = {"java": "Java", "keytool": "Java's keytool", "mvn": "Maven"}
USER, PASSWORD = "watcher", "correct-horse-battery"

_JVM = ["-Xmx768m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1"]
_PROPERTIES = """
process.roles={roles}
node.id={id}
log.dirs={data}
listeners={listeners}
advertised.listeners={listeners}
controller.listener.names=CONTROLLER
controller.quorum.bootstrap.servers={controller}
listener.security.protocol.map=PLAINTEXT:PLAINTEXT,SASL_SSL:SASL_SSL,CONTROLLER:PLAINTEXT

sasl.enabled.mechanisms=SCRAM-SHA-512
listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config=\
org.apache.kafka.common.security.scram.ScramLoginModule required;
ssl.keystore.type=PKCS12
ssl.keystore.location={keystore}
ssl.keystore.password=keystore

offsets.topic.num.partitions=1
offsets.topic.replication.factor={replicas}
transaction.state.log.num.partitions=1
transaction.state.log.replication.factor={replicas}
transaction.state.log.min.isr=1
share.coordinator.state.topic.replication.factor=1
share.coordinator.state.topic.min.isr=1

group.initial.rebalance.delay.ms=0
group.min.session.timeout.ms=1000
log.cleaner.backoff.ms=500
log.cleaner.dedupe.buffer.size=16777216
"""


def missing_tools() -> list[str]:
    return [name for command, name in TOOLS.items() if shutil.which(command) is None]


def fetch_jars() -> Path:
    """The broker's jars, fetched once for each version of the POM."""
    digest = hashlib.sha256(POM.read_bytes()).hexdigest()[:12]
    jars = POM.parents[2] / "build" / f"kafka-{digest}"
    if not jars.exists():
        jars.parent.mkdir(exist_ok=True)
        partial = Path(tempfile.mkdtemp(dir=jars.parent))
        goal = ["dependency:copy-dependencies", "-DincludeScope=runtime"]
        _run("mvn", "--batch-mode", "--quiet", "-f", POM, *goal, f"-DoutputDirectory={partial}")
        partial.rename(jars)
    return jars


class Broker:
    """Listens in plain text at `address`, and with SCRAM over TLS at `secure_address`.

    It is a cluster of its own, unless it is to be the second broker `beside` another.
    `replicas` is the replication factor of Kafka's own topics.
    """

    def __init__(
        self,
        directory: Path,
        port: int | None = None,
        beside: "Broker | None" = None,
        replicas: int = 1,
    ) -> None:
        self.id = 2 if beside else 1
        self._cluster = beside._cluster if beside else _cluster_id()
        self._controller = beside._controller if beside else f"127.0.0.1:{free_port()}"
        self.address = f"127.0.0.1:{port or free_port()}"
        self.secure_address = f"127.0.0.1:{free_port()}"
        self.certificate = directory / "broker.pem"
        self._log = directory / "broker.log"
        self._properties = directory / "server.properties"
        self._java = ["java", *_JVM, "-cp", f"{fetch_jars()}/*"]

        keystore = directory / "keystore.p12"
        store = ["-keystore", keystore, "-storepass", "keystore", "-alias", "broker"]
        subject = ["-dname", "CN=broker", "-ext", "SAN=ip:127.0.0.1", "-keyalg", "EC"]
        _run("keytool", "-genkeypair", *store, *subject)
        _run("keytool", "-exportcert", *store, "-rfc", "-file", self.certificate)
        listeners = f"PLAINTEXT://{self.address},SASL_SSL://{self.secure_address}"
        self._properties.write_text(
            _PROPERTIES.format(
                id=self.id,
                replicas=replicas,
                roles="broker" if beside else "broker,controller",
                listeners=listeners if beside else f"{listeners},CONTROLLER://{self._controller}",
                controller=self._controller,
                data=directory / "data",
                keystore=keystore,
            )
        )
        scram = f"SCRAM-SHA-512=[name={USER},password={PASSWORD}]"
        _run(
            *self._java,
            *("kafka.tools.StorageTool", "format", f"--cluster-id={self._cluster}"),
            *([] if beside else ["--standalone", "--add-scram", scram]),
            *("--config", self._properties),
        )

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self.process.kill()
        self.process.wait()

    def start(self) -> None:
        with self._log.open("a") as log:
            command = [*self._java, "kafka.Kafka", self._properties]
            self.process = subprocess.Popen(command, stdout=log, stderr=log)
        try:
            wait_for(self._is_ready, "the broker", interval=0.3)
        except BaseException:
            self.process.kill()
            raise

    def stop(self) -> None:
        self.process.terminate()
        self.process.wait()

    def admin(self, **config: object) -> closing[KafkaAdminClient]:
        return closing(KafkaAdminClient(bootstrap_servers=self.address, **config))

    def _is_ready(self) -> bool:
        if self.process.poll() is not None:
            raise RuntimeError(f"the broker has exited:\n{self._log.read_text()[-3000:]}")
        try:
            with self.admin(bootstrap_timeout_ms=2000):
                return True
        except errors.KafkaError:
            return False


def _cluster_id() -> str:
    return base64.urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")


def _run(*command: str | Path) -> None:
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{command[0]} failed:\n{done.stdout}{done.stderr}")


def main() -> None:
    parser = argparse.ArgumentParser(description="Run a throwaway Kafka broker on loopback.")
    parser.add_argument("--port", type=int, default=9092)
    port = parser.parse_args().port
    if missing := missing_tools():
        sys.exit(f"The broker needs {', '.join(missing)}.")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with tempfile.TemporaryDirectory() as directory, Broker(Path(directory), port) as broker:
        print(f"Kafka is at {broker.address}. Ctrl-C stops it and deletes its data.", flush=True)
        with suppress(KeyboardInterrupt):
            broker.process.wait()


if __name__ == "__main__":
    main()
