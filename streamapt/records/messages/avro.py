"""Avro, decoded with the schema that it was written with, to the JSON that it stands for."""

import io
import json
from collections.abc import Sequence
from datetime import timedelta
from typing import Any, NamedTuple

import orjson

from streamapt.records.messages import logical_types
from streamapt.records.record import MAX_DEPTH, MAX_RECORD_BYTES, RecordError, missing_extra

# The most JSON that a message may be able to stand for, judged by its size and its schema.
MAX_EXPANSION_BYTES = 64 << 20
_SCALAR_LENGTH = 8


def require_library() -> None:
    """Raises `InputError` if Avro cannot be read here."""
    try:
        from fastavro.read import LOGICAL_READERS
    except ImportError:
        raise missing_extra("reading Avro", "fastavro", "avro") from None
    LOGICAL_READERS.update(logical_types.readers(LOGICAL_READERS))


class AvroSchema:
    """A writer's schema, given after the schemas that it refers to.

    Raises:
        RecordError: It is invalid, or would let a few bytes stand for endless data.
    """

    def __init__(self, texts: Sequence[str]) -> None:
        require_library()
        from fastavro import parse_schema, schemaless_reader

        self._read = schemaless_reader
        named: dict[str, Any] = {}
        try:
            *referred, own = (json.loads(text, object_hook=_for_reading) for text in texts)
            for each in referred:
                parse_schema(each, named)
            # Only a record keeps its named types, and it adds no bytes to the one field in it.
            fields = [{"name": "value", "type": own}]
            wrapped = {"type": "record", "name": "StreamaptMessage", "fields": fields}
            self._schema = parse_schema(wrapped, named)
        except Exception as error:  # The library has no one error for a bad schema.
            raise RecordError("bad_schema", f"the Avro schema is invalid: {error!r:.200}") from None
        self._size = _Sizes(named).of(self._schema, 0)

    def to_json(self, payload: bytes) -> bytes:
        """Times are written as ISO 8601, decimals as numbers and bytes as hexadecimal text."""
        size = len(payload)
        if size > MAX_RECORD_BYTES:
            raise RecordError(
                "oversized", f"the record has {size:,} bytes, over {MAX_RECORD_BYTES:,}"
            )
        if self._size.once + self._size.per_byte * size > MAX_EXPANSION_BYTES:
            raise RecordError(
                "oversized", f"the record could expand to over {MAX_EXPANSION_BYTES >> 20} MiB"
            )
        data = io.BytesIO(payload)
        try:
            wrapped: Any = self._read(data, self._schema, None, handle_unicode_errors="replace")
            document = orjson.dumps(wrapped["value"], default=_as_json)
        except Exception as error:  # Nor has it one for bad data.
            raise RecordError("undecodable", f"not valid Avro: {error!r:.200}") from None
        if data.tell() != size:
            raise RecordError("undecodable", "the bytes go on beyond what their Avro schema holds")
        return document


class _Size(NamedTuple):
    """Of a type: its JSON is about `once + per_byte * bytes` long at most, and so deep."""

    once: int
    per_byte: float = _SCALAR_LENGTH
    least_bytes: int = 1
    depth: int = 0


class _Sizes:
    """Names and nulls take no bytes in Avro, so only the schema shows what a message can become."""

    def __init__(self, named: dict[str, Any]) -> None:
        self._named = named
        self._known: dict[str, _Size] = {}

    def of(self, schema: Any, depth: int) -> _Size:
        size = self._measure(schema, depth) if depth <= MAX_DEPTH else None
        if size is None or size.depth > MAX_DEPTH:
            raise RecordError(
                "too_deep", f"the Avro schema contains itself, or is over {MAX_DEPTH} levels deep"
            )
        return size

    def _measure(self, schema: Any, depth: int) -> _Size:
        match schema:
            case str(name) if name in self._named:
                if name not in self._known:
                    self._known[name] = self.of(self._named[name], depth)
                return self._known[name]
            case "null" | {"type": "null"} | {"type": "fixed", "size": 0}:
                return _Size(_SCALAR_LENGTH, least_bytes=0)
            case {"type": "enum", "symbols": symbols}:
                return _Size(max(map(len, symbols), default=0))
            case [_, *_]:
                once, per_byte, _, depths = zip(*self._each(schema, depth), strict=True)
                return _Size(max(once), max(per_byte), 1, max(depths) + 1)
            case {"type": "record" | "error", "fields": [_, *_] as fields}:
                sizes = self._each([field["type"] for field in fields], depth)
                once, per_byte, least, depths = zip(*sizes, strict=True)
                names = sum(len(str(field["name"])) for field in fields)
                return _Size(names + sum(once), max(per_byte), sum(least), max(depths) + 1)
            case {"type": "record" | "error"}:
                return _Size(_SCALAR_LENGTH, least_bytes=0)
            case {"type": "array", "items": items} | {"type": "map", "values": items}:
                item = self.of(items, depth + 1)
                least_bytes = item.least_bytes + (schema["type"] == "map")
                if not least_bytes:
                    raise RecordError("bad_schema", "the Avro schema has an array of nothing")
                return _Size(0, item.per_byte + item.once / least_bytes, 1, item.depth + 1)
        return _Size(_SCALAR_LENGTH)

    def _each(self, schemas: list[Any], depth: int) -> list[_Size]:
        return [self.of(schema, depth + 1) for schema in schemas]


def _for_reading(member: dict[str, Any]) -> dict[str, Any]:
    """A message has every field of its own schema, so a default is not needed, right or wrong."""
    member.pop("default", None)
    return logical_types.as_ours(member)


def _as_json(value: bytes | timedelta) -> str | float:
    return value.total_seconds() if isinstance(value, timedelta) else f"0x{value.hex()}"
