"""The thread that runs one input partition."""

import logging
import math
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing

from kafka import TopicPartition, errors

from streamapt.service.engine.engine import Engine
from streamapt.service.events.aggregator import Aggregator
from streamapt.service.kafka.events import EventCheckpointer
from streamapt.service.kafka.fatal_errors import refusals_are_fatal
from streamapt.service.kafka.partition import TURN, Partition
from streamapt.service.kafka.processor import Processor
from streamapt.service.kafka.reader import Reader
from streamapt.service.kafka.recovery import Recovery, Stopped
from streamapt.service.kafka.retention import Horizon
from streamapt.service.kafka.settings import Settings
from streamapt.service.kafka.state import StateCodec
from streamapt.service.kafka.store import TopicStore
from streamapt.service.kafka.topics import Input, Topics
from streamapt.service.kafka.transaction import Transactions, fence
from streamapt.service.kafka.writer import Writer
from streamapt.service.keys.monitors import KeyedMonitors
from streamapt.service.keys.snapshots import Checkpointer
from streamapt.service.keys.state import Key, KeyState
from streamapt.service.ledger.incidents import Incidents
from streamapt.service.ledger.ledger import Ledger
from streamapt.service.ledger.progress import ByOtherKeys
from streamapt.service.metrics.collector import Metrics
from streamapt.service.paging.outbox import Outbox
from streamapt.service.paging.pager import Pager

log = logging.getLogger(__name__)

MAX_RESTORES = 8


class Shared:
    """What all the workers of a copy use. A reload replaces the `settings`."""

    def __init__(self, settings: Settings, metrics: Metrics, writer: Writer, pager: Pager) -> None:
        self.settings, self.metrics, self.writer, self.pager = settings, metrics, writer, pager
        self.reader, self.topics = Reader(settings), Topics(settings)
        # A restore has clients of its own, and holds all its snapshots. So few run at once.
        self.restores = threading.Semaphore(MAX_RESTORES)
        self.has_garbage = False
        self.incidents: dict[int, Incidents] = {}  # by partition, and used only in a worker's turn


class Worker(threading.Thread):
    """Runs a partition until `stopping` is set, starting over from its last commit on an error.

    Args:
        is_owner: Whether the group, as far as this process knows, assigns it the partition. This
            only keeps two copies from fencing each other in turn; no guarantee rests on it.

    Attributes:
        failure: The error that ended the thread, if a retry could not cure it.
        tracked: The partition's keys, once they are restored.
    """

    def __init__(self, shared: Shared, partition: int, is_owner: Callable[[], bool]) -> None:
        super().__init__(name=f"partition-{partition}", daemon=True)
        self.stopping = threading.Event()
        self.tracked: Mapping[Key, KeyState] = {}
        self.failure: Exception | None = None
        self.status = shared.metrics.open_partition(partition)
        self._shared, self._settings, self._metrics = shared, shared.settings, shared.metrics
        self._source = TopicPartition(shared.settings.topic, partition)
        self._is_owner = is_owner

    def run(self) -> None:
        try:
            while not self.stopping.is_set():
                self._attempt()
                self._shared.has_garbage = True
                # Long enough for a heartbeat to tell whether the group has moved on without us.
                self.stopping.wait(2 * self._settings.heartbeat_interval)
        except Stopped:
            pass
        except Exception as error:
            self.failure = error
        finally:
            self._metrics.close_partition(self._source.partition)
            self._shared.pager.leave(self._source.partition)
            with TURN:
                self._shared.incidents.pop(self._source.partition, None)

    def _attempt(self) -> None:
        try:
            with refusals_are_fatal(self._settings):
                self._own()
        except errors.KafkaError as error:
            if self.stopping.is_set():
                return  # The next owner was quicker than our last commit, and redoes that work.
            self.status.restore_progress_ratio = 0.0
            self._metrics.count_failure()
            log.warning(
                "going back to the last commit",
                extra={"partition": self._source.partition, "error": str(error)},
            )

    def _own(self) -> None:
        since = time.monotonic()
        with ExitStack() as held:
            with self._shared.restores:
                if self.stopping.is_set() or not self._is_owner():
                    return
                self._settings = self._shared.settings
                topic = self._shared.topics.prepared_since(since)
                partition, transactions, offset = self._restore(topic, held)
            self._shared.has_garbage = True
            feed = held.enter_context(self._shared.reader.follow(self._source, offset))
            store = TopicStore(partition, transactions)
            engine = self._engine(partition, store, offset)
            processor = Processor(partition, engine, store, feed)
            while processor.run(until=lambda: self._shared.settings is not self._settings):
                self._settings = partition.settings = self._shared.settings
                engine.reconfigure(self._monitors(topic))
                log.info("reconfigured", extra={"partition": self._source.partition})

    def _monitors(self, topic: Input) -> KeyedMonitors:
        settings = self._settings
        monitors = KeyedMonitors(
            settings.monitor_options,
            math.ceil(settings.max_keys / topic.partitions),
            settings.key_idle,
            settings.silence,
            settings.overrides,
            settings.writes_ends,
        )
        monitors.keeps_readings = settings.exposure.has_series
        return monitors

    def _engine(self, partition: Partition, store: TopicStore, offset: int) -> Engine:
        shared, checkpointer, (topic, number) = self._shared, partition.checkpointer, self._source
        aggregator = (
            checkpointer.aggregator if isinstance(checkpointer, EventCheckpointer) else None
        )
        with TURN:
            shared.incidents[number] = incidents = Incidents(number, shared.incidents)
            ledger = Ledger(checkpointer, ByOtherKeys(), incidents)
            engine = Engine(checkpointer, store, ledger, aggregator, TURN)
            engine.sinks += self._metrics.sinks(self.status)
            engine.sinks.append(Outbox(shared.pager, number, checkpointer, topic))
            engine.resume(offset)
        return engine

    def _restore(self, topic: Input, held: ExitStack) -> tuple[Partition, Transactions, int]:
        settings, source, started = self._settings, self._source, time.monotonic()
        self._metrics.input_partitions = topic.partitions
        monitors = self._monitors(topic)
        if settings.every is None:
            checkpointer = Checkpointer(monitors)
        else:
            checkpointer = EventCheckpointer(
                monitors, Aggregator(settings.every, monitors.max_keys, settings.key_idle)
            )
        transactions = held.enter_context(fence(self._shared.writer, settings, source))
        partition = Partition(
            settings=settings,
            source=source,
            topic_id=topic.id,
            checkpointer=held.enter_context(closing(checkpointer)),
            horizon=Horizon(topic.retention),
            codec=StateCodec(),
            status=self.status,
            stopping=self.stopping,
        )
        offset = Recovery(partition, self._metrics).run()
        self.tracked = monitors.tracked
        log.info(
            "restored",
            extra={
                "partition": source.partition,
                "offset": offset,
                "keys": len(monitors),
                "seconds": round(time.monotonic() - started, 3),
            },
        )
        return partition, transactions, offset
