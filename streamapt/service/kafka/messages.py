"""Input messages to records, and the messages that come of them."""

from typing import NamedTuple

from kafka.consumer.fetcher import ConsumerRecord

from streamapt.records import Fields, Record, RecordError, decode_json
from streamapt.service.kafka.topics import MAX_VALUE_BYTES
from streamapt.service.keyed import Key

_MAX_KEY_BYTES = 4096
_YEAR_10000_MS = 253_402_300_800_000


class Outgoing(NamedTuple):
    """The arguments of `KafkaProducer.send`, in its order."""

    topic: str
    value: bytes | None
    key: bytes | None
    headers: list[tuple[str, bytes]] | None = None
    partition: int | None = None


def message_key(message: ConsumerRecord) -> Key:
    """The message's key as text, with bytes that are not UTF-8 written as \\xNN."""
    return None if message.key is None else message.key.decode("utf-8", "backslashreplace")


def read_record(message: ConsumerRecord, fields: Fields) -> Record:
    """The record in a message, whose own key and timestamp stand in for missing fields."""
    key, time, values = fields.extract(decode_json(message.value))
    if key is None:
        key = message_key(message)
    if time is None and 0 <= message.timestamp < _YEAR_10000_MS:
        time = message.timestamp / 1000
    return Record(key, time, values)


def dead_letter(topic: str, message: ConsumerRecord, error: RecordError) -> Outgoing:
    """The message as it came, cut if it would not fit, with its origin and fault as headers."""
    headers = {
        "topic": message.topic,
        "partition": message.partition,
        "offset": message.offset,
        "bytes": len(message.value),
        "reason": error.reason,
        "error": str(error)[:1000],
    }
    return Outgoing(
        topic,
        message.value[:MAX_VALUE_BYTES],
        message.key and message.key[:_MAX_KEY_BYTES],
        [(f"streamapt.{name}", str(value).encode()) for name, value in headers.items()],
    )
