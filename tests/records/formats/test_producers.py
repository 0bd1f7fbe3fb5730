"""What real libraries and tools write is read as what they were given."""

import json
import os
import shutil
import subprocess
import time
import urllib.request
from datetime import UTC, datetime
from pathlib import Path

import prometheus_client as prometheus
import pytest
from google.protobuf.json_format import MessageToJson
from influxdb_client import Point, WritePrecision
from opentelemetry.exporter.otlp.proto.common.metrics_encoder import encode_metrics
from opentelemetry.sdk.metrics import MeterProvider
from opentelemetry.sdk.metrics.export import InMemoryMetricReader
from opentelemetry.sdk.resources import Resource
from prometheus_client.openmetrics.exposition import generate_latest as open_metrics

from streamapt.records import Fields
from streamapt.records.messages.decoder import Decoder
from tests.records.exports import EPOCHS, LOAD, SERIES
from tests.records.reading import Read
from tests.service.processes import PATIENCE, free_port, get, wait_for

AWKWARD = 'é "a", b=c \\d {e} # f'
SADC = Path("/usr/lib/sysstat/sadc")


def read_both_ways(data, format):
    """As a file, whose format is told from its content, and as a message."""
    read, contents = Read(data), Decoder(Fields(), format).decode(data)
    assert (read.layout.format, read.bad, contents.errors) == (format, {}, [])
    assert contents.records == read.records
    return read


@pytest.mark.parametrize(
    ("format", "encode"),
    [
        ("otlp-proto", lambda request: request.SerializeToString()),
        ("otlp-json", lambda request: MessageToJson(request).encode()),
        (
            "otlp-json",
            lambda r: MessageToJson(r, indent=None, use_integers_for_enums=True).encode(),
        ),
    ],
)
def test_the_opentelemetry_sdk(format, encode):
    reader = InMemoryMetricReader()
    resource = Resource({"host": AWKWARD, "pid": 7, "args": ("-v", "x"), "load": 2.0, "up": True})
    meter = MeterProvider([reader], resource, shutdown_on_exit=False).get_meter("shop")
    meter.create_counter("orders").add(2**53, {"paid": False})
    meter.create_up_down_counter("baskets").add(-3)
    meter.create_gauge("heat").set(0.0)
    meter.create_histogram("wait").record(0.25)
    before, data, after = time.time(), reader.get_metrics_data(), time.time()

    read = read_both_ways(encode(encode_metrics(data)), format)
    assert [(record.values, record.counters) for record in read.records] == [
        ({"orders": 2**53}, {"orders"}),
        ({"baskets": -3}, set()),
        ({"heat": 0}, set()),
    ]
    assert read.records[0].key.labels == {
        "host": AWKWARD,
        "pid": "7",
        "args": '["-v","x"]',
        "load": "2.0",
        "up": "true",
        "paid": "false",
        "otel.scope.name": "shop",
    }
    assert all(before - 60 < record.time < after + 60 for record in read.records)
    assert read.layout.left_out == {"wait": "1 sample of a histogram"}


@pytest.mark.parametrize("precision", [WritePrecision.S, WritePrecision.MS, WritePrecision.NS])
def test_the_influxdb_client(precision):
    def line(epoch, load):
        point = Point("disk io, a").tag(AWKWARD, AWKWARD).field(AWKWARD, load).field("n", -epoch)
        point.field("up", False).field("note", AWKWARD)
        return point.time(datetime.fromtimestamp(epoch, UTC), precision).to_line_protocol()

    read = read_both_ways("\n".join(map(line, EPOCHS, LOAD)).encode(), "influx")
    assert [(time, values) for _, time, values in read.records] == [
        (epoch, {AWKWARD: load, "n": -epoch, "up": 0})
        for epoch, load in zip(EPOCHS, LOAD, strict=True)
    ]
    key = read.records[0].key
    assert (key.partition("{")[0], key.labels) == ("disk io, a", {AWKWARD: AWKWARD})


@pytest.mark.parametrize("write", [prometheus.generate_latest, open_metrics])
def test_the_prometheus_client(write):
    into = {"documentation": "Help.", "registry": prometheus.CollectorRegistry()}
    prometheus.Counter("hits", labelnames=["path"], **into).labels(AWKWARD).inc(3, {"id": "1"})
    prometheus.Gauge("heat", **into).set(-1.5)
    prometheus.Gauge("heat_count", **into).set(2)
    prometheus.Summary("size", **into).observe(9)
    prometheus.Histogram("wait", buckets=[1], **into).observe(0.5)

    read = read_both_ways(write(into["registry"]), "prometheus")
    assert [(record.values, bool(record.counters)) for record in read.records] == [
        ({"hits_total": 3}, True),
        ({"heat": -1.5}, False),
        ({"heat_count": 2}, False),
        ({"size_count": 1}, True),
        ({"size_sum": 9}, True),
    ]
    assert (read.records[0].key.labels, read.records[0].time) == ({"path": AWKWARD}, None)
    assert read.layout.left_out["wait"] == "4 samples of a histogram"


