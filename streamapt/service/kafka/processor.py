"""Feeding a restored partition's messages to its engine, and choosing when to commit."""

import logging
import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence

from kafka.consumer.fetcher import ConsumerRecord

from streamapt.records import Record, RecordError
from streamapt.records.formats.histograms import ADVICE
from streamapt.records.record import Row
from streamapt.service.engine.engine import Engine
from streamapt.service.engine.tally import Tally
from streamapt.service.kafka import clients
from streamapt.service.kafka.events import EventCheckpointer
from streamapt.service.kafka.messages import dead_letter, read_contents, with_rows
from streamapt.service.kafka.partition import TURN, Partition
from streamapt.service.kafka.reader import Feed
from streamapt.service.kafka.schema_wait import work_through
from streamapt.service.kafka.settings import Settings
from streamapt.service.kafka.store import TopicStore

log = logging.getLogger(__name__)

COMMIT_INTERVAL = 1.0
# An alert need not wait for the next regular commit.
ALERT_COMMIT_INTERVAL = 0.1
# While catching up, fewer commits mean longer runs of each key's records, and so more speed.
BACKLOG_COMMIT_INTERVAL = 5.0
# A quiet partition commits too, so that the time of its last commit shows that it could.
IDLE_COMMIT_INTERVAL = 10.0
# A flood of alerts is committed before it takes much memory.
MAX_EVENTS = 4096
# On the way out, time spent on snapshots shortens the next owner's replay.
PARTING_SECONDS = 2.0
# Each kind of unusable record is logged at most this often; the metrics count them all.
WARNING_INTERVAL = 60.0
# What cannot be watched is logged once by name, up to this many names.
_MAX_NAMED = 100


