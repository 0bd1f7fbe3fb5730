"""Input messages to records, and the messages that come of them."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from kafka.consumer.fetcher import ConsumerRecord

from streamapt.records import RecordError
from streamapt.records.messages.decoder import Contents, Decoder
from streamapt.records.record import Row
from streamapt.service.kafka.topics import MAX_VALUE_BYTES

_MAX_KEY_BYTES = 4096
_YEAR_10000_MS = 253_402_300_800_000


class Outgoing(NamedTuple):
    """The arguments of `KafkaProducer.send`, in its order."""

    topic: str
    value: bytes | None
    key: bytes | None
    headers: list[tuple[str, bytes]] | None = None
    partition: int | None = None


def read_contents(message: ConsumerRecord, decoder: Decoder) -> Contents:
    """What a message holds. Its own key and timestamp stand in for missing fields."""
    return decoder.decode(message.value, message.key, _seconds(message.timestamp), message.headers)


def with_rows(
    batch: Sequence[ConsumerRecord], decoder: Decoder
) -> Iterator[tuple[ConsumerRecord, Row | None]]:
    """Each message, with its one plain record unless it needs `read_contents`."""
    values, keys = [message.value for message in batch], [message.key for message in batch]
    times = [_seconds(message.timestamp) for message in batch]
    return zip(batch, decoder.skim(values, keys, times), strict=True)


def dead_letter(topic: str, message: ConsumerRecord, error: RecordError, n_used: int) -> Outgoing:
    """The message as it came, cut if it would not fit, with its origin and fault as headers.

    `n_used` is the number of its other records, which were scored all the same.
    """
    headers = {
        "topic": message.topic,
        "partition": message.partition,
        "offset": message.offset,
        "bytes": len(message.value),
        "reason": error.reason,
        "error": str(error)[:1000],
    }
    if n_used:
        headers["used"] = n_used
    return Outgoing(
        topic,
        message.value[:MAX_VALUE_BYTES],
        message.key and message.key[:_MAX_KEY_BYTES],
        [(f"streamapt.{name}", str(value).encode()) for name, value in headers.items()],
    )


def _seconds(timestamp: int) -> float | None:
    return timestamp / 1000 if 0 <= timestamp < _YEAR_10000_MS else None
