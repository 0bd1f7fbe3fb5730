"""A JSON array, item by item. Parsed whole, it would take twenty times its size in memory."""

import re
from collections.abc import Iterator
from functools import cache
from typing import Any

from streamapt.records.documents.parsing import STRING, check_depth, decode_json
from streamapt.records.record import (
    MAX_BATCH_BYTES,
    MAX_DEPTH,
    MAX_RECORD_BYTES,
    InputError,
    RecordError,
)
from streamapt.records.stream import Numbered, Stream

_END = re.compile(rb"\]\s*+\Z")


def array_items(data: bytes | bytearray) -> Stream[Any]:
    """The items, numbered from 1. Raises `InputError` unless its brackets and quotes pair up."""
    item, all_but_last = _patterns()
    start = data.index(b"[") + 1
    last = _end(all_but_last, data, start)
    end = _end(item, data, last)
    if not _END.match(data, end):
        raise _damaged(data, last, end)

    def items() -> Iterator[Numbered[Any]]:
        number, at = 0, start
        while at <= last:
            number, text = number + 1, data[at : (at := _end(item, data, at) + 1) - 1]
            try:
                if text.strip() or at <= last:
                    yield number, decode_json(text, MAX_BATCH_BYTES)
            except RecordError as error:
                yield number, error

    return Stream.repeatable(items)


@cache
def _patterns() -> tuple[re.Pattern[bytes], re.Pattern[bytes]]:
    """They only find where an item ends, and both match anywhere."""
    nested = b"(?!)"
    for _ in range(MAX_DEPTH - 1):
        nested = rb'[\[{](?:[^"\[\]{}]++|%b|%b)*+[\]}]' % (STRING, nested)
    item = rb'(?:[^"\[\]{},]++|%b|%b)*+' % (STRING, nested)
    return re.compile(item, re.DOTALL), re.compile(b"(?:%b,)*+" % item, re.DOTALL)


def _end(pattern: re.Pattern[bytes], data: bytes | bytearray, start: int) -> int:
    found = pattern.match(data, start)
    return found.end() if found else start


def _damaged(data: bytes | bytearray, item_start: int, end: int) -> InputError:
    try:
        check_depth(b"[" + data[item_start : item_start + MAX_RECORD_BYTES])
    except RecordError as error:
        return InputError(str(error))
    line = data.count(b"\n", 0, end) + 1
    problem = "text follows the array" if data[end : end + 1] == b"]" else "the array is not closed"
    return InputError(f"not valid JSON: {problem}, from line {line} and byte {end:,} on")
