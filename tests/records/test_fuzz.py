"""Whatever the bytes, a reader gives sound records or one of its own two errors."""

import math
import random
from datetime import UTC, datetime

import orjson
import pytest

from streamapt.records import Fields, Record, RecordError, decode_json
from streamapt.records.record import InputError
from tests.records.forms import FORMS
from tests.records.reading import Read

PIECES = [
    *(bytes([byte]) for byte in b'",;\t|\r\n{}[]:.-+e0 9\\\x00\x1f\x81\xff'),
    *b"NaN null true 1e999 -1e308 sep=".split(),
    *b"0001-01-01 9999-12-31T23:59-23:00 31/12/99 PM GMT+99".split(),
    *(rb"\ud800", b"9" * 400, b"9" * 5000, b"\xff\xfe", b"\xef\xbb\xbf", "²٣".encode(), b'"time":'),
]
OPTIONS = [
    {},
    {"keys": ["site"]},
    {"values": ["load", "a.0"], "time": "timestamp"},
    {"categorical": ["site"], "timezone": "Pacific/Kiritimati"},
    {"time_format": "excel", "timezone": "America/Los_Angeles"},
]


def mutated(data: bytes, rng: random.Random) -> bytes:
    result = bytearray(data)
    for _ in range(rng.randint(1, 6)):
        start = rng.randint(0, len(result))
        result[start : start + rng.choice([0, 0, 1, 3, 20, 200])] = rng.choice([b"", *PIECES])
    return bytes(result)


def check(record: Record) -> None:
    orjson.dumps([record.key, record.values])  # No lone surrogates.
    assert all(value is None or type(value) in (float, str) for value in record.values.values())
    if record.time is not None:
        assert math.isfinite(record.time)
        datetime.fromtimestamp(record.time, UTC)


def read_file(data: bytes, options: dict) -> int:
    try:
        records = Read(data, **options).records
    except InputError:
        return 0
    for record in records:
        check(record)
    return len(records)


def read_payload(data: bytes, options: dict) -> int:
    try:
        check(Fields(**options).extract(decode_json(data)))
    except RecordError:
        return 0
    return 1


def damaged_file(rng: random.Random) -> bytes:
    name = rng.choice(list(FORMS))
    is_whole = name.startswith(("parquet", "gzip", "prometheus", "json array"))
    return mutated(FORMS[name].data[: None if is_whole else rng.choice([40, 150, 600])], rng)


def damaged_payload(rng: random.Random) -> bytes:
    time = rng.choice(
        ["2024-01-31T13:05:00+01:00", "1/31/24 1:05 PM", "31 Jan 2024", 17e8, "45000"]
    )
    return mutated(orjson.dumps({"timestamp": time, "site": "é", "load": 1.5, "a": [1, {}]}), rng)


@pytest.mark.parametrize(
    ("read", "damaged", "runs"),
    [(read_file, damaged_file, 400), (read_payload, damaged_payload, 4000)],
)
def test_damaged_input(read, damaged, runs):
    rng = random.Random(0)
    survivors = [read(damaged(rng), rng.choice(OPTIONS)) > 0 for _ in range(runs)]
    assert 0 < sum(survivors) < runs
