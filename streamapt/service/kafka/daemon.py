"""The daemon's main thread: it stays in the consumer group, and starts and stops workers.

It does nothing else, because a member that is busy between polls stalls or restarts rebalances.
Its consumer only learns which partitions are its own; each worker reads with another.
"""

import gc
import logging
import time
from collections.abc import Collection
from functools import partial

from kafka import ConsumerRebalanceListener, KafkaConsumer, TopicPartition, errors
from kafka.coordinator.assignors.cooperative_sticky import CooperativeStickyAssignor
from kafka.structs import MemberState

from streamapt.service.endpoints import serve_endpoints
from streamapt.service.errors import ServiceError
from streamapt.service.kafka import clients
from streamapt.service.kafka.processor import IDLE_COMMIT_INTERVAL
from streamapt.service.kafka.settings import Settings
from streamapt.service.kafka.topics import prepare_topics
from streamapt.service.kafka.worker import Worker
from streamapt.service.keyed import warm_up
from streamapt.service.metrics import Metrics

log = logging.getLogger(__name__)

STOP_TIMEOUT = 10.0
# Polls return every second even with no broker, so a minute without one means a hung process.
HUNG_AFTER = 60.0
STALLED_AFTER = 3 * IDLE_COMMIT_INTERVAL


class Daemon:
    """Serves a topic from `run` until `stop`."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._metrics = Metrics()
        self._workers: dict[int, Worker] = {}
        self._stop_requested = False
        self._polled_at: float | None = None
        self._joined = False

    @property
    def is_serving(self) -> bool:
        """Whether it has got as far as the group. Until then it has nothing to commit."""
        return self._polled_at is not None

    def stop(self) -> None:
        """Make `run` commit, leave the group and return. Safe in a signal handler."""
        self._stop_requested = True

    def run(self) -> None:
        """Raises `ServiceError` for whatever needs the operator."""
        settings = self._settings
        with serve_endpoints(
            settings.metrics_address, self._metrics, self._health, self._readiness
        ):
            try:
                with clients.refusals_are_fatal(settings):
                    self._check_cluster()
                    warm_up(settings.monitor_options)
                    gc.freeze()  # Numba's many objects would slow every full collection.
                    self._serve()
            except errors.KafkaError as error:
                raise ServiceError(f"cannot start: {error}") from error
        log.info("stopped")

    def _check_cluster(self) -> None:
        settings = self._settings
        clients.check_connection(settings)
        topic = prepare_topics(settings)
        if topic.compacted:
            log.warning("the input topic is compacted, so a restore may replay fewer records")
        if topic.retention < 2 * settings.snapshot_interval:
            log.warning(
                "the input may be deleted before a restore replays it; lower --snapshot-interval",
                extra={"retention_seconds": topic.retention},
            )

    def _serve(self) -> None:
        settings = self._settings
        with clients.consumer(
            settings,
            group_id=settings.group,
            # Sticky, because a partition that moves has to be restored.
            partition_assignment_strategy=[CooperativeStickyAssignor],
            session_timeout_ms=round(settings.session_timeout * 1000),
            heartbeat_interval_ms=round(settings.heartbeat_interval * 1000),
            auto_offset_reset="latest",
        ) as member:
            member.subscribe([settings.topic], listener=_PauseAll(member))
            log.info("joining", extra={"group": settings.group, "topic": settings.topic})
            try:
                while not self._stop_requested:
                    self._polled_at = time.monotonic()
                    self._poll(member)
                    self._follow_assignment(member)
            finally:
                self._stop_workers()

    def _poll(self, member: KafkaConsumer) -> None:
        if is_joining := not _is_stable(member):
            clients.keep_joining(member)
        try:
            with clients.refusals_are_fatal(self._settings):
                # A join that ends between two polls is done again, and busy workers widen that gap.
                member.poll(timeout_ms=1000 if is_joining and self._workers else 200)
        except errors.KafkaError as error:
            log.warning("cannot reach the group", extra={"error": str(error)})
            time.sleep(self._settings.heartbeat_interval)

    def _follow_assignment(self, member: KafkaConsumer) -> None:
        assigned = {source.partition for source in member.assignment()}
        workers = {}
        for partition, worker in self._workers.items():
            alive = worker.is_alive()
            if worker.failure is not None:
                raise worker.failure
            if partition not in assigned and not worker.stopping.is_set():
                log.info("revoked", extra={"partition": partition})
                worker.stopping.set()
            if alive:
                workers[partition] = worker
        if stable := _is_stable(member):
            for partition in sorted(assigned - workers.keys()):
                log.info("assigned", extra={"partition": partition})
                is_owner = partial(_owns, member, TopicPartition(self._settings.topic, partition))
                workers[partition] = Worker(self._settings, partition, self._metrics, is_owner)
                workers[partition].start()
        self._workers, self._joined = workers, stable  # A new dict, as probes read the old one.

    def _stop_workers(self) -> None:
        self._joined = False
        for worker in self._workers.values():
            worker.stopping.set()
        deadline = time.monotonic() + STOP_TIMEOUT
        for partition, worker in self._workers.items():
            worker.join(max(0, deadline - time.monotonic()))
            if worker.is_alive():
                log.warning(
                    "leaving without a last commit; the next owner redoes that work",
                    extra={"partition": partition},
                )

    def _health(self) -> str | None:
        if self._polled_at is not None and time.monotonic() - self._polled_at > HUNG_AFTER:
            return "the main loop is hung"
        return None

    def _readiness(self) -> str | None:
        if not self._joined:
            return "not in the consumer group"
        for partition, worker in self._workers.items():
            if worker.status.restore_progress_ratio < 1:
                return f"restoring partition {partition}"
            if time.time() - worker.status.last_commit_timestamp_seconds > STALLED_AFTER:
                return f"partition {partition} cannot commit"
        return None


class _PauseAll(ConsumerRebalanceListener):
    """Keeps the group's consumer from fetching. It runs on the client's I/O thread."""

    def __init__(self, member: KafkaConsumer) -> None:
        self._member = member

    def on_partitions_assigned(self, assigned: Collection[TopicPartition]) -> None:
        self._member.pause(*assigned)

    def on_partitions_revoked(self, revoked: Collection[TopicPartition]) -> None:
        """The main thread sees the new assignment after its poll."""


def _is_stable(member: KafkaConsumer) -> bool:
    return member.group_metadata().state == MemberState.STABLE


def _owns(member: KafkaConsumer, source: TopicPartition) -> bool:
    return _is_stable(member) and source in member.assignment()
