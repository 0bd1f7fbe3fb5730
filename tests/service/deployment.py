"""An input topic on a real broker, and real copies of the daemon that serve it."""

import json
import os
import signal
import subprocess
import sys
import time
import uuid
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from kafka import KafkaConsumer, KafkaProducer, TopicPartition
from kafka.consumer.fetcher import ConsumerRecord

from streamapt.cli.serve import serve, settings_from
from streamapt.service.kafka.settings import Settings
from tests.service.broker import Broker
from tests.service.forks import Fork
from tests.service.processes import PATIENCE, free_port, get, samples, wait_for

STREAMAPT = [sys.executable, "-m", "streamapt"]


class Copy:
    """One process of `streamapt serve` or `watch`, with its alerts, if it prints any.

    Attributes:
        is_forked: Whether copies start as a `Fork`, and not by the command.
    """

    is_forked = False

    def __init__(
        self, name: str, arguments: list[str], log: Path, env: dict[str, str], port: int = 0
    ) -> None:
        self.port = port or free_port()
        self._log = log
        arguments, env = [name, f"--metrics-port={self.port}", *arguments], os.environ | env
        if self.is_forked:
            self.process = Fork(arguments, log.with_suffix(".out"), log, env)
            return
        with log.open("w") as file, log.with_suffix(".out").open("w") as out:
            self.process = subprocess.Popen(
                [*STREAMAPT, *arguments], stdout=out, stderr=file, env=env
            )

    @property
    def log(self) -> str:
        return self._log.read_text()

    @property
    def printed(self) -> list[dict[str, Any]]:
        return list(map(json.loads, self._log.with_suffix(".out").read_text().splitlines()))

    def events(self, message: str) -> list[dict[str, Any]]:
        lines = map(json.loads, self.log.split("\n")[:-1])
        return [line for line in lines if line["message"] == message]

    def metric(self, name: str) -> dict[str, float]:
        return samples(get(self.port, "/metrics")[1], f"streamapt_{name}")

    def wait_for(self, condition: Callable[[], object], what: str) -> None:
        def holds() -> object:
            assert self.process.poll() is None, f"the daemon has exited:\n{self.log}"
            return condition()

        wait_for(holds, what)

    def wait_until_running(self, partitions: int) -> "Copy":
        """Until it is ready, with just so many partitions."""
        self.wait_for(
            lambda: (
                get(self.port, "/readyz")[0] == 200
                and list(self.metric("restore_progress_ratio").values()) == [1] * partitions
            ),
            f"{partitions} partitions to run",
        )
        return self

    def reload(self) -> bool:
        """Send SIGHUP, and return whether it took the options."""
        before = self.metric("config_reloads_total")
        self.process.send_signal(signal.SIGHUP)
        self.wait_for(lambda: self.metric("config_reloads_total") != before, "the reload")
        return bool(self.metric("config_last_reload_successful")[""])

    def terminate(self) -> None:
        self.process.terminate()
        assert self.process.wait(PATIENCE) == 0, self.log

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def error(self) -> str:
        """The one message with which it exits."""
        assert self.process.wait(PATIENCE) == 1, self.log
        messages = [line for line in self.log.splitlines() if not line.startswith("{")]
        assert len(messages) == 1, self.log
        return messages[0]


