"""The thread that runs one input partition."""

import gc
import logging
import math
import threading
import time
from collections.abc import Callable
from contextlib import closing

from kafka import TopicPartition, errors

from streamapt.service.kafka import clients
from streamapt.service.kafka.partition import Partition
from streamapt.service.kafka.processor import Processor
from streamapt.service.kafka.recovery import Recovery, Stopped
from streamapt.service.kafka.settings import Settings
from streamapt.service.kafka.state import StateCodec
from streamapt.service.kafka.topics import prepare_topics
from streamapt.service.kafka.transaction import fence
from streamapt.service.keyed import KeyedMonitors
from streamapt.service.ledger import Ledger
from streamapt.service.metrics import Metrics

log = logging.getLogger(__name__)


class Worker(threading.Thread):
    """Runs a partition until `stopping` is set, starting over from its last commit on an error.

    Args:
        is_owner: Whether the group, as far as this process knows, assigns it the partition. This
            only keeps two copies from fencing each other in turn; no guarantee rests on it.

    Attributes:
        failure: The error that ended the thread, if a retry could not cure it.
    """

    def __init__(
        self, settings: Settings, partition: int, metrics: Metrics, is_owner: Callable[[], bool]
    ) -> None:
        super().__init__(name=f"partition-{partition}", daemon=True)
        self.stopping = threading.Event()
        self.failure: Exception | None = None
        self.status = metrics.open_partition(partition)
        self._settings, self._metrics, self._is_owner = settings, metrics, is_owner
        self._source = TopicPartition(settings.topic, partition)

    def run(self) -> None:
        try:
            while not self.stopping.is_set():
                if self._is_owner():
                    self._attempt()
                    gc.collect()  # The client leaves the sockets of failed connections to it.
                # Long enough for a heartbeat to tell whether the group has moved on without us.
                self.stopping.wait(2 * self._settings.heartbeat_interval)
        except Stopped:
            pass
        except Exception as error:
            self.failure = error
        finally:
            self._metrics.close_partition(self._source.partition)

    def _attempt(self) -> None:
        try:
            with clients.refusals_are_fatal(self._settings):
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
        settings, source, started = self._settings, self._source, time.monotonic()
        topic = prepare_topics(settings)
        max_keys = math.ceil(settings.max_keys / topic.partitions)
        monitors = KeyedMonitors(settings.monitor_options, max_keys, settings.key_idle)
        with (
            fence(settings, source) as transactions,
            clients.consumer(settings) as consumer,
            closing(Ledger(monitors)) as ledger,
        ):
            consumer.assign([source])
            partition = Partition(
                settings=settings,
                source=source,
                topic_id=topic.id,
                consumer=consumer,
                ledger=ledger,
                codec=StateCodec(),
                status=self.status,
                stopping=self.stopping,
            )
            offset = Recovery(partition).run()
            log.info(
                "restored",
                extra={
                    "partition": source.partition,
                    "offset": offset,
                    "keys": len(monitors),
                    "seconds": round(time.monotonic() - started, 3),
                },
            )
            Processor(partition, transactions, self._metrics, offset).run()
