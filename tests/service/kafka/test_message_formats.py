"""The daemon on what agents and serializers send, with a real broker and a real registry."""

import json
import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import UTC, datetime
from decimal import Decimal
from itertools import islice

import pytest
from confluent_kafka.schema_registry import Schema, SchemaReference, SchemaRegistryClient
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from opentelemetry.exporter.otlp.proto.common.metrics_encoder import encode_metrics
from opentelemetry.sdk.metrics import export as otel
from opentelemetry.sdk.resources import Resource
from opentelemetry.sdk.util.instrumentation import InstrumentationScope

from streamapt.records import Fields
from streamapt.records.messages.decoder import Decoder
from streamapt.records.messages.registry import Registry
from tests.records import exports
from tests.records.reading import decoded, framed
from tests.records.registries import API, apicurio, avro, avro_serializer, record, scripted, url_of
from tests.service.processes import PATIENCE, free_port, get, wait_for
from tests.service.streams import endless, scan, scan_bytes, stream

HOSTS, SERIES_PER_HOST = 4, 5
TIME = {"type": "long", "logicalType": "timestamp-millis"}
CPU = record("Cpu", load="double")
ANY_OBJECT = {"title": "Any", "type": "object", "properties": {"x": {"type": "number"}}}
FIRST = record("Reading", ts=TIME, cpu=CPU)
SECOND = record("Reading", note=["null", "string"], ts=TIME, cpu=CPU, heat="double")


@pytest.fixture(scope="module")
def registry(kafka_installed, tmp_path_factory):
    """Its port."""
    with apicurio(tmp_path_factory.mktemp("registry")) as port:
        yield port


def otlp_batches():
    """Each host's messages, from the SDK's encoder. It has a counter, and each gauge twice."""
    source, totals = endless(HOSTS * SERIES_PER_HOST), [0] * HOSTS
    while True:
        readings = [payload for _, payload in islice(source, 2 * HOSTS * SERIES_PER_HOST)]
        for host in range(HOSTS):
            points = [
                otel.NumberDataPoint({"disk": x["host"]}, 0, x["ts"] * 10**9, x["cpu"]["load"])
                for x in readings[host::HOSTS]
            ]
            metric = otel.Metric("disk.load", "", "", otel.Gauge(points))
            totals[host] += round(1000 + 20 * sum(point.value for point in points) ** 2)
            total = otel.NumberDataPoint({}, 0, points[-1].time_unix_nano, totals[host])
            reads = otel.Sum([total], otel.AggregationTemporality.CUMULATIVE, is_monotonic=True)
            metrics = [metric, otel.Metric("disk.reads", "", "", reads)]
            scope = otel.ScopeMetrics(InstrumentationScope("disks"), metrics, "")
            resource = otel.ResourceMetrics(Resource({"host.name": f"h{host}"}), [scope], "")
            yield f"h{host}", encode_metrics(otel.MetricsData([resource])).SerializeToString()


def avro_messages(registry, topic, as_json):
    """The schema gains two fields on the way. Each reading is also added to `as_json`."""
    first, second = (avro_serializer(registry, topic, schema) for schema in (FIRST, SECOND))
    rng = random.Random(0)
    for number, (host, payload) in enumerate(endless(HOSTS * SERIES_PER_HOST)):
        is_later = number > 3500 and rng.random() < 0.9  # Not all producers change at once.
        payload |= {"heat": rng.gauss(), "note": "new"} if is_later else {}
        as_json.append((host, payload))
        value = payload | {"ts": datetime.fromtimestamp(payload["ts"], UTC)}
        yield host, (second if is_later else first)(value)


@contextmanager
def traffic(deployment, source, per_step):
    """Sends enough to warm up, and then more until the block ends. Gives all that was sent."""
    sent, done = list(islice(source, 150 * per_step)), threading.Event()
    deployment.send(sent)

    def feed():
        with deployment.producer() as producer:
            futures = []
            while not done.wait(0.2):
                for key, value in islice(source, per_step):
                    sent.append((key, value))
                    futures.append(producer.send(deployment.topic, value, key.encode()))
            for future in futures:
                future.get(PATIENCE)

    with ThreadPoolExecutor(1) as pool:
        feeding = pool.submit(feed)
        try:
            yield sent
        finally:
            done.set()
            feeding.result()


