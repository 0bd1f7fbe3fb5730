"""Making good the transaction markers that a broker drops.

A transaction ends with a marker, commit or abort, in each partition that it wrote to. Kafka 4.3.0
to 4.4.0 skips the marker of a partition that has no leader at that moment (KAFKA-20734). The
records there stay open and hold up every reader, until the same producer's next marker decides
them, perhaps the other way. Alerts could so be committed without their checkpoint.

A marker does nothing where no records are open. So whenever one may have been dropped, an empty
transaction over all the output partitions repeats the last outcome, before anything else is written
or read.
"""

import time
from collections.abc import Callable, Iterable
from typing import TypeVar

from kafka import KafkaProducer, TopicPartition, errors
from kafka.admin import TransactionState

from streamapt.service.kafka import clients
from streamapt.service.kafka.settings import Settings

T = TypeVar("T")
# A partition's leader epoch grows whenever it loses or gains a leader.
Epochs = dict[TopicPartition, int]
_ABORTED = {
    TransactionState.ONGOING,  # Fencing will abort it.
    TransactionState.PREPARE_EPOCH_FENCE,
    TransactionState.PREPARE_ABORT,
    TransactionState.COMPLETE_ABORT,
}


def leader_epochs(
    producer: KafkaProducer, settings: Settings, partition: int, timeout: float
) -> Epochs:
    """Those of all that an input partition's owner may write to, once each has a leader."""
    outputs = [
        TopicPartition(topic, number)
        for topic in (settings.alerts_topic, settings.dead_letter_topic, settings.state_topic)
        for number in producer.partitions_for(topic)
        if topic != settings.state_topic or number == partition
    ]

    def describe() -> Epochs:
        cluster = clients.fresh_metadata(producer)
        for output in outputs:
            if cluster.leader_for_partition(output) in (None, -1):
                raise errors.LeaderNotAvailableError(f"{output.topic}-{output.partition}")
        return {output: cluster.leader_epoch_for_partition(output) for output in outputs}

    return _retry(describe, timeout)


def last_committed(settings: Settings, transactional_id: str, timeout: float) -> bool:
    """Whether the id's latest transaction committed. Ask before fencing, which erases the answer.

    With no answer it says yes, as nearly all transactions do commit.
    """
    try:
        with clients.admin(settings) as admin:
            described = _retry(lambda: admin.describe_transactions([transactional_id]), timeout)
    except (errors.TransactionalIdNotFoundError, errors.UnsupportedVersionError):
        return True
    return described[transactional_id].state not in _ABORTED


def repeat(producer: KafkaProducer, outputs: Iterable[TopicPartition], committed: bool) -> None:
    """Write a commit marker, or else an abort marker, to each of `outputs`."""
    producer.begin_transaction()
    clients.add_to_transaction(producer, outputs)
    if committed:
        producer.commit_transaction()
    else:
        producer.abort_transaction()


def _retry(ask: Callable[[], T], timeout: float) -> T:
    deadline = time.monotonic() + timeout
    while True:
        try:
            return ask()
        except errors.RetriableError:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.1)
