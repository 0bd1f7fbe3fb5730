"""Rebuilding a partition's monitors as they were at its last commit."""

import logging
import time
from collections.abc import Iterator

from kafka import KafkaConsumer, TopicPartition, errors
from kafka.consumer.fetcher import ConsumerRecord

from streamapt.records.messages.decoder import key_text
from streamapt.service.errors import ServiceError
from streamapt.service.kafka import clients, patches
from streamapt.service.kafka.events import EventCheckpointer
from streamapt.service.kafka.fatal_errors import needing
from streamapt.service.kafka.messages import read_contents, with_rows
from streamapt.service.kafka.partition import TURN, Partition
from streamapt.service.kafka.schema_wait import work_through
from streamapt.service.kafka.state import Checkpoint
from streamapt.service.kafka.topics import NO_ID
from streamapt.service.kafka.transaction import TIMEOUT
from streamapt.service.keys.backlog import Backlog
from streamapt.service.keys.snapshots import NOT_OF_EVENTS, OPEN_INTERVALS, Name
from streamapt.service.metrics.collector import Metrics

log = logging.getLogger(__name__)

_STEPS = _READ, _LOAD, _REPLAY = range(3)


class Stopped(Exception):
    """The partition was taken away before it was restored."""


class Recovery:
    """One restore, which must come after the former owner is fenced."""

    def __init__(self, partition: Partition, metrics: Metrics) -> None:
        self._partition, self._metrics = partition, metrics
        self._settings, self._source = partition.settings, partition.source

    def run(self) -> int:
        """Fill the checkpointer, and return the input offset at which new output begins."""
        # Not read_committed, or a partition would seem to end where an open transaction begins.
        config = {"group_id": self._settings.group, "isolation_level": "read_uncommitted"}
        with clients.consumer(self._settings, **config) as offsets:
            stored = self._read_state(offsets)
            first, end = _extent(offsets, self._source)
            if stored is None:
                offset = self._first_offset(offsets, first, end)
                self._report_missed(offset, offset, first)
                return max(offset, first)
        checkpoint, entries = stored
        self._check(checkpoint, end)
        self._partition.status.lag_records = end - checkpoint.emitted
        self._load(entries)
        self._replay(max(checkpoint.replay_from, first), checkpoint.emitted)
        self._report_missed(checkpoint.replay_from, checkpoint.emitted, first)
        return max(checkpoint.emitted, first)

    def _read_state(
        self, offsets: KafkaConsumer
    ) -> tuple[Checkpoint, dict[Name, list[bytes]]] | None:
        state = TopicPartition(self._settings.state_topic, self._source.partition)
        latest: dict[bytes, bytes] = {}
        with needing("Read", state.topic):
            for batch in self._read(state, *_extent(offsets, state), _READ):
                for message in batch:
                    if message.value is None:
                        latest.pop(message.key, None)
                    else:
                        latest[message.key] = message.value
        try:
            return self._partition.codec.decode(latest) if latest else None
        except ValueError as error:
            raise self._refusal(str(error)) from None

    def _first_offset(self, offsets: KafkaConsumer, first: int, end: int) -> int:
        """With no state, go on from the group's offset, so that no alert is repeated."""
        offset = offsets.committed(self._source, timeout_ms=clients.CONNECT_TIMEOUT * 1000)
        if offset is None:
            return first
        if offset > end:
            log.warning(
                "the group's offset is beyond the input; starting from its end",
                extra={"partition": self._source.partition, "offset": offset, "end": end},
            )
        return min(offset, end)

    def _report_missed(self, replay_from: int, emitted: int, first: int) -> None:
        """Of the input that is gone, some was scored but is in no snapshot, and some never was."""
        if replay_from >= first:
            return
        self._metrics.count_missed(first - replay_from)
        log.warning(
            "input was deleted too soon; going on without it",
            extra={
                "partition": self._source.partition,
                "offset": replay_from,
                "oldest": first,
                "forgotten": min(emitted, first) - replay_from,
                "unscored": max(0, first - emitted),
            },
        )

    def _check(self, checkpoint: Checkpoint, end: int) -> None:
        if (checkpoint.group, checkpoint.topic) != (self._settings.group, self._source.topic):
            raise self._refusal(
                f"it belongs to group {checkpoint.group!r} on topic {checkpoint.topic!r}"
            )
        if len({checkpoint.topic_id, self._partition.topic_id} - {NO_ID}) > 1:
            raise self._refusal("the input topic has been deleted and created again")
        if checkpoint.emitted > end:
            # Not for good, perhaps: a broker that has just become leader can report an old end.
            raise errors.OffsetOutOfRangeError(
                f"the state has reached offset {checkpoint.emitted}, but the input ends at {end}"
            )

    def _load(self, entries: dict[Name, list[bytes]]) -> None:
        if entries and self._settings.every and OPEN_INTERVALS not in entries:
            raise self._refusal(NOT_OF_EVENTS)
        total = len(entries)
        while entries:
            self._advance(_LOAD, 1 - len(entries) / total)
            name, parts = entries.popitem()
            try:
                with TURN:
                    self._partition.checkpointer.load(name, b"".join(parts))
            except ValueError as error:
                raise self._refusal(str(error)) from None

    def _replay(self, start: int, end: int) -> None:
        decoder, checkpointer = self._settings.decoder, self._partition.checkpointer
        events = checkpointer if isinstance(checkpointer, EventCheckpointer) else None
        backlog = Backlog(checkpointer, lambda key, scores, alerts: None, keeps_order=bool(events))

        def hold_plain(batch: list[ConsumerRecord]) -> Iterator[ConsumerRecord]:
            if decoder.keeps_the_key and not events:  # What a snapshot covers is not even parsed.
                batch = [
                    each for each in batch if checkpointer.lacks(key_text(each.key), each.offset)
                ]
            for message, row in with_rows(batch, decoder):
                if row and events and (closed := events.add_row(row)) is not None:
                    backlog.replay(message.offset, closed)
                elif row is None or events or not backlog.replay_row(message.offset, row):
                    yield message

        def replay(message: ConsumerRecord) -> None:
            if message.value is not None:
                # What cannot be read has its dead letter committed.
                records = read_contents(message, decoder).records
                backlog.replay(message.offset, events.add(records)[0] if events else records)

        for batch in self._read(self._source, start, end, _REPLAY):
            # Their timestamps are all that tells for how long they have gone without a snapshot.
            self._partition.horizon.note(batch, self._settings.snapshot_interval)
            if not work_through(self._partition, hold_plain(batch), replay):
                raise Stopped
        with TURN:
            backlog.flush()
            checkpointer.finish_replay()

    def _read(
        self, partition: TopicPartition, start: int, end: int, step: int
    ) -> Iterator[list[ConsumerRecord]]:
        if start >= end:
            return
        with clients.consumer(self._settings, max_partition_fetch_bytes=8 << 20) as consumer:
            consumer.assign([partition])
            consumer.seek(partition, start)
            position, moved_at = start, time.monotonic()
            while position < end:
                self._advance(step, (position - start) / (end - start))
                batch = consumer.poll(timeout_ms=100, max_records=clients.BATCH).get(partition, [])
                yield [message for message in batch if message.offset < end]
                if (reached := patches.position(consumer, partition)) > position:
                    position, moved_at = reached, time.monotonic()
                elif time.monotonic() - moved_at > TIMEOUT:  # Let another partition have a turn.
                    raise errors.KafkaTimeoutError(f"cannot read {partition.topic} at {position}")

    def _advance(self, step: int, share: float) -> None:
        if self._partition.stopping.is_set():
            raise Stopped
        self._partition.status.restore_progress_ratio = (step + share) / len(_STEPS)

    def _refusal(self, reason: str) -> ServiceError:
        return ServiceError(
            f"cannot resume from partition {self._source.partition} of the state topic "
            f"{self._settings.state_topic!r}: {reason}. To learn afresh from the group's offsets, "
            "stop every copy and name a new --state-topic."
        )


def _extent(consumer: KafkaConsumer, partition: TopicPartition) -> tuple[int, int]:
    return (
        consumer.beginning_offsets([partition])[partition],
        consumer.end_offsets([partition])[partition],
    )