class Processor:
    """Consumes its `feed`. Nothing it does is visible anywhere until it is committed."""

    def __init__(self, partition: Partition, engine: Engine, store: TopicStore, feed: Feed) -> None:
        self._partition, self._feed = partition, feed
        self._engine, self._store, checkpointer = engine, store, engine.checkpointer
        self._events = checkpointer if isinstance(checkpointer, EventCheckpointer) else None
        self._committed, self._committed_at = feed.position, time.monotonic()
        self._snapshots_pending = self._has_scored = False
        self._warned_at: dict[str, float] = {}
        self._named: set[tuple[str, str]] = set()

    @property
    def _settings(self) -> Settings:
        return self._partition.settings

    def run(self, until: Callable[[], bool]) -> bool:
        """Return False when the partition is stopping and all is committed.

        Before that, return True once a condition holds and no snapshot lacks a record.
        """
        status = self._partition.status
        self._commit(self._settings.snapshot_interval)  # Ready means able to commit.
        status.restore_progress_ratio = 1.0
        while not self._partition.stopping.is_set():
            if until():
                self._commit(max_age=0)
                if self._snapshots_pending:
                    continue
                return True
            batch, position = self._feed.poll()
            self._partition.horizon.note(batch)
            end = self._feed.end
            is_behind = bool(batch) and end - position > clients.BATCH
            self._advise(batch)
            left = self._hold_plain(batch)
            if not work_through(self._partition, left, self._process, self._commit_before):
                break
            self._engine.position = position
            if not is_behind:
                with TURN:
                    self._engine.backlog.flush()
            if self._commit_is_due(is_behind):
                self._commit(self._settings.snapshot_interval)
            if end:
                status.lag_records = max(0, end - self._committed)
        deadline = time.monotonic() + PARTING_SECONDS
        self._commit(max_age=0)
        while self._snapshots_pending and time.monotonic() < deadline:
            self._commit(max_age=0)
        return False

    def _hold_plain(self, batch: Sequence[ConsumerRecord]) -> Iterator[ConsumerRecord]:
        """Yields each message that the backlog does not take, to be processed before the next."""
        for message, row in with_rows(batch, self._settings.decoder):
            if row is None or not self._take_row(message.offset, row):
                yield message

    def _take_row(self, offset: int, row: Row) -> bool:
        if self._events is None:
            return self._engine.backlog.hold_row(offset, row)
        if closed := self._events.add_row(row):
            self._score_intervals(offset, closed)
        return closed is not None

    def _process(self, message: ConsumerRecord) -> None:
        if message.value is None:
            self._engine.tally.outcomes["tombstone"] += 1
            return
        records, errors, unwatched = read_contents(message, self._settings.decoder)
        n_unreadable = len(errors)
        if self._events is None:
            errors += self._engine.take(message.offset, records)
        else:
            closed, refused = self._events.add(records)
            errors += refused
            self._score_intervals(message.offset, closed)
        if errors:
            self._reject(message, errors, n_used=len(records) + n_unreadable - len(errors))
        if unwatched:
            self._count_unwatched(unwatched)
        elif not (records or errors):
            self._engine.tally.outcomes["no_values"] += 1

    def _score_intervals(self, offset: int, closed: Sequence[Record]) -> None:
        """A refused interval is not the fault of the message that closed it."""
        for error in self._engine.take(offset, closed):
            self._engine.reject(error)

    def _commit_before(self, offset: int) -> None:
        """No alert should wait, and the input that snapshots lack may be gone after a long wait."""
        self._engine.position = offset
        self._commit(max_age=0)

    def _reject(self, message: ConsumerRecord, errors: Sequence[RecordError], n_used: int) -> None:
        """However many of its records are at fault, a message is one dead letter."""
        self._engine.tally.outcomes.update(error.reason for error in errors)
        error = errors[0]
        topic = self._settings.dead_letter_topic
        self._store.add_dead_letter(dead_letter(topic, message, error, n_used))
        if self._may_warn(error.reason):
            # Not the error's text, which may quote the record.
            log.warning(
                "sending records to the dead-letter topic",
                extra={
                    "partition": message.partition,
                    "offset": message.offset,
                    "reason": error.reason,
                },
            )

    def _count_unwatched(self, unwatched: Mapping[tuple[str, str], int]) -> None:
        self._engine.tally.unwatched += sum(unwatched.values())
        for name, kind in unwatched:
            if (name, kind) not in self._named and len(self._named) < _MAX_NAMED:
                self._named.add((name, kind))
                about = {"partition": self._partition.source.partition, "metric": name}
                if "histogram" in kind and not self._settings.decoder.fields.histograms:
                    about["advice"] = ADVICE
                log.info("cannot watch a metric", extra={**about, "kind": kind})

    def _advise(self, batch: Sequence[ConsumerRecord]) -> None:
        """A batch of Telegraf's or OTLP's JSON would otherwise pass as a record with no values."""
        if batch and batch[0].value and self._may_warn("format"):
            flag = self._settings.decoder.advice(batch[0].value)
            if flag is not None:
                log.warning(
                    f"the messages look like another format; try {flag}",
                    extra={"partition": batch[0].partition, "offset": batch[0].offset},
                )

    def _warn_if_nothing_to_watch(self, tally: Tally) -> None:
        """A misspelt --value would otherwise look like a healthy stream without anomalies."""
        self._has_scored = self._has_scored or bool(tally.scores)
        if not self._has_scored and tally.outcomes["no_values"] and self._may_warn("no_values"):
            log.warning(
                "no record so far has a value to watch; check --value and --categorical",
                extra={"partition": self._partition.source.partition},
            )

    def _may_warn(self, reason: str) -> bool:
        now = time.monotonic()
        if now - self._warned_at.get(reason, -math.inf) < WARNING_INTERVAL:
            return False
        self._warned_at[reason] = now
        return True

    def _commit_is_due(self, is_behind: bool) -> bool:
        n_events = len(self._engine.tally.events)
        if self._store.is_full or n_events >= MAX_EVENTS or self._engine.checkpointer.is_urgent():
            return True
        if is_behind and not self._snapshots_pending:
            interval = BACKLOG_COMMIT_INTERVAL
        elif n_events:
            interval = ALERT_COMMIT_INTERVAL
        elif self._engine.position > self._committed or self._snapshots_pending:
            interval = COMMIT_INTERVAL
        else:
            interval = IDLE_COMMIT_INTERVAL
        return time.monotonic() - self._committed_at >= interval

    def _commit(self, max_age: float) -> None:
        engine, end = self._engine, self._feed.end
        horizon, tally = self._partition.horizon.advance(engine.position, end), engine.tally
        engine.is_behind = end - engine.position > clients.BATCH
        self._snapshots_pending = engine.commit(max_age, horizon)
        self._warn_if_nothing_to_watch(tally)
        self._committed, self._committed_at = engine.position, time.monotonic()
