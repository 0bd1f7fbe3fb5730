"""Rebuilding a partition's monitors as they were at its last commit."""

import logging
from collections.abc import Iterator

from kafka import KafkaConsumer, TopicPartition, errors
from kafka.consumer.fetcher import ConsumerRecord

from streamapt.records import RecordError
from streamapt.service.backlog import Backlog
from streamapt.service.errors import ServiceError
from streamapt.service.kafka import clients
from streamapt.service.kafka.messages import message_key, read_record
from streamapt.service.kafka.partition import TURN, Partition
from streamapt.service.kafka.state import Checkpoint
from streamapt.service.keyed import Key

log = logging.getLogger(__name__)

_STEPS = _READ, _LOAD, _REPLAY = range(3)


class Stopped(Exception):
    """The partition was taken away before it was restored."""


class Recovery:
    """One restore, which must come after the former owner is fenced."""

    def __init__(self, partition: Partition) -> None:
        self._partition = partition
        self._settings, self._source = partition.settings, partition.source

    def run(self) -> int:
        """Fill the ledger, and return the input offset at which new output begins."""
        stored = self._read_state()
        first, end = _extent(self._partition.consumer, self._source)
        if stored is None:
            return self._first_offset(first, end)
        checkpoint, entries = stored
        self._check(checkpoint, first, end)
        self._partition.status.lag_records = end - checkpoint.emitted
        self._load(entries)
        self._replay(checkpoint)
        return checkpoint.emitted

    def _read_state(self) -> tuple[Checkpoint, dict[Key, list[bytes]]] | None:
        state = TopicPartition(self._settings.state_topic, self._source.partition)
        latest: dict[bytes, bytes] = {}
        with clients.consumer(self._settings, max_partition_fetch_bytes=8 << 20) as consumer:
            consumer.assign([state])
            for batch in self._read(consumer, state, *_extent(consumer, state), _READ):
                for message in batch:
                    if message.value is None:
                        latest.pop(message.key, None)
                    else:
                        latest[message.key] = message.value
        try:
            return self._partition.codec.decode(latest) if latest else None
        except ValueError as error:
            raise self._refusal(str(error)) from None

    def _first_offset(self, first: int, end: int) -> int:
        """With no state, go on from the group's offset, so that no alert is repeated."""
        with clients.consumer(self._settings, group_id=self._settings.group) as consumer:
            offset = consumer.committed(self._source, timeout_ms=clients.CONNECT_TIMEOUT * 1000)
        if offset is None:
            return first
        if not first <= offset <= end:
            log.warning(
                "the group's offset is outside the input; starting from its oldest record",
                extra={"partition": self._source.partition, "offset": offset, "oldest": first},
            )
            return first
        return offset

    def _check(self, checkpoint: Checkpoint, first: int, end: int) -> None:
        if (checkpoint.group, checkpoint.topic) != (self._settings.group, self._source.topic):
            raise self._refusal(
                f"it belongs to group {checkpoint.group!r} on topic {checkpoint.topic!r}"
            )
        if checkpoint.topic_id != self._partition.topic_id:
            raise self._refusal("the input topic has been deleted and created again")
        if checkpoint.replay_from < first:
            raise self._refusal(
                f"it needs the input from offset {checkpoint.replay_from}, but all before "
                f"{first} has been deleted"
            )
        if checkpoint.emitted > end:
            # Not for good, perhaps: a broker that has just become leader can report an old end.
            raise errors.OffsetOutOfRangeError(
                f"the state has reached offset {checkpoint.emitted}, but the input ends at {end}"
            )

    def _load(self, entries: dict[Key, list[bytes]]) -> None:
        total = len(entries)
        while entries:
            self._advance(_LOAD, 1 - len(entries) / total)
            key, parts = entries.popitem()
            try:
                with TURN:
                    self._partition.ledger.load(key, b"".join(parts))
            except ValueError as error:
                raise self._refusal(str(error)) from None

    def _replay(self, checkpoint: Checkpoint) -> None:
        fields, ledger = self._settings.fields, self._partition.ledger
        backlog = Backlog(ledger, deliver=lambda key, scores, alerts: None)

        def replay(message: ConsumerRecord) -> None:
            try:
                record = read_record(message, fields)
            except RecordError:
                return  # Its dead letter is committed.
            offset = message.offset
            if ledger.lacks(record.key, offset) and not backlog.hold(offset, record):
                ledger.replay(offset, record)

        start, end = checkpoint.replay_from, checkpoint.emitted
        for batch in self._read(self._partition.consumer, self._source, start, end, _REPLAY):
            with TURN:
                for message in batch:
                    # Where the message's key is the key, what a snapshot covers is not even parsed.
                    wanted = fields.keys or ledger.lacks(message_key(message), message.offset)
                    if wanted and message.value is not None:
                        replay(message)
        with TURN:
            backlog.flush()
            ledger.finish_replay()

    def _read(
        self, consumer: KafkaConsumer, partition: TopicPartition, start: int, end: int, step: int
    ) -> Iterator[list[ConsumerRecord]]:
        consumer.seek(partition, start)
        position = start
        while position < end:
            self._advance(step, (position - start) / (end - start))
            batch, position = clients.poll(consumer, partition, position)
            yield [message for message in batch if message.offset < end]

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
