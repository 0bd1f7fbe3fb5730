"""The daemon's main thread: it stays in the consumer group, and starts and stops workers.

It does nothing else, because a member that is busy between polls stalls or restarts rebalances.
"""

import gc
import logging
import threading
import time
from collections.abc import Callable
from functools import partial

from kafka import errors

from streamapt.service.errors import ServiceError
from streamapt.service.kafka import group
from streamapt.service.kafka.fatal_errors import check_connection, refusals_are_fatal
from streamapt.service.kafka.partition import TURN
from streamapt.service.kafka.processor import IDLE_COMMIT_INTERVAL
from streamapt.service.kafka.settings import Settings
from streamapt.service.kafka.topics import prepare_topics
from streamapt.service.kafka.worker import Shared, Worker
from streamapt.service.kafka.writer import connect_writer
from streamapt.service.keys.monitors import warm_up
from streamapt.service.keys.overrides import Overrides
from streamapt.service.keys.unused import unused_settings
from streamapt.service.metrics.collector import Metrics
from streamapt.service.metrics.endpoints import serve_endpoints
from streamapt.service.paging.pager import Pager
from streamapt.service.process.limits import watch_resources
from streamapt.service.process.memory import release_garbage, share_one_heap

log = logging.getLogger(__name__)

STOP_TIMEOUT = 10.0
# Polls return every second even with no broker, so a minute without one means a hung process.
HUNG_AFTER = 60.0
# Restores leave garbage, and so do failed connections, whose sockets stay open until it goes.
CLEANUP_INTERVAL = 10.0
STALLED_AFTER = 3 * IDLE_COMMIT_INTERVAL
# Settings are held against the keys once no new key has come for this long.
KEYS_SETTLED_AFTER = 10.0


class Daemon:
    """Serves a topic from `run` until `stop`."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.metrics = Metrics(settings.exposure)
        self._pager = Pager(settings.paging, self.metrics.registry)
        self._workers: dict[int, Worker] = {}
        self._stop_requested = False
        self._polled_at: float | None = None
        self._member: group.Member | None = None

    @property
    def is_serving(self) -> bool:
        """Whether it has got as far as the group. Until then it has nothing to commit."""
        return self._polled_at is not None

    def stop(self) -> None:
        """Make `run` commit, leave the group and return. Safe in a signal handler."""
        self._stop_requested = True

    def prepare(self, settings: Settings) -> Callable[[], None]:
        """What makes it go on with other settings for the same topics, or a `ServiceError`."""
        if settings.every != self._settings.every:
            raise ServiceError("only a restart can change --every, or what its intervals hold")
        if _windows(settings) != _windows(self._settings):
            raise ServiceError("only a restart can change which keys have a window of their own")

        def apply() -> None:
            self._settings = settings  # Each worker takes them at a commit of its own.
            self.metrics.configure(settings.exposure)
            self._pager.configure(settings.paging)
            threading.Thread(target=self._report_unused_settings, daemon=True).start()

        return apply

    def run(self, between_polls: Callable[[], None] = lambda: None) -> None:
        """Raises `ServiceError` for whatever needs the operator."""
        settings = self._settings
        share_one_heap()
        with serve_endpoints(settings.metrics_address, self.metrics, self._health, self._readiness):
            try:
                with refusals_are_fatal(settings):
                    self._check_cluster()
                    warm_up(settings.monitor_options, settings.has_distributions)
                    gc.freeze()  # Numba's many objects would slow every full collection.
                    self._serve(between_polls)
            except errors.KafkaError as error:
                raise ServiceError(f"cannot start: {error}") from error
        log.info("stopped")

    def _check_cluster(self) -> None:
        settings = self._settings
        check_connection(settings)
        topic = prepare_topics(settings)
        self.metrics.input_partitions = topic.partitions
        if topic.compacted:
            log.warning("the input topic is compacted, so a restore may replay fewer records")

    def _serve(self, between_polls: Callable[[], None]) -> None:
        settings = self._settings
        with (
            watch_resources() as check_resources,
            connect_writer(settings) as writer,
            self._pager,
            group.join(settings) as member,
        ):
            shared = Shared(settings, self.metrics, writer, self._pager)
            self._member, cleaned_at = member, time.monotonic()
            threading.Thread(target=self._report_unused_settings, daemon=True).start()
            try:
                while not self._stop_requested:
                    self._polled_at = time.monotonic()
                    member.poll(is_busy=bool(self._workers))
                    check_resources()
                    between_polls()
                    shared.settings = self._settings
                    self._follow_assignment(member, shared)
                    if shared.has_garbage and self._polled_at - cleaned_at > CLEANUP_INTERVAL:
                        shared.has_garbage, cleaned_at = False, self._polled_at
                        release_garbage()
            finally:
                self._stop_workers()

    def _report_unused_settings(self) -> None:
        settings, before, n_keys = self._settings, 0, 0
        while not 0 < n_keys <= before:
            time.sleep(KEYS_SETTLED_AFTER)
            if self._member is None or self._settings is not settings:
                return
            before, n_keys = n_keys, sum(len(each.tracked) for each in self._workers.values())
        with TURN:
            tracked = {key: x for each in self._workers.values() for key, x in each.tracked.items()}
        overrides = Overrides(settings.monitor_options, settings.overrides)
        for text in unused_settings(overrides, tracked):
            log.warning(text, extra={"keys_in_this_copy": len(tracked)})

    def _follow_assignment(self, member: group.Member, shared: Shared) -> None:
        assigned = member.partitions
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
        self._workers = workers  # Never changed in place, as probes read it.
        if member.is_stable:
            for partition in (new := sorted(assigned - workers.keys())):
                self._pager.expect(partition)
            for partition in new:
                log.info("assigned", extra={"partition": partition})
                worker = Worker(shared, partition, partial(member.owns, partition))
                worker.start()
                self._workers = self._workers | {partition: worker}

    def _stop_workers(self) -> None:
        self._member = None
        self._pager.close()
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
        return self._pager.health()

    def _readiness(self) -> str | None:
        member, workers = self._member, self._workers
        if member is None or not member.is_stable:
            return "not in the consumer group"
        for partition in sorted(assigned := member.partitions):
            worker = workers.get(partition)
            if worker is None or worker.status.restore_progress_ratio < 1:
                return f"restoring partition {partition}"
            if time.time() - worker.status.last_commit_timestamp_seconds > STALLED_AFTER:
                return f"partition {partition} cannot commit"
        return None if member.is_settled(assigned) else "the group is still moving partitions"


def _windows(settings: Settings) -> list[tuple[str, int]]:
    return [(x.pattern, x.options["window"]) for x in settings.overrides if "window" in x.options]