@pytest.fixture(scope="module")
def sysstat(tmp_path_factory):
    """Runs `sar` or `sadf` on a few seconds of this machine's activity."""
    if not SADC.exists():
        pytest.skip("sysstat is not installed")
    activity = tmp_path_factory.mktemp("sysstat") / "activity"
    subprocess.run([SADC, "1", "4", activity], check=True)

    def run(*arguments, **env):
        command = [activity if each is ... else each for each in arguments]
        env = {"PATH": os.environ["PATH"], "TZ": "UTC", **env}
        return subprocess.run(command, env=env, check=True, capture_output=True).stdout

    return run


def activity_by_sadf(sysstat):
    """From its JSON: each time, with the first CPU's idle share and the free memory."""
    (host,) = json.loads(sysstat("sadf", "-j", ..., "--", "-u", "-P", "0", "-r"))["sysstat"][
        "hosts"
    ]
    return [
        (
            datetime.fromisoformat("{date}T{time}Z".format(**each["timestamp"])).timestamp(),
            each["cpu-load"][0]["idle"],
            each["memory"]["memfree"],
        )
        for each in host["statistics"]
    ]


def idle_and_free(read, is_first_cpu):
    idle = [r for r in read.records if "%idle" in r.values and is_first_cpu(r.key)]
    free = [r for r in read.records if "kbmemfree" in r.values]
    assert not read.bad
    assert [record.time for record in idle] == [record.time for record in free]
    return [
        (a.time, a.values["%idle"], b.values["kbmemfree"]) for a, b in zip(idle, free, strict=True)
    ]


@pytest.mark.parametrize(
    ("env", "options"),
    [({"S_TIME_FORMAT": "ISO"}, {}), ({"LC_ALL": "C"}, {"time_format": "month-first"})],
)
def test_sar(sysstat, env, options):
    read = Read(sysstat("sar", "-A", "-f", ..., **env), **options)
    found = idle_and_free(read, lambda key: key.labels["CPU"] == "0")
    assert found == activity_by_sadf(sysstat) != []


@pytest.mark.parametrize("times", [[], ["-U"]])
def test_sadf(sysstat, times):
    data = sysstat("sadf", "-d", *times, ..., "--", "-u", "-P", "ALL", "-r", "-n", "DEV")
    found = idle_and_free(Read(data, keys=["CPU", "IFACE"]), lambda key: key == "0")
    assert found == activity_by_sadf(sysstat) != []
    assert "--key CPU" in Read(data).notes


def test_victoriametrics(tmp_path):
    if not shutil.which("victoria-metrics"):
        pytest.skip("VictoriaMetrics is not installed")
    port = free_port()
    command = ["victoria-metrics", f"-httpListenAddr=127.0.0.1:{port}", "-retentionPeriod=100y"]
    samples = {(host, *pair) for host in SERIES for pair in zip(EPOCHS, SERIES[host], strict=True)}
    body = "".join(f'load{{host="{host}"}} {x} {epoch}000\n' for host, epoch, x in samples)

    def exported():
        get(port, "/internal/force_flush")
        text = get(port, "/api/v1/export?match[]=load&start=1&max_rows_per_line=70")[1]
        count = sum(len(json.loads(line)["values"]) for line in text.splitlines())
        return text if count == len(samples) else None

    with subprocess.Popen([*command, f"-storageDataPath={tmp_path}"]) as server:
        try:
            wait_for(lambda: get(port, "/health")[0] == 200, "VictoriaMetrics")
            url = f"http://127.0.0.1:{port}/api/v1/import/prometheus"
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            direct.open(url, body.encode(), PATIENCE).close()
            read = Read(wait_for(exported, "the samples to be stored", interval=0.5))
        finally:
            server.kill()
    found = [(key.labels["host"], time, round(x["load"], 6)) for key, time, x in read.records]
    assert (set(found), read.bad) == (samples, {})
    assert [time for _, time, _ in found] == sorted(EPOCHS * 2)
