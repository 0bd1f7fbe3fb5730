"""JSON bytes to a document, within limits."""

import codecs
import math
import re
from itertools import accumulate
from typing import Any

import orjson

from streamapt.records.record import MAX_DEPTH, MAX_RECORD_BYTES, RecordError

# The closing quote is optional so that an unterminated string is scanned once, not once per quote.
STRING = rb'"(?:[^"\\]++|\\.)*+"?'
_NOT_BRACKETS = re.compile(STRING + rb'|[^"\[\]{}]+', re.DOTALL)
# Also numbers that may be too large for a float. Graphite writes infinity as 1e9999.
_NON_FINITE = re.compile(
    b"(" + STRING + rb")|[-+]?(?:nan|inf(?:inity)?)"
    rb"|(?<![\d.])(-?(?:\d++(?:\.\d++)?e\+?\d{3,}+|\d{309,}+(?![.e])))",
    re.DOTALL | re.I,
)


def decode_json(data: bytes | bytearray, limit: int = MAX_RECORD_BYTES) -> Any:
    """Parse one JSON value. NaN and Infinity, which many producers write, become None.

    >>> decode_json(b'{"cpu": 0.5, "load": NaN, "ratio": -1e9999}')
    {'cpu': 0.5, 'load': None, 'ratio': None}
    """
    if len(data) > limit:
        raise RecordError("oversized", f"the record has {len(data):,} bytes, over {limit:,}")
    if len(data) > MAX_DEPTH:
        check_depth(data)
    try:
        return orjson.loads(data)
    except orjson.JSONDecodeError:
        data = _NON_FINITE.sub(_finite, data.removeprefix(codecs.BOM_UTF8))
    try:
        return orjson.loads(data)
    except orjson.JSONDecodeError as error:
        raise RecordError("undecodable", f"not valid JSON: {error.msg}") from None


def check_depth(data: bytes | bytearray) -> None:
    """Raise `RecordError` for JSON that is nested too deeply."""
    if data.count(b"{") + data.count(b"[") <= MAX_DEPTH:
        return
    steps = (1 if bracket in b"[{" else -1 for bracket in _NOT_BRACKETS.sub(b"", data))
    if any(depth > MAX_DEPTH for depth in accumulate(steps)):
        raise RecordError("too_deep", f"the record is nested more than {MAX_DEPTH} levels deep")


def _finite(found: re.Match[bytes]) -> bytes:
    is_kept = found[1] or (found[2] and math.isfinite(float(found[2])))
    return found[0] if is_kept else b"null"
