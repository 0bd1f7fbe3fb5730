"""A message's bytes to the records in it, in whichever format its topic has."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from streamapt.records.documents.batches import read_batch
from streamapt.records.documents.parsing import decode_json
from streamapt.records.fast_path import MIN_ROWS
from streamapt.records.fields import Fields, join_key
from streamapt.records.formats import AVRO, FORMATS, JSON, recognise
from streamapt.records.formats.format import label
from streamapt.records.messages.registry import (
    KEY_HEADER,
    VALUE_HEADER,
    Headers,
    Registry,
    unframed,
    with_schema,
)
from streamapt.records.record import (
    MAX_BATCH_BYTES,
    MAX_BATCH_SAMPLES,
    InputError,
    Record,
    RecordError,
    Row,
)
from streamapt.records.series.framing import message_units
from streamapt.records.series.samples import SeriesReader


class Contents(NamedTuple):
    """What a message holds: records, the faults of what is none, and as `SeriesReader` has it."""

    records: list[Record]
    errors: list[RecordError]
    unwatched: Mapping[tuple[str, str], int]


class Decoder:
    """Reads each message by itself, so that a replay reads the same.

    Args:
        format: A format of messages. By default it is JSON, or what the `registry` says.

    Raises:
        InputError: The arguments do not go together, or a library is missing.
    """

    def __init__(
        self, fields: Fields, format: str | None = None, registry: Registry | None = None
    ) -> None:
        self.fields, self.format, self.registry = fields, format, registry
        self._series = FORMATS.get(format or "")
        if format == AVRO and registry is None:
            raise InputError("--format avro needs --schema-registry")
        if self._series is not None:
            if registry is not None:
                raise InputError(f"--format {format} has no use for --schema-registry")
            SeriesReader(self._series, fields)

    @property
    def keeps_the_key(self) -> bool:
        """Whether a record's key is always `key_text` of its message's."""
        return not (self.fields.keys or self.fields.per_column or self._series or self.registry)

    def decode(
        self,
        value: bytes,
        key: bytes | None = None,
        time: float | None = None,
        headers: Headers = (),
    ) -> Contents:
        """The message's own key and time stand in for those that a record lacks.

        Raises:
            SchemaNeeded: The registry has to fetch a schema first.
        """
        unwatched: Mapping[tuple[str, str], int] = {}
        rows: Iterable[Record | RecordError]
        if self._series is None:
            rows = self._documents(value, headers)
        else:
            reader = SeriesReader(self._series, self.fields)
            units = message_units(value, self._series)
            rows = _samples(reader, units)
            unwatched = reader.unwatched
        records: list[Record] = []
        errors: list[RecordError] = []
        for row in rows:
            if isinstance(row, RecordError):
                errors.append(row)
                continue
            own_key = self._key(key, headers) if row.key is None else row.key
            own_time = time if row.time is None else row.time
            records += self.fields.split(Record(own_key, own_time, row.values))
            if len(records) > MAX_BATCH_SAMPLES:
                return Contents([], [_too_many()], {})
        return Contents(records, errors, unwatched)

    def skim(
        self,
        values: Sequence[bytes | None],
        keys: Sequence[bytes | None],
        times: Sequence[float | None],
    ) -> list[Row | None]:
        """Many messages at once: the one plain record in each, or None if it needs `decode`."""
        fields = self.fields
        is_plain = not (self._series or self.registry or fields.per_column or fields.categorical)
        if not is_plain or len(values) < MIN_ROWS:
            return [None] * len(values)
        return read_batch(fields, list(map(_document, values)), list(map(key_text, keys)), times)

    def advice(self, value: bytes) -> str | None:
        """The flag that a message like this one seems to need, if it has not been given."""
        if self.format == JSON:
            return None
        start = value[: 1 << 16]
        format = recognise(start, self.fields) or recognise(
            start.decode(errors="replace"), self.fields
        )
        if format is not None and format.in_messages:
            return None if format is self._series else f"--format {format.name}"
        return "--schema-registry URL" if unframed(start) and self.registry is None else None

    def _documents(self, value: bytes, headers: Headers) -> list[Record | RecordError]:
        try:
            if self.registry is None:
                return [self.fields.extract(decode_json(value))]
            document = self._registered(self.registry, value, headers)
        except RecordError as error:
            return [error]
        documents = document if isinstance(document, list) else [document]
        if len(documents) > MAX_BATCH_SAMPLES:
            return [_too_many()]
        return list(map(self._extract, documents))

    def _extract(self, document: Any) -> Record | RecordError:
        try:
            return self.fields.extract(document)
        except RecordError as error:
            return error

    def _registered(self, registry: Registry, value: bytes, headers: Headers) -> Any:
        if framed := with_schema(value, headers, VALUE_HEADER):
            return decode_json(registry.to_json(*framed), MAX_BATCH_BYTES)
        if self.format == AVRO:
            raise RecordError("undecodable", "the message does not start with a schema's id")
        return decode_json(value)  # A topic may be on its way from plain JSON to a registry.

    def _key(self, key: bytes | None, headers: Headers) -> str | None:
        """A key that has a schema too is read, since its bytes change when that schema does."""
        if key and self.registry is not None and (framed := with_schema(key, headers, KEY_HEADER)):
            with suppress(RecordError):
                found = decode_json(self.registry.to_json(*framed))
                parts = found.values() if isinstance(found, dict) else [found]
                return join_key(list(map(label, parts)))
        return key_text(key)


def key_text(key: bytes | None) -> str | None:
    """A message's key as text, with bytes that are not UTF-8 written as \\xNN."""
    return None if key is None else key.decode("utf-8", "backslashreplace")


def _samples(reader: SeriesReader, units: Iterable[Any]) -> Iterator[Record | RecordError]:
    yield from (row for unit in units for run in reader.read(unit) for row in run)
    yield from (row for run in reader.finish() for row in run)


def _document(value: bytes | None) -> Any:
    try:
        return value and decode_json(value)
    except RecordError:
        return None


def _too_many() -> RecordError:
    return RecordError("oversized", f"the message has over {MAX_BATCH_SAMPLES:,} records")
