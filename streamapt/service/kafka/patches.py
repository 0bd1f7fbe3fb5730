"""Mends for faults of kafka-python, each under a description of its fault.

`tests/service/kafka/test_patches.py` shows each fault in the installed release. When one of those
tests fails, its mend can go. `_Record` and the cached properties of `Batch` only save time.
"""

import random
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing
from functools import cached_property
from typing import Any

from kafka import KafkaConsumer, KafkaProducer, OffsetAndMetadata, TopicPartition, errors
from kafka.coordinator.assignors.cooperative_sticky import CooperativeStickyAssignor
from kafka.net.compat import KafkaNetClient
from kafka.net.manager import KafkaConnectionManager
from kafka.net.selector import NetworkSelector
from kafka.record import default_records, memory_records
from kafka.record.default_records import DefaultRecord, DefaultRecordBatch


def mend_batches() -> None:
    """Have every consumer in this process read with `Batch`; it has no option for that."""
    memory_records.DefaultRecordBatch = Batch
    default_records.DefaultRecord = _Record


class _Record(DefaultRecord):
    """The fetcher calls a dozen properties of each record. Their slots give the same sooner."""

    __slots__ = ()
    key, value, headers = DefaultRecord._key, DefaultRecord._value, DefaultRecord._headers
    offset, size_in_bytes = DefaultRecord._offset, DefaultRecord._size_in_bytes
    timestamp, timestamp_type = DefaultRecord._timestamp, DefaultRecord._timestamp_type


class Batch(DefaultRecordBatch):
    _buffer: bytearray

    # These are worked out again for every record, which is a tenth of the cost of reading one.
    base_offset = cached_property(DefaultRecordBatch.base_offset.fget)
    first_timestamp = cached_property(DefaultRecordBatch.first_timestamp.fget)
    timestamp_type = cached_property(DefaultRecordBatch.timestamp_type.fget)

    @cached_property
    def is_control_batch(self) -> bool:
        """Compaction can leave a transaction marker's batch with no record in it.

        The fetcher reads that record anyway, raises, and never gets past it. The Java client had
        the same fault, KAFKA-7467.
        """
        return super().is_control_batch and self.records_count > 0

    def __iter__(self) -> Iterator[Any]:
        """A header's name may be any bytes, but the fetcher never gets past one not in UTF-8."""
        records = iter(super().__iter__().__next__, None)
        try:
            yield from records
        except errors.CorruptRecordError:
            # The position moves only after a whole record, so this reads the same one again.
            self._buffer = _LenientBytes(self._buffer)
            yield from records


class _LenientBytes(bytearray):
    """Bytes whose slices always decode."""

    def __getitem__(self, index: Any) -> Any:
        item = super().__getitem__(index)
        return _LenientBytes(item) if isinstance(index, slice) else item

    def decode(self, encoding: str = "utf-8", errors: str = "replace") -> str:
        return super().decode(encoding, errors)


def construct(kind: type, **config: Any) -> Any:
    """A constructor that finds no broker leaves its I/O thread and its sockets behind."""
    with ExitStack() as on_failure:

        def network(**options: Any) -> KafkaNetClient:
            loop = NetworkSelector(**options)
            client = KafkaNetClient(loop, Manager(loop, **options))
            return on_failure.enter_context(closing(client))

        client = kind(**config, kafka_client=network)
        on_failure.pop_all()
        return client


class Manager(KafkaConnectionManager):
    def least_loaded_node(self) -> object:
        """A client never bootstraps again, so it is stranded if all brokers it knows of move."""
        known = self.cluster.brokers()
        if all(broker.node_id in self._backoff for broker in known):  # Each has failed, lately.
            return random.choice([*known, *self.cluster.bootstrap_brokers()]).node_id
        return super().least_loaded_node()


def position(consumer: KafkaConsumer, partition: TopicPartition) -> int:
    """`KafkaConsumer.position` goes over every assigned partition to tell of one. -1 is none."""
    state = consumer._subscription.assignment[partition]
    return -1 if state.position is None else state.position.offset


def unreadable_partitions(consumer: KafkaConsumer) -> list[TopicPartition]:
    """An error in decoding records does not say whose they are. It is those left half read."""
    records = consumer._fetcher._next_partition_records
    return [records.topic_partition] if records else []


def keep_joining(member: KafkaConsumer) -> None:
    """Make the next poll finish a join that is under way.

    If new metadata prompted the join and a poll times out during it, the client forgets that it
    was joining, and stays out of the group for good.
    """
    member._coordinator.request_rejoin()


class Assignor(CooperativeStickyAssignor):
    def forget(self) -> None:
        """An evicted member goes on claiming the partitions that it has lost.

        One that is meant for another member is then withheld until this one revokes it. Having
        nothing to revoke, it starts no second round, and the partition has no owner for good.
        """
        self.member_assignment = None


class Producer(KafkaProducer):
    """The calls that make a transaction have no timeout, and block while a broker is away.

    Here they raise after `max_block_ms`, as the Java client's do.
    """

    def __init__(self, **config: Any) -> None:
        super().__init__(**config)
        self._unregister_cleanup()  # The exit hook would run into the fault under `close`.

    def send_offsets_to_transaction(
        self, offsets: dict[TopicPartition, OffsetAndMetadata], group: str
    ) -> None:
        self._await(self._transaction_manager.send_offsets_to_transaction(offsets, group))

    def commit_transaction(self) -> None:
        self._await(self._transaction_manager.begin_commit())

    def abort_transaction(self) -> None:
        self._await(self._transaction_manager.begin_abort())

    def add_to_transaction(self, partitions: Iterable[TopicPartition]) -> None:
        """There is no call to send a partition the transaction's marker, and no record."""
        manager = self._transaction_manager
        with manager._lock:
            for partition in partitions:
                manager.maybe_add_partition_to_transaction(partition)
            request = manager._add_partitions_to_transaction_handler()
            manager._enqueue_request(request)
        self._await(request.result)

    def close(self, *_: object, **__: object) -> None:
        """With unsent records, `close` raises before it stops the thread that retries them."""
        self._closed = True
        if hasattr(self, "_sender"):  # The collector also closes one whose constructor failed.
            self._sender.force_close()

    def _await(self, result: Any) -> None:
        self._sender.wakeup()
        if not result.wait(timeout_ms := self.config["max_block_ms"]):
            raise errors.KafkaTimeoutError(f"no commit within {timeout_ms / 1000:g} s")