def kill_ten_times(deployment, *options):
    rng = random.Random(0)
    for kill in range(10):
        # Some snapshots are written, and yet most restores have something to replay.
        copy = deployment.start("--session-timeout=1", "--snapshot-interval=1", *options)
        copy.wait_for(lambda copy=copy: copy.events("restored"), "a restore")
        if kill % 3:
            copy.wait_for(lambda copy=copy: copy.metric("records_total")["scored"], "a commit")
        time.sleep(rng.uniform(0, 0.5))
        assert copy.process.poll() is None
        copy.kill()


def test_batched_otlp_through_ten_sigkills(deploy):
    deployment = deploy(2)
    with traffic(deployment, otlp_batches(), HOSTS) as sent:
        kill_ten_times(deployment, "--format=otlp-proto")
    deployment.consume("--format=otlp-proto")
    expected = scan_bytes(b"".join(value for _, value in sent))
    assert {alert["labels"]["host.name"] for alert in expected} == {key for key, _ in sent}
    assert deployment.alerts() == expected
    assert deployment.read(deployment.dead_letter_topic) == []


def test_evolving_avro_through_ten_sigkills(deploy, registry):
    deployment, as_json = deploy(2), []
    options = "--format=avro", f"--schema-registry={url_of(registry)}"
    source = avro_messages(registry, deployment.topic, as_json)
    with traffic(deployment, source, HOSTS * SERIES_PER_HOST) as sent:
        kill_ten_times(deployment, *options)
        wait_for(lambda: len(sent) > 3600, "the second schema")
    deployment.consume(*options)
    expected = scan(as_json)
    assert len({value[:5] for _, value in sent}) == 2
    assert len({alert["key"] for alert in expected}) > HOSTS
    assert deployment.alerts() == expected
    assert deployment.read(deployment.dead_letter_topic) == []


def test_a_registry_that_is_down_is_waited_for(deploy, registry):
    deployment, port, records = deploy(), free_port(), stream(1, 600)
    serialize = avro_serializer(registry, deployment.topic, record("Plain", ts="long", cpu=CPU))
    unknown = framed(2**30, b"")
    deployment.send(records[:300] + [(host, serialize(x)) for host, x in records[300:]])
    deployment.send([("host-0", unknown)])

    def start():
        flag = f"--schema-registry=http://me:secret@127.0.0.1:{port}"
        copy = deployment.start("--session-timeout=1", flag)
        copy.wait_for(lambda: copy.events("waiting for the schema registry"), "the wait")
        return copy

    start().terminate()
    assert deployment.checkpoint()["emitted"] == 300
    copy = start()
    with scripted(lambda path, _: get(registry, API + path), port):
        deployment.wait_until_consumed(copy)
    assert deployment.alerts() == scan(records) != []
    (letter,) = deployment.read(deployment.dead_letter_topic)
    assert (letter.value, dict(letter.headers)["streamapt.reason"]) == (unknown, b"bad_schema")
    assert "secret" not in copy.log


def test_a_batch_with_bad_lines_is_one_dead_letter_and_the_rest_is_scored(deploy):
    deployment = deploy()
    lines = [exports.line_protocol(*point) for point in exports.POINTS]
    lines[501:501] = ["cpu", "cpu x=one"]
    batches = ["\n".join(lines[at : at + 100]).encode() for at in range(0, len(lines), 100)]
    deployment.send((None, batch) for batch in batches)
    copy = deployment.consume("--format=influx")
    assert deployment.alerts() == scan_bytes(b"\n".join(batches)) != []
    (letter,) = deployment.read(deployment.dead_letter_topic)
    assert (letter.value, dict(letter.headers)["streamapt.used"]) == (batches[5], b"98")
    copy.wait_for(lambda: copy.metric("unwatched_samples_total") == {"": 600}, "the count")
    assert copy.metric("records_total")["undecodable"] == 2
    assert [event["metric"] for event in copy.events("cannot watch a metric")] == ["state"]


