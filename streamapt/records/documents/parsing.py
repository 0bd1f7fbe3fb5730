"""JSON bytes to a document, within limits."""

import codecs
import re
from itertools import accumulate
from typing import Any

import orjson

from streamapt.records.record import MAX_DEPTH, MAX_RECORD_BYTES, RecordError

# The closing quote is optional so that an unterminated string is scanned once, not once per quote.
_STRING = rb'"(?:[^"\\]++|\\.)*+"?'
_NOT_BRACKETS = re.compile(_STRING + rb'|[^"\[\]{}]+', re.DOTALL)
_NON_FINITE = re.compile(b"(" + _STRING + rb")|[-+]?(?:nan|inf(?:inity)?)", re.DOTALL | re.I)


def decode_json(data: bytes, limit: int = MAX_RECORD_BYTES) -> Any:
    """Parse one JSON value. NaN and Infinity, which many producers write, become None.

    >>> decode_json(b'{"cpu": 0.5, "load": NaN}')
    {'cpu': 0.5, 'load': None}
    """
    if len(data) > limit:
        raise RecordError("oversized", f"the record has {len(data):,} bytes, over {limit:,}")
    if len(data) > MAX_DEPTH and _is_too_deep(data):
        raise RecordError("too_deep", f"the record is nested more than {MAX_DEPTH} levels deep")
    try:
        return orjson.loads(data)
    except orjson.JSONDecodeError:
        data = _NON_FINITE.sub(lambda m: m[1] or b"null", data.removeprefix(codecs.BOM_UTF8))
    try:
        return orjson.loads(data)
    except orjson.JSONDecodeError as error:
        raise RecordError("undecodable", f"not valid JSON: {error.msg}") from None


def _is_too_deep(data: bytes) -> bool:
    if data.count(b"{") + data.count(b"[") <= MAX_DEPTH:
        return False
    steps = (1 if bracket in b"[{" else -1 for bracket in _NOT_BRACKETS.sub(b"", data))
    return any(depth > MAX_DEPTH for depth in accumulate(steps))
