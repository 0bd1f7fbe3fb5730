"""A topic of metrics with a daily cycle, whose daemon has watched every key for weeks."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import orjson

from benchmarks.streams import DAY, STEP
from streamapt.service.kafka.state import Checkpoint, StateCodec
from streamapt.service.kafka.topics import prepare_topics
from streamapt.service.keys.monitors import KeyedMonitors
from streamapt.service.keys.snapshots import Checkpointer
from tests.service.broker import Broker, Cluster
from tests.service.deployment import Copy, Deployment

PARTITIONS = 4
FEATURE = "latency_ms"
# The keys start as copies of this many monitors. They are two to three weeks old, so that they do
# not all refit at once.
ORIGINALS = 100
_WEEK = int(7 * DAY / STEP)
_START = 1_700_000_000
_PRODUCER = {"batch_size": 1 << 18, "linger_ms": 200, "metrics_enabled": False}
# With nothing compacted, the state topic grows by just what is written to it.
_NO_COMPACTION = "log.cleaner.min.compaction.lag.ms=86400000\n"
_PATIENCE = 1800

rng = np.random.default_rng(0)


def values_at(times: np.ndarray) -> np.ndarray:
    return 40 + 10 * np.sin(2 * np.pi * times / DAY) + rng.normal(size=len(times))


@cache
def stored_original(number: int) -> tuple[bytes, bytes]:
    """The entry and the notes that a daemon stores of a key that it has seen up to `_START`."""
    times = _START + STEP * np.arange(-2 * _WEEK - number * _WEEK // ORIGINALS, 0)
    checkpointer = Checkpointer(KeyedMonitors())
    checkpointer.learn(0, "key", [FEATURE], times, values_at(times)[:, np.newaxis])
    checkpointer.take_snapshots(0, max_age=0)
    writes = checkpointer.take_writes()
    return writes["key"], writes["key",]


def wait(copies: Sequence[Copy], condition: Callable[[], object]) -> None:
    """It looks once a second, so that scrapes are no load of their own."""
    for _ in range(_PATIENCE):
        if condition():
            return
        if exited := [copy.log for copy in copies if copy.process.poll() is not None]:
            raise RuntimeError(f"the daemon has exited:\n{exited[0]}")
        time.sleep(1)
    raise TimeoutError(f"gave up waiting:\n{copies[-1].log}")


class Fleet:
    """`n_keys` hosts with one feature, which report every five minutes.

    Attributes:
        step: That of the next reports.
    """

    def __init__(self, deployment: Deployment, n_keys: int) -> None:
        self.deployment, self.n_keys, self.step = deployment, n_keys, 0

    def seed(self) -> None:
        """Fill the state topic as a daemon would have, with its own checkpointer and codec."""
        settings = self.deployment.settings()
        whose = {"group": settings.group, "topic": settings.topic}
        checkpoint = Checkpoint(
            **whose, topic_id=prepare_topics(settings).id, emitted=0, replay_from=0
        )
        with self.deployment.producer(**_PRODUCER) as producer:
            for partition in range(PARTITIONS):
                writes = {}
                for key in range(partition, self.n_keys, PARTITIONS):
                    name = f"host-{key}"
                    writes[name], writes[name,] = stored_original(key % ORIGINALS)
                for n, (name, value) in enumerate(StateCodec().encode(checkpoint, writes)):
                    producer.send(settings.state_topic, value, name, partition=partition)
                    if n % 2000 == 0:
                        producer.flush()  # Nothing else bounds its memory.

    def start(self, *options: str) -> Copy:
        """Another copy, once the partitions are shared out evenly and running."""
        copies = self.deployment.copies
        self.deployment.start(f"--max-keys={2 * self.n_keys}", *options)
        share = [1] * (PARTITIONS // len(copies))
        wait(copies, lambda: all(_running(copy) == share for copy in copies))
        assert sum(sum(copy.metric("keys").values()) for copy in copies) == self.n_keys
        return copies[-1]

    def report(self, producer, keys: Sequence[int], value: float | None = None) -> None:
        """Send these keys' records of the present step: ordinary ones, unless there is a value."""
        now = _START + int(STEP) * self.step
        for key, usual in zip(keys, values_at(np.full(len(keys), now)).tolist(), strict=True):
            payload = orjson.dumps({"ts": now, FEATURE: value or usual})
            name = b"host-%d" % key
            producer.send(self.deployment.topic, payload, name, partition=key % PARTITIONS)

    def rate(self, n_records: int) -> float:
        """Records per second of the running copies on a backlog, until their last commit.

        It is sent in one transaction, so that it appears at once and its producer takes no CPU.
        """
        copies = self.deployment.copies
        target = _scored(copies) + n_records
        transactional = {"transactional_id": "fleet", "transaction_timeout_ms": 900_000}
        with self.deployment.producer(**_PRODUCER, **transactional) as producer:
            producer.init_transactions()
            producer.begin_transaction()
            for _ in range(n_records // self.n_keys):
                self.report(producer, range(self.n_keys))
                self.step += 1
            producer.flush()
            started = time.time()
            producer.commit_transaction()
        wait(copies, lambda: _scored(copies) == target)
        ends = [max(copy.metric("last_record_timestamp_seconds").values()) for copy in copies]
        return n_records / (max(ends) - started)


@contextmanager
def mature_fleet(n_keys: int) -> Iterator[Fleet]:
    """On a broker of its own, whose data is deleted afterwards."""
    with TemporaryDirectory() as name:
        cluster = Cluster(Path(name), properties=_NO_COMPACTION)
        with (
            Broker(Path(name), cluster=cluster) as broker,
            closing(Deployment(broker, Path(name), PARTITIONS)) as deployment,
        ):
            fleet = Fleet(deployment, n_keys)
            fleet.seed()
            yield fleet


def _running(copy: Copy) -> list[float]:
    return list(copy.metric("restore_progress_ratio").values())


def _scored(copies: Sequence[Copy]) -> float:
    return sum(copy.metric("records_total")["scored"] for copy in copies)