def test_without_a_format_the_log_names_the_one_that_fits(deploy):
    deployment = deploy()
    deployment.send([(None, exports.otlp(exports.POINTS[:2]))])
    copy = deployment.consume()
    assert copy.events("the messages look like another format; try --format otlp-json")
    assert deployment.read(deployment.dead_letter_topic) == []


def test_keys_arrays_decimals_references_and_json_schemas(registry):
    client = SchemaRegistryClient({"url": url_of(registry)})
    decoder = Decoder(Fields(), None, Registry(url_of(registry)))

    def read(value, key=None):
        records, errors, _ = decoded(decoder, value, key, 5.0)
        return [*records, *map(str, errors)]

    price = {"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 2}
    sales = {"type": "array", "items": record("Sale", price=price, raw="bytes")}
    value = avro_serializer(registry, "sales", sales)(
        [{"price": Decimal("-1.25"), "raw": b"7"}] * 2
    )
    key = avro_serializer(registry, "shops", record("Shop", town="string", n="int"))
    assert read(value, key({"town": "Bern", "n": 2})) == [("Bern|2", 5, {"price": -1.25})] * 2

    client.register_schema("part", Schema(json.dumps(record("Part", n="int")), "AVRO"))
    references = [SchemaReference("Part", "part", 1)]
    whole = Schema(json.dumps(record("Whole", a="Part", b="Part")), "AVRO", references)
    value = framed(client.register_schema("whole", whole), b"\x02\x04")
    assert read(value, b"\0" * 8) == [("\0" * 8, 5, {"a.n": 1, "b.n": 2})]

    serialize = JSONSerializer(json.dumps(ANY_OBJECT), client)
    value = serialize({"ts": 60, "x": 1.5}, SerializationContext("any", MessageField.VALUE))
    assert read(value) == [(None, 60, {"x": 1.5})]

    proto = Schema('syntax = "proto3"; message M { double x = 1; }', "PROTOBUF")
    (complaint,) = read(framed(client.register_schema("proto", proto), b"\0"))
    assert "only Avro and JSON are read" in complaint


def test_odd_times_and_debeziums_decimals_cost_no_record(registry):
    client = SchemaRegistryClient({"url": url_of(registry)})
    decoder = Decoder(Fields(), None, Registry(url_of(registry)))

    def read(name, schema, payload):
        schema_id = client.register_schema(name, Schema(json.dumps(schema), "AVRO"))
        records, errors, _ = decoded(decoder, framed(schema_id, payload), None, 5.0)
        return [*(each.values for each in records), *(each.reason for each in errors)]

    never, uuid = avro("long", 2**63 - 1), {"type": "string", "logicalType": "uuid"}
    day = {"type": "int", "logicalType": "date"}
    odd = record("Odd", expires=TIME, born=day, owner=uuid, note="string", n="int")
    payload = never + avro("int", -(2**31)) + avro("string", "") + avro("bytes", b"\xff") + b"\x06"
    assert read("odd", odd, payload) == [{"owner": None, "n": 3}]
    assert read("timeless", record("Timeless", ts=TIME, n="int"), never + b"\x06") == ["bad_time"]

    decimal = record("VariableScaleDecimal", scale="int", value="bytes")
    decimal["namespace"] = "io.debezium.data"
    row = record("Row", price=decimal, tax=["null", "io.debezium.data.VariableScaleDecimal"])
    price, tax = (
        {"scale": 2, "value": (-1250).to_bytes(2, signed=True)},
        {"scale": 1, "value": b"7"},
    )
    assert read("row", row, avro(row, {"price": price, "tax": tax})) == [
        {"price": -12.5, "tax": 5.5}
    ]
