"""Cutting a file or a message into the units that its format decodes."""

import io
import re
from collections.abc import Iterator
from typing import Any

from streamapt.records.documents.parsing import decode_json
from streamapt.records.formats import Format, Framing
from streamapt.records.record import (
    MAX_BATCH_BYTES,
    MAX_BATCH_SAMPLES,
    MAX_DOCUMENT_BYTES,
    MAX_RECORD_BYTES,
    InputError,
    RecordError,
)
from streamapt.records.stream import Numbered
from streamapt.records.text.compression import inflate
from streamapt.records.text.decoding import Text

# Within one JSON value, only `,`, `:` or an opening bracket can come before an opening bracket.
_BETWEEN_VALUES = re.compile(rb"(?<=[^\s,:\[{])(?=[ \t\r]*+\n\s*+[{\[])")
_UNFINISHED_LINE = re.compile(r"\s*+[^\n]*[{\[,:][ \t]*\n")
_LENGTH_PREFIX = re.compile(rb"\x00...", re.DOTALL)
_FIRST_FIELD = re.compile(rb"\n[\x80-\xff]{0,4}[\x00-\x7f]")
_LONGEST_PREFIX = 6


def text_units(text: Text, format: type[Format]) -> Iterator[Numbered[Any]]:
    """The units of a text, with the line on which each starts."""
    if format.framing is Framing.LINES:
        return format.join_lines(text.lines())
    if format.framing is Framing.ANSWER or _UNFINISHED_LINE.match(text.held):
        return _json_values(text.document(), MAX_DOCUMENT_BYTES)
    return (
        (number, line if isinstance(line, RecordError) else _json(line.encode(), MAX_BATCH_BYTES))
        for number, line in text.lines(MAX_BATCH_BYTES)
        if isinstance(line, RecordError) or line.strip()
    )


def message_units(data: bytes, format: type[Format]) -> list[Any]:
    """The units of a message. One that cannot be read is its `RecordError`."""
    if len(data) > MAX_BATCH_BYTES:
        return [
            RecordError("oversized", f"the batch has {len(data):,} bytes, over {MAX_BATCH_BYTES:,}")
        ]
    if format.framing is Framing.PROTOBUF:
        return [data]
    if format.framing is Framing.JSON:
        return [_json(data, MAX_BATCH_BYTES)]
    if data.count(b"\n") > MAX_BATCH_SAMPLES:
        return [RecordError("oversized", f"the batch has over {MAX_BATCH_SAMPLES:,} lines")]
    return [unit for _, unit in format.join_lines(enumerate(map(_line, data.split(b"\n"))))]


def protobuf_units(source: io.BufferedReader) -> Iterator[Numbered[bytes]]:
    """The messages of a file, numbered from 1.

    Each may follow its length in four bytes, as a collector writes them. Otherwise the file is one
    message with only its first field, repeated, and each of those is a message by itself.
    """
    chunks, held = inflate(source), bytearray()

    def fill(size: int) -> bool:
        while len(held) < size and (chunk := next(chunks, None)):
            held.extend(chunk)
        return len(held) >= size

    number = 0
    while fill(_LONGEST_PREFIX) or held:
        number += 1
        if prefix := _LENGTH_PREFIX.match(held):
            start, end = prefix.end(), prefix.end() + int.from_bytes(prefix[0])
        elif prefix := _FIRST_FIELD.match(held):
            length = sum((byte & 0x7F) << 7 * at for at, byte in enumerate(prefix[0][1:]))
            start, end = 0, prefix.end() + length
        if prefix is None or end - start > MAX_BATCH_BYTES:
            raise InputError(
                f"message {number} is damaged, or has over {MAX_BATCH_BYTES >> 20} MiB, "
                "so nothing after it can be found"
            )
        if not fill(end):
            yield number, RecordError("undecodable", "the message is cut short")
            return
        yield number, bytes(held[start:end])
        del held[:end]


def _json_values(data: bytearray, limit: int) -> Iterator[Numbered[Any]]:
    """Values that each start a line, such as the pages of an answer."""
    line = 1
    for part in _BETWEEN_VALUES.split(data):
        yield line + part.count(b"\n", 0, len(part) - len(part.lstrip())), _json(part, limit)
        line += part.count(b"\n")


def _json(data: bytes, limit: int) -> Any:
    try:
        return decode_json(data, limit)
    except RecordError as error:
        return error


def _line(data: bytes) -> str | RecordError:
    if len(data) > MAX_RECORD_BYTES:
        return RecordError("oversized", f"a line is over {MAX_RECORD_BYTES:,} bytes long")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return RecordError("undecodable", "a line is not UTF-8 text")
