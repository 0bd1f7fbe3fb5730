"""Writing one partition's output, all or nothing."""

import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager

from kafka import KafkaProducer, OffsetAndMetadata, TopicPartition, errors

from streamapt.service.kafka import clients
from streamapt.service.kafka.messages import Outgoing
from streamapt.service.kafka.settings import Settings

# Also how long a copy that dies in mid-transaction can hold up the readers of the alerts topic,
# if no other copy takes over.
TIMEOUT = 60


class Transactions:
    """The sole right to write for one input partition.

    After any error the outcome of the transaction is unknown. The only way on is to fence anew
    and read back what was committed.
    """

    def __init__(self, producer: KafkaProducer, group: str, source: TopicPartition) -> None:
        self._producer, self._group, self._source = producer, group, source

    def commit(self, messages: Sequence[Outgoing], offset: int) -> None:
        """Write `messages` and the group's offset, or raise a `KafkaError`."""
        # The client's transaction calls have no timeout, so they get a thread to be left behind in.
        outcome: Future[None] = Future()

        def attempt() -> None:
            try:
                self._commit(messages, offset)
                outcome.set_result(None)
            except Exception as error:
                outcome.set_exception(error)

        threading.Thread(target=attempt, daemon=True).start()
        try:
            outcome.result(TIMEOUT)
        except TimeoutError:
            raise errors.KafkaTimeoutError(f"no commit within {TIMEOUT} s") from None

    def _commit(self, messages: Sequence[Outgoing], offset: int) -> None:
        producer = self._producer
        producer.begin_transaction()
        sent = [producer.send(*message) for message in messages]
        # The client would commit a transaction in which a send has failed.
        for future in sent:
            future.get(TIMEOUT)
        # The group's name alone, without its generation: the transactional id does the fencing,
        # so a rebalance need not fail the commits of partitions that stay where they are.
        producer.send_offsets_to_transaction({self._source: OffsetAndMetadata(offset)}, self._group)
        producer.commit_transaction()


@contextmanager
def fence(settings: Settings, source: TopicPartition) -> Iterator[Transactions]:
    """Take a partition over: settle its former owner's transaction and bar it from any other."""
    with clients.producer(
        settings,
        # A topic's name has no colon, so no two partitions can share an id.
        transactional_id=f"{settings.group}:{source.topic}:{source.partition}",
        transaction_timeout_ms=TIMEOUT * 1000,
        max_block_ms=TIMEOUT * 1000,
        retry_backoff_ms=20,
        batch_size=256 * 1024,
    ) as producer:
        producer.init_transactions()
        yield Transactions(producer, settings.group, source)
