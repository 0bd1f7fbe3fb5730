"""Writing one partition's output, all or nothing."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager

from kafka import KafkaProducer, OffsetAndMetadata, TopicPartition, errors

from streamapt.service.kafka import clients, markers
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

    def __init__(self, producer: KafkaProducer, settings: Settings, source: TopicPartition) -> None:
        self._producer, self._settings, self._source = producer, settings, source
        self._epochs: markers.Epochs = {}
        self._last_committed = False

    def take_over(self) -> None:
        """Settle the former owner's last transaction, and bar it from any other."""
        timeout = clients.CONNECT_TIMEOUT
        epochs = self._leader_epochs(timeout)
        name = _transactional_id(self._settings, self._source)
        self._last_committed = markers.last_committed(self._settings, name, timeout)
        self._producer.init_transactions()
        _within_timeout(lambda: self._mend_markers(epochs))

    def commit(self, messages: Sequence[Outgoing], offset: int) -> None:
        """Write `messages` and the group's offset, or raise a `KafkaError`."""
        epochs = self._leader_epochs(TIMEOUT)
        if epochs != self._epochs:
            _within_timeout(lambda: self._mend_markers(epochs))
        _within_timeout(lambda: self._commit(messages, offset))
        self._last_committed = True

    def _leader_epochs(self, timeout: float) -> markers.Epochs:
        return markers.leader_epochs(
            self._producer, self._settings, self._source.partition, timeout
        )

    def _mend_markers(self, epochs: markers.Epochs) -> None:
        markers.repeat(self._producer, epochs.keys(), self._last_committed)
        self._epochs = epochs

    def _commit(self, messages: Sequence[Outgoing], offset: int) -> None:
        producer = self._producer
        producer.begin_transaction()
        sent = [producer.send(*message) for message in messages]
        # The client would commit a transaction in which a send has failed.
        for future in sent:
            future.get(TIMEOUT)
        # The group's name alone, without its generation: the transactional id does the fencing,
        # so a rebalance need not fail the commits of partitions that stay where they are.
        offsets = {self._source: OffsetAndMetadata(offset)}
        producer.send_offsets_to_transaction(offsets, self._settings.group)
        producer.commit_transaction()


@contextmanager
def fence(settings: Settings, source: TopicPartition) -> Iterator[Transactions]:
    """Take a partition over, until the block ends."""
    with clients.producer(
        settings,
        transactional_id=_transactional_id(settings, source),
        transaction_timeout_ms=TIMEOUT * 1000,
        max_block_ms=TIMEOUT * 1000,
        retry_backoff_ms=20,
        batch_size=256 * 1024,
    ) as producer:
        transactions = Transactions(producer, settings, source)
        transactions.take_over()
        yield transactions


def _transactional_id(settings: Settings, source: TopicPartition) -> str:
    # A topic's name has no colon, so no two partitions can share an id.
    return f"{settings.group}:{source.topic}:{source.partition}"


def _within_timeout(transaction: Callable[[], None]) -> None:
    """The client's transaction calls have no timeout, so they get a thread to be left behind in."""
    outcome: Future[None] = Future()

    def attempt() -> None:
        try:
            transaction()
            outcome.set_result(None)
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=attempt, daemon=True).start()
    try:
        outcome.result(TIMEOUT)
    except TimeoutError:
        raise errors.KafkaTimeoutError(f"no commit within {TIMEOUT} s") from None
