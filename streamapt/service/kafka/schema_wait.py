"""Working through messages in a worker's turn, which it gives up while it waits for a schema."""

import logging
from collections.abc import Callable, Iterable
from itertools import chain, count

from kafka.consumer.fetcher import ConsumerRecord

from streamapt.records.messages.registry import RegistryDown, SchemaNeeded
from streamapt.service.kafka.partition import TURN, Partition

log = logging.getLogger(__name__)

_RETRY_SECONDS = 1.0
_TRIES_PER_WARNING = 60


def work_through(
    partition: Partition,
    messages: Iterable[ConsumerRecord],
    handle: Callable[[ConsumerRecord], None],
    before_waiting: Callable[[int], None] = lambda offset: None,
) -> bool:
    """Handle each message, and return True; or False if the partition stops during a wait.

    Args:
        messages: They are drawn during the turn too.
        handle: May raise `SchemaNeeded` before it has had any effect, and is then called again.
        before_waiting: Gets the offset of a message for which the registry is down.
    """
    pending = rest = iter(messages)
    while True:
        try:
            with TURN:
                for message in pending:
                    handle(message)
            return True
        except SchemaNeeded as needed:
            if not _fetch(partition, needed, message.offset, before_waiting):
                return False
            pending = chain([message], rest)


def _fetch(
    partition: Partition, needed: SchemaNeeded, offset: int, before_waiting: Callable[[int], None]
) -> bool:
    for tries in count():
        try:
            needed.registry.fetch(needed.path)
            break
        except RegistryDown as error:
            if tries == 0:
                before_waiting(offset)
            if tries % _TRIES_PER_WARNING == 0:
                about = {"partition": partition.source.partition, "offset": offset}
                log.warning(
                    "waiting for the schema registry",
                    extra={**about, "registry": needed.registry.url, "error": str(error)},
                )
        if partition.stopping.wait(_RETRY_SECONDS):
            return False
    return True