class Deployment:
    def __init__(
        self,
        broker: Broker,
        directory: Path,
        partitions: int,
        on: Sequence[Broker] = (),
        **config: str,
    ) -> None:
        self.broker, self.partitions, self._directory = broker, partitions, directory
        self.topic = f"input-{uuid.uuid4().hex[:8]}"
        self.group = f"group-{uuid.uuid4().hex[:8]}"
        self.alerts_topic = f"{self.topic}-alerts"
        self.state_topic = f"{self.group}-{self.topic}-state"
        self.dead_letter_topic = f"{self.group}-{self.topic}-dead-letters"
        self.copies: list[Copy] = []
        self.create_topic(self.topic, partitions, config, on)

    def close(self) -> None:
        for copy in self.copies:
            copy.kill()

    def create_topic(
        self, name: str, partitions: int, config: dict[str, str], on: Sequence[Broker] = ()
    ) -> None:
        """With a replica `on` each of these brokers, or else on the deployment's own."""
        replicas = [broker.id for broker in on or [self.broker]]
        assignments = dict.fromkeys(range(partitions), replicas)
        with self.broker.admin() as admin:
            request = {name: {"assignments": assignments, "configs": config}}
            admin.create_topics(request, wait_for_metadata=True)

    def arguments(self, brokers: str | None = None) -> list[str]:
        return [
            f"--brokers={brokers or self.broker.address}",
            f"--topic={self.topic}",
            f"--alerts-topic={self.alerts_topic}",
            f"--group={self.group}",
        ]

    def settings(self, *options: str, brokers: str | None = None) -> Settings:
        """For parts of the daemon that are to run in this process."""
        return settings_from(
            serve.make_context("serve", [*self.arguments(brokers), *options]).params
        )

    def start(self, *options: str, brokers: str | None = None, **env: str) -> Copy:
        arguments = [*self.arguments(brokers), *options]
        log = self._directory / f"{self.group}-{len(self.copies)}.log"
        self.copies.append(Copy("serve", arguments, log, env))
        return self.copies[-1]

    def consume(self, *options: str, **connection: str) -> Copy:
        """Start a copy, and wait until it has committed all the input."""
        copy = self.start("--session-timeout=3", *options, **connection)
        self.wait_until_consumed(copy)
        return copy

    def producer(self, **config: Any) -> closing[KafkaProducer]:
        config = {"linger_ms": 20, "reconnect_backoff_max_ms": 1000, **config}
        return closing(KafkaProducer(bootstrap_servers=self.broker.address, **config))

    def send(
        self, messages: Iterable[tuple[str | None, Any]], age: float = 0, **config: Any
    ) -> None:
        """Produce keys and payloads, as JSON unless a payload is bytes or None.

        Their timestamps are `age` seconds in the past.
        """
        stamp = round(1000 * (time.time() - age))
        with self.producer(**config) as producer:
            sent = [
                producer.send(self.topic, encode(payload), key and key.encode(), timestamp_ms=stamp)
                for key, payload in messages
            ]
            for future in sent:
                future.get(PATIENCE)

    def consumer(self, **config: Any) -> closing[KafkaConsumer]:
        return closing(
            KafkaConsumer(
                bootstrap_servers=self.broker.address,
                enable_auto_commit=False,
                allow_auto_create_topics=False,
                auto_offset_reset="earliest",
                fetch_max_wait_ms=50,
                **config,
            )
        )

    def wait_until_consumed(self, copy: Copy) -> None:
        """Until the group's offsets, as any lag tool sees them, are at the end of the input."""
        sources = [TopicPartition(self.topic, n) for n in range(self.partitions)]
        with self.consumer(group_id=self.group, isolation_level="read_committed") as consumer:
            ends = consumer.end_offsets(sources)
            copy.wait_for(
                lambda: all((consumer.committed(tp) or 0) >= end for tp, end in ends.items()),
                "the input to be consumed",
            )

    def read(self, topic: str) -> list[ConsumerRecord]:
        """All that is committed to a topic, once the transactions now open have ended."""
        with self.consumer() as consumer:
            partitions = [TopicPartition(topic, n) for n in consumer.partitions_for_topic(topic)]
            ends = consumer.end_offsets(partitions)
        messages = []
        with self.consumer(isolation_level="read_committed") as consumer:
            consumer.assign(partitions)

            def is_at_end() -> bool:
                for batch in consumer.poll(timeout_ms=50, max_records=5000).values():
                    messages.extend(batch)
                return all(consumer.position(tp) >= end for tp, end in ends.items())

            wait_for(is_at_end, f"the end of {topic}", interval=0)
        return messages

    def checkpoint(self) -> dict[str, Any]:
        """The latest of a deployment with one partition."""
        return json.loads({m.key: m.value for m in self.read(self.state_topic)}[b"checkpoint"])

    def alerts(self) -> list[dict[str, Any]]:
        return by_key(json.loads(message.value) for message in self.read(self.alerts_topic))


def encode(payload: Any) -> bytes | None:
    return payload if payload is None or type(payload) is bytes else json.dumps(payload).encode()


def by_key(alerts: Iterable[dict[str, Any]]) -> list[dict[str, Any]]:
    """Grouped by key. Each key's alerts keep their order, and any repeats."""
    return sorted(alerts, key=lambda alert: alert["key"] or "")
