"""Messages in each format, at and beyond the limits, and with a registry that misbehaves."""

import base64
import json
import sys
import uuid

import pytest

from streamapt.records import Fields
from streamapt.records.messages import registry
from streamapt.records.messages.decoder import Decoder
from streamapt.records.messages.registry import Registry, RegistryDown, SchemaNeeded
from streamapt.records.record import MAX_BATCH_BYTES, InputError
from tests.records import exports
from tests.records.exports import EXPORTS
from tests.records.reading import Read, decoded, framed
from tests.records.registries import avro, record, scripted
from tests.service.processes import free_port

MESSAGES = {
    "influx": EXPORTS["line protocol"].data,
    "telegraf": json.dumps({"metrics": [exports.telegraf(*p) for p in exports.POINTS]}).encode(),
    "otlp-json": json.dumps(exports.otlp(exports.POINTS)).encode(),
    "otlp-proto": EXPORTS["otlp protobuf"].data,
    "prometheus": EXPORTS["openmetrics"].data,
}


@pytest.mark.parametrize("format", MESSAGES)
def test_a_message_is_read_as_its_file_is_and_its_flag_is_advised(format):
    message, decoder = MESSAGES[format], Decoder(Fields(), format)
    contents = decoder.decode(message, b"ignored", 5.0)
    assert (contents.records, contents.errors) == (Read(message).records, [])
    assert len(contents.records) == len(exports.POINTS)
    assert Decoder(Fields()).advice(message) == f"--format {format}"
    assert decoder.advice(message) is Decoder(Fields(), "json").advice(message) is None


def test_other_advice():
    telegraf = json.dumps(exports.telegraf("db-a", 0)).encode()
    assert Decoder(Fields()).advice(framed(1, b"\x02")) == "--schema-registry URL"
    assert Decoder(Fields()).advice(b'{"load": 1}') is None
    assert Decoder(Fields(keys=["tags.host"])).advice(telegraf) is None


def test_the_messages_time_and_key_stand_in():
    assert Decoder(Fields(), "influx").decode(b"cpu x=1", b"k", 5.0).records == [
        ("cpu", 5, {"x": 1})
    ]
    assert Decoder(Fields(per_column=True)).decode(b'{"x": 1, "y|": 2}', b"k", 5.0).records == [
        ("k|x", 5, {"x": 1}),
        (r"k|y\|", 5, {"y|": 2}),
    ]


def otlp_with(attributes, n_points):
    pairs = [{"key": key, "value": {"stringValue": value}} for key, value in attributes.items()]
    metric = {"name": "m", "gauge": {"dataPoints": [{"asInt": 1}] * n_points}}
    source = {"resource": {"attributes": pairs}, "scopeMetrics": [{"metrics": [metric]}]}
    return {"resourceMetrics": [source]}


