"""Steady load for `benchmarks.faults`, and what comes of it, both through librdkafka."""

import random
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from typing import Any

import orjson
from confluent_kafka import OFFSET_BEGINNING, Consumer, Producer, TopicPartition

from tests.service.deployment import Deployment
from tests.service.processes import PATIENCE
from tests.service.streams import Keyed

PARTITIONS, KEYS = 3, 90
STEP_SECONDS = 0.25
# So each key has a spike in 150 records, which is far enough apart for each to be an episode.
STEPS_PER_SPIKE = 5
HISTORY_STEPS = 1000


class Traffic:
    """Each step has a record of every key and a piece of junk; some, a spike in each partition.

    Attributes:
        delays: For each alert as it is read: its partition, when its record was sent, and the
            seconds that it took.
        replay_from: For each partition, the first offset that its latest checkpoint needs.
    """

    def __init__(self, deployment: Deployment, brokers: str, seed: int) -> None:
        self._deployment, self._seed = deployment, seed
        self._client = {"bootstrap.servers": brokers, "log_level": 0}
        self._sent_at: list[float] = []
        self.alerts: list[dict[str, Any]] = []
        self.dead_letters: list[bytes] = []
        self.delays: list[tuple[int, float, float]] = []
        self.replay_from: dict[int, int] = {}

    @property
    def steps(self) -> int:
        return len(self._sent_at)

    def records(self) -> Iterator[Keyed]:
        """All that has been sent, made again from the seed."""
        for step in range(self.steps):
            yield from self._step(step)

    def flows_since(self, moment: float) -> bool:
        """Whether each partition has delivered an alert on a record sent after `moment`."""
        return len({partition for partition, sent, _ in self.delays if sent > moment}) == PARTITIONS

    @contextmanager
    def producing(self) -> Iterator[None]:
        with _in_background(self._produce):
            yield

    @contextmanager
    def listening(self) -> Iterator[None]:
        """When the block ends, all that is committed by then has been read."""
        with _in_background(self._listen):
            yield

    def fence(self, partition: int) -> None:
        """Take the partition's transactional id, which makes its owner restore it."""
        name = f"{self._deployment.group}:{self._deployment.topic}:{partition}"
        Producer(self._client | {"transactional.id": name}).init_transactions(PATIENCE)

    def _step(self, step: int) -> Iterator[Keyed]:
        rng = random.Random(f"{self._seed}/{step}")
        spikes, since_spike = divmod(step - HISTORY_STEPS, STEPS_PER_SPIKE)
        rounds, turn = divmod(spikes, KEYS // PARTITIONS)
        for key in range(KEYS):
            load = rng.gauss()
            if rounds >= 0 and not since_spike and key // PARTITIONS == turn:
                load += 1e3 * 2.0**rounds  # Each dwarfs the last, so that none becomes routine.
            host = f"host-{key}"  # A bare number would be watched as a feature.
            yield host, {"host": host, "ts": 1_700_000_000 + 60 * step, "load": load}

    def _produce(self, done: threading.Event) -> None:
        failures = []
        producer = Producer(
            self._client | {"enable.idempotence": True, "message.timeout.ms": 1000 * PATIENCE},
            on_delivery=lambda error, _: error and failures.append(error),
        )
        topic = self._deployment.topic
        while not done.wait(STEP_SECONDS if self.steps >= HISTORY_STEPS else 0):
            step = self.steps
            self._sent_at.append(time.monotonic())
            for key, payload in self._step(step):
                producer.produce(topic, orjson.dumps(payload), key, partition_of(key))
            producer.produce(topic, junk(step), partition=step % PARTITIONS)
            while len(producer) > 50_000:
                producer.poll(0.1)
            producer.poll(0)
        if producer.flush(PATIENCE) or failures:
            raise RuntimeError(f"the load was not all delivered: {failures[:1]}")

    def _listen(self, done: threading.Event) -> None:
        deployment = self._deployment
        outputs = [
            TopicPartition(deployment.alerts_topic, 0, OFFSET_BEGINNING),
            TopicPartition(deployment.dead_letter_topic, 0, OFFSET_BEGINNING),
            *(TopicPartition(deployment.state_topic, n, 0) for n in range(PARTITIONS)),
        ]
        config = {
            "group.id": "listener",
            "enable.auto.commit": False,
            "enable.partition.eof": True,
            "isolation.level": "read_committed",
        }
        with closing(Consumer(self._client | config)) as consumer:
            consumer.assign(outputs)
            reached: dict[str, int] = {}

            def read() -> None:
                if (message := consumer.poll(0.1)) is None:
                    return
                if message.error() is None:
                    self._take(message)
                elif message.error().name() == "_PARTITION_EOF":
                    reached[message.topic()] = message.offset()

            while not done.is_set():
                read()
            for output in outputs[:2]:
                _, end = consumer.get_watermark_offsets(output, PATIENCE)
                while reached.get(output.topic, 0) < end:
                    read()

    def _take(self, message: Any) -> None:
        if message.topic() == self._deployment.alerts_topic:
            self.alerts.append(alert := orjson.loads(message.value()))
            sent = self._sent_at[alert["index"]]
            if alert["kind"] == "point" and alert["index"] >= HISTORY_STEPS:
                self.delays.append((partition_of(alert["key"]), sent, time.monotonic() - sent))
        elif message.topic() == self._deployment.dead_letter_topic:
            self.dead_letters.append(message.value())
        elif message.key() == b"checkpoint":
            self.replay_from[message.partition()] = orjson.loads(message.value())["replay_from"]


def partition_of(host: str) -> int:
    return int(host.removeprefix("host-")) % PARTITIONS


def junk(step: int) -> bytes:
    return b"junk %d" % step


@contextmanager
def _in_background(work: Any) -> Iterator[None]:
    done = threading.Event()
    with ThreadPoolExecutor(1) as pool:
        outcome = pool.submit(work, done)
        try:
            yield
        finally:
            done.set()
            outcome.result()
