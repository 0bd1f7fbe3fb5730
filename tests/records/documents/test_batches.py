"""Messages that are read together must give what they give one by one."""

import json
import random

import pytest

from streamapt.records import Fields, Record
from streamapt.records.messages.decoder import Decoder
from streamapt.records.record import MAX_DEPTH, MAX_NAME_LENGTH

ODD_VALUES = [None, True, 1, 1.0, -0.0, 2**63, 1e300, "", "1", " 2.5", "n/a", "unknown", "eu"]
ODD_VALUES += ["k" * (MAX_NAME_LENGTH + 1), [], [1, 2], {}, {"user": 1}, {"idle": 1, "user": 2}]
ODD_MESSAGES = [None, b"", b"7", b"[1]", b"{", b"{}", b'{"ts": NaN}', b'{"load": 1, "load": 2}']
SHAPES = {
    "flat": lambda n, x: {"ts": 1_700_000_000 + n, "host": f"h{n % 3}", "load": x, "id": n},
    "nested": lambda n, x: {
        "Time": f"2024-01-02T03:{n // 60 % 60:02}:{n % 60:02}",
        "host": n % 3,
        "cpu": {"user": x, "idle": round(x)},
        "load": n % 2 == 0,
        "tags": ["a", n],
    },
    "no time": lambda n, x: {"host": "a", "load": x, "zone": "eu", "cpu": {"user": 1.5}},
}
FIELDS = {
    "default": {},
    "keys": {"keys": ["host"], "timezone": "Europe/Rome"},
    "named": {"values": ["LOAD"], "keys": ["host", "Host"]},
    "excluded": {"exclude": ["cpu.u*"]},
}


def read_both_ways(fields, values):
    """How many messages were read together, each of them as it is read alone."""
    decoder = Decoder(fields)
    keys = [(None, b"k", b"\xff")[n % 3] for n in range(len(values))]
    times = [None if n % 50 == 7 else 0.5 * n for n in range(len(values))]
    rows = decoder.skim(values, keys, times)
    for row, *message in zip(rows, values, keys, times, strict=True):
        if row is not None:
            key, names, (time, *numbers) = row
            record = Record(key, time, dict(zip(names, numbers, strict=True)))
            assert repr(tuple(decoder.decode(*message))) == repr(([record], [], {}))
    return len(rows) - rows.count(None)


def encoded(documents):
    return [json.dumps(document).encode() for document in documents]


@pytest.mark.parametrize("fields", FIELDS)
def test_plain_messages_of_several_shapes_are_read_together_among_odd_ones(fields):
    rng = random.Random(0)
    values = encoded(rng.choice([*SHAPES.values()])(n, rng.gauss()) for n in range(300))
    assert read_both_ways(Fields(**FIELDS[fields]), ODD_MESSAGES + values) >= 294


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("fields", FIELDS)
def test_any_value_in_any_field(shape, fields):
    fields, plain = Fields(**FIELDS[fields]), [SHAPES[shape](n, n / 7) for n in range(12)]
    for name in plain[0]:
        for odd in ODD_VALUES:
            for places in {0}, {5}, range(12):
                changed = [x | {name: odd} if n in places else x for n, x in enumerate(plain)]
                n_read = read_both_ways(fields, encoded(changed))
                if odd is None and len(places) == 1 and name in ("load", "host"):
                    assert n_read >= 10  # One hole does not slow the others.


@pytest.mark.parametrize(
    ("fields", "document"),
    [
        ({}, {"a.b": 1, "a": {"b": "eu"}}),
        ({}, {"a.b": "eu", "a": {"b": 1}}),
        ({}, {"a.b": 1, "c": 2, "a": {"b": 3}}),
        ({}, {"x": 1, "n" * (MAX_NAME_LENGTH + 1): "eu"}),
        ({}, {"x": 1, "deep": json.loads("[" * MAX_DEPTH + "]" * MAX_DEPTH)}),
        ({}, {f"x{n}": n for n in range(1001)}),
        ({}, {"zone": "eu"}),
        ({"values": ["x", "zone"]}, {"x": 1, "zone": "eu"}),
        ({"values": ["x", "absent"]}, {"x": 1}),
        ({"values": ["x.1"]}, {"x": [5, 6]}),
        ({"time": "absent"}, {"x": 1}),
        ({"keys": ["absent"]}, {"x": 1}),
        ({"categorical": ["code"]}, {"x": 1, "code": 200}),
        ({"per_column": True}, {"x": 1, "y": 2}),
    ],
)
def test_what_is_not_plain_is_left(fields, document):
    assert read_both_ways(Fields(**fields), encoded([document] * 12)) == 0