@pytest.mark.parametrize(
    ("format", "message", "complaint"),
    [
        ("influx", lambda: b"x" * (MAX_BATCH_BYTES + 1), "bytes, over"),
        ("influx", lambda: b"a b=1\n" * 100_001, "over 100,000 lines"),
        ("influx", lambda: b"a" + b",t=1" * 300_000 + b" b=1", "a line is over"),
        ("influx", lambda: b"a " + b",".join(b"f%d=1" % n for n in range(1001)), "1,000 fields"),
        ("influx", lambda: b"a b=1\xff", "not UTF-8"),
        ("prometheus", lambda: b'a{b="' + b'\\"' * 400_000 + b'"} 1', "the labels are over"),
        ("prometheus", lambda: b"a{" + b'"' * 900_000, "not a name and a value"),
        ("prometheus", lambda: b"a{" + b'b="",' * 300 + b"} 1", "over 256 labels"),
        ("telegraf", lambda: b"[" * 100_000, "nested more than"),
        ("otlp-json", lambda: b'{"resourceLogs": []}', "'resourceMetrics' is missing"),
        ("otlp-json", lambda: otlp_with({f"k{n}": "" for n in range(300)}, 1), "256 attributes"),
        ("otlp-json", lambda: otlp_with({"k": "v" * 40_000}, 1), "--key or --exclude"),
        ("otlp-proto", lambda: otlp_with({"k": "v" * 30_000}, 3000), "once repeated"),
        ("otlp-proto", lambda: b'{"resourceMetrics": []}', "not OTLP metrics as protobuf"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_message_beyond_a_limit_is_one_error(format, message, complaint):
    data = message()
    if isinstance(data, dict):
        data = exports.protobuf(data) if format == "otlp-proto" else json.dumps(data).encode()
    contents = Decoder(Fields(), format).decode(data)
    assert (contents.records, len(contents.errors)) == ([], 1)
    assert complaint in str(contents.errors[0])


def doubling(levels):
    schema = record("N0", a="null", b="null")
    for n in range(1, levels):
        schema = record(f"N{n}", a=schema, b=f"N{n - 1}")
    return schema


DECIMAL = {"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 2}
NAMED_NULLS = record("Item", up="boolean", **{f"n{n}": "null" for n in range(500)})


@pytest.mark.parametrize(
    ("schema", "payload", "complaint"),
    [
        ({"type": "array", "items": "null"}, avro("long", 2**60), "an array of nothing"),
        ({"type": "array", "items": "int"}, avro("long", 2**60), "not valid Avro"),
        ({"type": "array", "items": NAMED_NULLS}, bytes(100_000), "could expand"),
        (doubling(50), b"", "could expand"),
        (record("List", next=["null", "List"]), b"\x02" * 500_000, "contains itself"),
        ("string", avro("long", 2**40), "not valid Avro"),
        (DECIMAL, avro("bytes", b"7" * 900_000), "a decimal has over"),
        ("double", bytes(9), "go on beyond"),
        ("double", bytes(2 << 20), "bytes, over"),
        ({"type": "nonsense"}, b"", "schema is invalid"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_avro_that_would_never_end_is_one_error(schema, payload, complaint):
    with scripted(lambda *_: (200, {"schema": json.dumps(schema)})) as url:
        contents = decoded(Decoder(Fields(), "avro", Registry(url)), framed(1, payload))
    assert (contents.records, len(contents.errors)) == ([], 1)
    assert complaint in str(contents.errors[0])


@pytest.mark.parametrize(
    "answer",
    [
        (503, "busy"),
        (401, {"error_code": 40101}),
        (404, {"error_code": 404}),
        (404, "<html>"),
        (200, "<html>Log in</html>"),
    ],
    ids=str,
)
def test_only_a_registrys_own_word_makes_a_schema_unknown(answer):
    with scripted(lambda *_: answer) as url:
        decoder = Decoder(Fields(), "avro", Registry(url))
        with pytest.raises(RegistryDown):
            decoded(decoder, framed(1, b""))
    with pytest.raises(SchemaNeeded):
        decoder.decode(framed(1, b""))


def test_a_registry_that_is_away_is_down():
    with pytest.raises(RegistryDown, match="refused"):
        Registry(f"http://127.0.0.1:{free_port()}").fetch("schemas/ids/1")


def test_a_schema_that_is_registered_late_is_asked_for_again(monkeypatch):
    answers = [(200, {"schema": '"int"'}), (404, {"error_code": 40403})]
    with scripted(lambda *_: answers.pop()) as url:
        decoder = Decoder(Fields(), None, Registry(url))
        for _ in range(2):
            assert decoded(decoder, framed(1, b"\x02")).errors[0].reason == "bad_schema"
        later = registry.time.monotonic() + 3600
        monkeypatch.setattr(registry, "time", type("Clock", (), {"monotonic": lambda: later}))
        assert decoded(decoder, framed(1, b"\x02")).records[0].values == {"value": 1}


def test_a_login_is_sent_but_never_shown_and_a_header_may_name_the_schema():
    guid, login = uuid.uuid4(), base64.b64encode(b"me:p@ss").decode()

    def answer(path, headers):
        is_right = (path, headers["Authorization"]) == (f"/schemas/guids/{guid}", f"Basic {login}")
        return (200, {"schema": '"int"'}) if is_right else (401, {})

    with scripted(answer) as url:
        client = Registry(url.replace("//", "//me:p%40ss@") + "/")
        headers = [("__value_schema_id", b"\x01" + guid.bytes)]
        contents = decoded(Decoder(Fields(), "avro", client), b"\x04", headers=headers)
    assert (contents.records[0].values, client.url) == ({"value": 2}, url)


def test_the_last_header_names_the_schema_of_a_value_and_of_a_key():
    schemas = {"1": "double", "2": "int", "3": record("Shop", town="string", n="int")}
    headers = [("__value_schema_id", framed(n, b"")) for n in (1, 2)]
    headers += [("__key_schema_id", framed(n, b"")) for n in (1, 3)]
    key = avro(schemas["3"], {"town": "Bern", "n": 2})
    with scripted(lambda path, _: (200, {"schema": json.dumps(schemas[path[-1]])})) as url:
        contents = decoded(Decoder(Fields(), "avro", Registry(url)), b"\x04", key, 5.0, headers)
    assert contents.records == [("Bern|2", 5, {"value": 2})]


def test_a_wrong_default_and_a_duration_cost_no_record():
    """Apicurio refuses such a default, and so cannot be the registry here."""
    span = {"type": "fixed", "name": "Span", "size": 12, "logicalType": "duration"}
    schema = record("Wrong", n="int", took=span)
    schema["fields"][0]["default"] = None
    with scripted(lambda *_: (200, {"schema": json.dumps(schema)})) as url:
        contents = decoded(Decoder(Fields(), "avro", Registry(url)), framed(1, b"\x06" + bytes(12)))
    assert [each.values["n"] for each in contents.records] == [3]


def test_a_reference_that_is_soft_deleted_is_found():
    answers = {
        "/schemas/ids/1": {
            "schema": json.dumps(record("Whole", a="Part")),
            "references": [{"name": "Part", "subject": "part", "version": 1}],
        },
        "/subjects/part/versions/1?deleted=true": {"schema": json.dumps(record("Part", n="int"))},
    }
    gone = 404, {"error_code": 40402}
    with scripted(lambda path, _: (200, answers[path]) if path in answers else gone) as url:
        contents = decoded(Decoder(Fields(), "avro", Registry(url)), framed(1, b"\x04"))
    assert [each.values for each in contents.records] == [{"a.n": 2}]


@pytest.mark.parametrize("url", ["registry:8081", "file:///etc", "http://me:secret@", "http://a:b"])
def test_a_bad_url_is_refused_unquoted(url):
    with pytest.raises(InputError, match=r"takes a URL such as http://registry:8081$"):
        Registry(url)


@pytest.mark.parametrize(
    ("module", "make", "extra"),
    [
        ("fastavro.read", lambda: Registry("http://127.0.0.1"), "avro"),
        ("google.protobuf.message", lambda: Decoder(Fields(), "otlp-proto"), "otlp"),
    ],
)
def test_a_missing_library_is_named_at_the_start(module, make, extra, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"streamapt\[{extra}\]"):
        make()
