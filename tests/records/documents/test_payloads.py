import json

import pytest

from streamapt.detect import MAX_FEATURES
from streamapt.records import Fields, Record, RecordError, decode_json
from streamapt.records.fields import join_key
from streamapt.records.record import MAX_DEPTH, MAX_RECORD_BYTES


def extract(document, **fields):
    return Fields(**fields).extract(decode_json(json.dumps(document).encode()))


def test_non_finite_numbers_are_missing_but_the_same_words_in_text_are_kept():
    data = rb'{"a": NaN, "b": -Infinity, "c": "NaN \" Infinity", "info": inf}'
    assert decode_json(data) == {"a": None, "b": None, "c": 'NaN " Infinity', "info": None}


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (b"", "undecodable"),
        (b'{"a": 1', "undecodable"),
        (b"\xff\xfe", "undecodable"),
        (rb'{"a": "\ud800", "b": NaN}', "undecodable"),
        (b'"' + rb"\"" * 400_000, "undecodable"),
        (b"[1, 2]", "undecodable"),
        (b'"hello"', "undecodable"),
        (b" " * MAX_RECORD_BYTES + b"1", "oversized"),
        (b'{"' + b"a" * 2000 + b'": 1}', "oversized"),
        (b"[" * 500_000, "too_deep"),
        (b'{"a":' * (MAX_DEPTH + 1) + b"1" + b"}" * (MAX_DEPTH + 1), "too_deep"),
        (json.dumps({f"f{i}": i for i in range(MAX_FEATURES + 1)}).encode(), "too_many_features"),
        (b'{"time": "soon", "value": 1}', "bad_time"),
        (b'{"time": 1e300, "value": 1}', "bad_time"),
        (b'{"time": {}, "value": 1}', "bad_time"),
    ],
    ids=lambda value: repr(value)[:24],
)
def test_bad_payloads_are_refused_with_a_reason(data, reason):
    with pytest.raises(RecordError) as caught:
        Fields().extract(decode_json(data))
    assert caught.value.reason == reason
    assert reason in RecordError.REASONS
    assert len(str(caught.value)) < 200


def test_the_limits_themselves_are_allowed():
    deep = b'{"a":' * MAX_DEPTH + b"1" + b"}" * MAX_DEPTH
    assert list(Fields().extract(decode_json(deep)).values.values()) == [1.0]
    assert len(extract({f"f{i}": i for i in range(MAX_FEATURES)}).values) == MAX_FEATURES
    assert extract({"text": "[{" * 100, "list": [[]] * 100, "x": 1}).values == {"x": 1.0}


@pytest.mark.parametrize("document", [12.5, "12.5"])
def test_a_bare_number_is_the_value(document):
    assert extract(document) == Record(None, None, {"value": 12.5})


def test_by_default_measurements_are_taken_and_bookkeeping_is_not():
    document = {
        "@timestamp": "1970-01-01T00:01:00Z",
        "created_at": 5,
        "requestId": 7,
        "label": 1,
        "host": "a",
        "up": True,
        "disk": {"free": 3, "used": None, "id": 2},
        "time_ms": "4",
    }
    values = {"up": 1.0, "disk.free": 3.0, "disk.used": None, "time_ms": 4.0}
    assert extract(document) == Record(None, 60.0, values)


def test_named_fields_are_found_by_path_whatever_their_case():
    document = {"Meta": {"Host Name": "a", "at": 9}, "http.status": 200, "load": [0.5, "high"]}
    record = extract(
        document,
        values=["load.0", "load.1", "load.2"],
        time="meta.at",
        keys=["meta.host_name"],
        categorical=["http.status"],
    )
    values = {"load.0": 0.5, "load.1": "high", "load.2": None, "http.status": "200"}
    assert record == Record("a", 9.0, values)


def test_a_field_with_another_job_is_no_default_value():
    document = {"shard": 3, "code": 200, "at": 9, "x": 1}
    record = extract(document, keys=["shard"], categorical=["code"], time="at")
    assert record == Record("3", 9.0, {"x": 1.0, "code": "200"})


@pytest.mark.parametrize("document", [{"x": 1}, {"host": None}, {"host": {}}, {"host": "h" * 2000}])
def test_a_record_without_a_usable_key_is_refused(document):
    with pytest.raises(RecordError) as caught:
        extract(document, keys=["host"])
    assert caught.value.reason == "bad_key"


def test_different_fields_never_join_into_the_same_key():
    pairs = [("a|b", "c"), ("a", "b|c"), ("a\\", "b|c"), ("a|b\\", "c"), ("a\\|b", "c")]
    assert len(set(map(join_key, pairs))) == len(pairs)
