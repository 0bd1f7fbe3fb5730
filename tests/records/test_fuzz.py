"""Whatever the bytes, a reader gives sound records or one of its own two errors."""

import io
import json
import math
import random
import zipfile
from datetime import UTC, datetime
from functools import partial

import fastavro
import orjson
import pytest

from streamapt.records import Fields, Record, RecordError, decode_json
from streamapt.records.messages.decoder import Decoder
from streamapt.records.messages.registry import Registry
from streamapt.records.record import InputError
from tests.records import exports
from tests.records.exports import EXPORTS
from tests.records.forms import FORMS
from tests.records.reading import Read, decoded, framed
from tests.records.registries import record as avro_record
from tests.records.registries import scripted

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
    orjson.dumps(
        [record.key, getattr(record.key, "labels", {}), record.values]
    )  # No lone surrogates.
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


JUNK = [None, True, -1, 1e308, 2**63, "", "x", "NaN", [], [[]], [None, "x"], {}, {"a": {}}]
CHOICES = [{}, {}, {"keys": ["host"]}, {"exclude": ["h*"], "timezone": "Pacific/Kiritimati"}]


def reshaped(document, rng: random.Random):
    """Valid JSON still, with one part of it replaced or gone."""
    if not (document and isinstance(document, dict | list)) or rng.random() < 0.15:
        return rng.choice(JUNK)
    copy = document.copy()
    at = rng.choice(list(copy) if isinstance(copy, dict) else range(len(copy)))
    copy[at] = reshaped(copy[at], rng)
    if rng.random() < 0.05:
        del copy[at]
    return copy


def shortened(document):
    if isinstance(document, list):
        return list(map(shortened, document[:3]))
    if isinstance(document, dict):
        return {name: shortened(value) for name, value in document.items()}
    return document


def repacked(archive: bytes, rng: random.Random) -> bytes:
    """A sound zip archive with one damaged part."""
    with zipfile.ZipFile(io.BytesIO(archive)) as old, zipfile.ZipFile(io.BytesIO(), "w") as new:
        file, victim = new.fp, rng.choice(old.namelist())
        for name in old.namelist():
            new.writestr(name, mutated(old.read(name), rng) if name == victim else old.read(name))
    return file.getvalue()


def damager(data: bytes):
    """Damages the start of an input: its bytes, or if it is JSON, as often its shape."""
    try:
        document = shortened(json.JSONDecoder().raw_decode(data.decode())[0])
    except ValueError:
        document = None
    if not isinstance(document, dict | list):
        return partial(repacked, data) if data.startswith(b"PK") else partial(mutated, data[:900])
    whole = json.dumps(document).encode()
    return lambda rng: rng.choice(
        [mutated(whole, rng), json.dumps(reshaped(document, rng)).encode()]
    )


@pytest.mark.parametrize("name", EXPORTS)
def test_damaged_exports(name):
    rng, export = random.Random(0), EXPORTS[name]
    runs = 60 if export.format else 12  # Tables share one reader, and take longer.
    damaged = damager(export.data)
    formats = [{"format": rng.choice([None, export.format])} for _ in range(runs)]
    survivors = [read_file(damaged(rng), rng.choice(CHOICES) | format) for format in formats]
    assert len(set(survivors)) > 1


AVRO = avro_record(
    "Reading",
    ts={"type": "long", "logicalType": "timestamp-millis"},
    host=["null", "string"],
    price={"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 2},
    cores={"type": "array", "items": avro_record("Core", load="float", up="boolean")},
    more={"type": "map", "values": {"type": "enum", "name": "State", "symbols": ["A", "B"]}},
)
MESSAGE_RUNS = 600
FEW = exports.POINTS[:3]


def avro_message() -> bytes:
    cores = [{"load": 1.5, "up": True}] * 2
    value = {"ts": 10**12, "host": "é", "price": b"\x05", "cores": cores, "more": {"k": "B"}}
    fastavro.schemaless_writer(file := io.BytesIO(), AVRO, value)
    return framed(1, file.getvalue())


MESSAGES = {
    "influx": "\n".join(exports.line_protocol(*point) for point in FEW).encode(),
    "telegraf": json.dumps({"metrics": [exports.telegraf(*point) for point in FEW]}).encode(),
    "otlp-json": json.dumps(exports.otlp(FEW)).encode(),
    "otlp-proto": exports.protobuf(exports.otlp(FEW)),
    "prometheus": "\n".join(
        ["# TYPE load counter", *(exports.exposition(*p) for p in FEW)]
    ).encode(),
    "avro": avro_message(),
}


def flipped(data: bytes, rng: random.Random) -> bytes:
    at = rng.randrange(len(data))
    return data[:at] + rng.randbytes(1) + data[at + 1 :]


@pytest.mark.parametrize("format", MESSAGES)
def test_damaged_messages(format):
    rng, message = random.Random(0), MESSAGES[format]
    damaged, outcomes = damager(message), set()

    def schema(path, headers):
        """The true one under its own id, and a damaged one under any other."""
        found = AVRO if path.endswith("/1") else reshaped(AVRO, random.Random(path))
        return 200, {"schema": json.dumps(found)}

    with scripted(schema) as url:
        registry = Registry(url) if format == "avro" else None
        for _ in range(MESSAGE_RUNS):
            decoder = Decoder(Fields(**rng.choice(CHOICES)), format, registry)
            data = rng.choice([damaged(rng), flipped(message, rng)])
            contents = decoded(decoder, data, rng.choice([None, data[:9]]))
            decoder.advice(data)
            for record in contents.records:
                check(record)
            outcomes.add((bool(contents.records), bool(contents.errors)))
    assert {(True, False), (False, True)} <= outcomes
