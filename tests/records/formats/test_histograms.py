"""`--histograms` on what real libraries write, and on answers and text that go wrong."""

import json
import math
import random
import re

import numpy as np
import prometheus_client as prometheus
import pytest
from google.protobuf.json_format import MessageToJson
from opentelemetry.exporter.otlp.proto.common.metrics_encoder import encode_metrics
from opentelemetry.sdk import metrics
from opentelemetry.sdk.metrics import view
from opentelemetry.sdk.metrics.export import AggregationTemporality, InMemoryMetricReader
from prometheus_client.openmetrics.exposition import generate_latest as open_metrics
from prometheus_client.samples import BucketSpan, NativeHistogram

from streamapt.records import Fields
from streamapt.records.formats import promql
from streamapt.records.messages.decoder import Decoder
from streamapt.records.record import InputError
from tests.cli.commands import alerts_of, invoke, read_scores
from tests.records.reading import Read

START, INF = 1_700_000_000, math.inf
BOUNDS = (0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5)
MINUTES, FAULT, REQUESTS = 100, 95, 200


def latencies():
    """From the fault on, a twentieth of the requests take 1.8 s."""
    found = np.random.default_rng(0).lognormal(-3, 0.5, (MINUTES, REQUESTS))
    found[FAULT:, : REQUESTS // 20] = 1.8
    return found


def histograms_in(data, format=None):
    """As a file and, if it has a format, as a message."""
    read = Read(data, histograms=True)
    assert read.bad == {}
    if format is not None:
        message = data.encode() if isinstance(data, str) else data
        assert Decoder(Fields(histograms=True), format).decode(message).records == read.records
    return [(key, time, *values.values()) for key, time, values in read.records]


def filled(histogram):
    bounds, counts = histogram[:2]
    return [each for each in zip((-INF, *bounds), bounds, counts, strict=False) if each[2]]


@pytest.mark.parametrize("temporality", ["CUMULATIVE", "DELTA"])
@pytest.mark.parametrize(
    ("aggregation", "words"),
    [
        (view.ExplicitBucketHistogramAggregation(BOUNDS), "wait from 1 to 2.5 s went"),
        (view.ExponentialBucketHistogramAggregation(), "wait from 1(.41)? to 2 s went"),
    ],
)
def test_the_opentelemetry_sdk(aggregation, words, temporality, tmp_path):
    reader = InMemoryMetricReader(
        {metrics.Histogram: AggregationTemporality[temporality]}, {metrics.Histogram: aggregation}
    )
    meter = metrics.MeterProvider([reader], shutdown_on_exit=False).get_meter("shop")
    wait, requests = meter.create_histogram("wait", unit="s"), []
    for minute, values in enumerate(latencies()):
        for value in values.tolist():
            wait.record(value)
        requests.append(request := encode_metrics(reader.get_metrics_data()))
        (metric,) = request.resource_metrics[0].scope_metrics[0].metrics
        (point,) = getattr(metric, metric.WhichOneof("data")).data_points
        point.time_unix_nano = (START + 60 * minute) * 10**9
    as_proto = b"".join(request.SerializeToString() for request in requests)
    as_json = "\n".join(MessageToJson(request, indent=None) for request in requests)
    read = histograms_in(as_proto, "otlp-proto")
    assert read == histograms_in(as_json)
    last = latencies() if temporality == "CUMULATIVE" else latencies()[-1]
    for low, high, count in filled(read[-1][2]):
        assert count == np.sum((low < last) & (last <= high))

    flags = "--histograms", "--scores", tmp_path / "scores.csv"
    (alert,) = alerts_of(invoke("scan", "-", *flags, stdin=as_proto))
    assert (alert["index"], alert["features"]) == (FAULT, ["wait"])
    assert re.fullmatch(f"{words} from 0% to 5% of requests", alert["message"])
    assert {row["value"] for row in read_scores(tmp_path / "scores.csv")[3:]} == {f"{REQUESTS}.0"}


def otlp(kind, temporality=1, **point):
    metric = {"name": "wait", kind: {"aggregationTemporality": temporality, "dataPoints": [point]}}
    return json.dumps({"resourceMetrics": [{"scopeMetrics": [{"metrics": [metric]}]}]}).encode()


@pytest.mark.parametrize(
    ("message", "complaint"),
    [
        (otlp("histogram", explicitBounds=[1], bucketCounts=[1]), "1 counts for 1 bounds"),
        (otlp("histogram", explicitBounds=[2, 1], bucketCounts=[1, 1, 1]), "do not rise"),
        (otlp("histogram", explicitBounds=["NaN"], bucketCounts=[1, 1]), "do not rise"),
        (otlp("histogram", explicitBounds=[1], bucketCounts=[1, -1]), "-1 requests"),
        (otlp("histogram", explicitBounds=[1], bucketCounts=[1, "many"]), "'many' is not a num"),
        (otlp("histogram", 0, explicitBounds=[1], bucketCounts=[1, 1]), "neither cumulative"),
        (otlp("histogram", explicitBounds=[*range(2000)], bucketCounts=[0] * 2001), "over 1,024"),
        (otlp("exponentialHistogram", scale=99), "the scale 99"),
        (otlp("exponentialHistogram", positive={"offset": 1e300}), "no whole number"),
        (otlp("exponentialHistogram", zeroThreshold=-1), "a bucket from 1 to -1"),
    ],
)
def test_a_bad_point_names_its_fault(message, complaint):
    records, (error,), _ = Decoder(Fields(histograms=True), "otlp-json").decode(message)
    assert records == []
    assert complaint in str(error)


def test_a_point_without_buckets_or_without_a_value_is_no_error():
    decode = Decoder(Fields(histograms=True), "otlp-json").decode
    assert decode(otlp("histogram", count=3)) == (
        [],
        [],
        {("wait", "a histogram without buckets"): 1},
    )
    assert decode(otlp("histogram", flags=1)).records[0].values == {"wait": None}


@pytest.mark.parametrize("write", [prometheus.generate_latest, open_metrics])
def test_the_prometheus_client(write):
    into = {"documentation": "Help.", "registry": prometheus.CollectorRegistry()}
    wait = prometheus.Histogram("wait_seconds", labelnames=["path"], buckets=[0.1, 1], **into)
    for path, value in [("/a", 0.1), ("/a", 0.5), ("/a", 0.7), ("/b", 9)]:
        wait.labels(path).observe(value, {"trace": "1"})
    prometheus.Gauge("heat", **into).set(-1.5)
    a, b, heat = histograms_in(write(into["registry"]), "prometheus")
    assert (a[0], a[2][:3], a[2].unit) == (
        'wait_seconds{path="/a"}',
        ((0.1, 1, INF), (1, 2, 0), True),
        "s",
    )
    assert (b[2].counts, heat) == ((0, 0, 1), ("heat", None, -1.5))


def test_native_histograms_in_text():
    class Native:
        def collect(self):
            spans = [BucketSpan(-1, 2), BucketSpan(1, 1)], [BucketSpan(2, 1)]
            native = NativeHistogram(15, 1.0, 0, 0.001, 1, *spans, [2, 1, 2], [4])
            family = prometheus.Metric("wait", "Help.", "histogram")
            family.add_sample("wait", {"a": "b"}, 0, START, native_histogram=native)
            family.add_sample("wait_bucket", {"a": "b", "le": "+Inf"}, 15, START)
            return [family]

    absolute = (
        '# TYPE wait histogram\nwait{a="b"} {count:15,sum:1,schema:0,zero_threshold:1e-3,'
        "zero_count:1,negative_spans:[2:1],negative_buckets:[4],positive_spans:[-1:2,1:1],"
        f'positive_buckets:[2,3,5],bucket:[1:10,+Inf:15]}} {START} st@1 # {{id="1"}} 0.5 {START}\n'
    )
    for text in open_metrics(Native(), version="2.0.0"), absolute:
        ((key, time, histogram),) = histograms_in(text, "prometheus")
        assert (key, time, histogram.is_cumulative) == ('wait{a="b"}', START, True)
        assert filled(histogram) == [
            (-4, -2, 4),
            (-0.001, 0.001, 1),
            (0.25, 0.5, 2),
            (0.5, 1, 3),
            (2, 4, 5),
        ]


def test_classic_buckets_in_one_value_and_a_gauge_histogram():
    text = "# TYPE queue gaugehistogram\nqueue {gcount:4,gsum:3,bucket:[0.1:1,+Inf:4]}\n"
    assert histograms_in(text)[0][2][:3] == ((0.1, INF), (1, 3), False)


@pytest.mark.parametrize("order", ["time host place", "time text host", "host text time"])
def test_buckets_may_come_in_any_producers_order(order):
    lines = [
        {"time": n, "host": host, "place": place, "text": le}
        for n in range(3)
        for host in "ab"
        for place, le in enumerate(["2.5", "10", "+Inf"], 1)
    ]
    lines.sort(key=lambda line: [line[name] for name in order.split()])
    form = 'wait_bucket{{le="{text}",host="{host}"}} {} {}\n'
    text = "".join(form.format(x["place"] * x["time"], START + x["time"], **x) for x in lines)
    found = sorted(histograms_in(text, "prometheus"), key=lambda each: each[0])
    assert [(key, time, histogram[:2]) for key, time, histogram in found] == [
        (f'wait{{host="{host}"}}', START + n, ((2.5, 10, INF), (n, n, n)))
        for host in "ab"
        for n in range(3)
    ]


@pytest.mark.parametrize(
    ("lines", "complaint"),
    [
        ('w_bucket{le="1"} 2', "in 'w', a histogram has no bucket with le=\"+Inf\""),
        ('w_bucket{le="1"} 9\nw_bucket{le="+Inf"} 2', "fewer requests up to inf"),
        ('w_bucket{le="1"} NaN\nw_bucket{le="+Inf"} 2', "nan requests"),
        ('w_bucket{le="one"} 2', "no number as its le"),
        ("w {schema:0,positive_spans:[0:99999999999],positive_buckets:[1]}", "not a histogram"),
        ("w {count:1}", "not a histogram"),
    ],
)
def test_bad_text_is_one_bad_row(lines, complaint):
    read = Read(f"# TYPE w histogram\n{lines}\nup 1\n", histograms=True)
    assert [record.key for record in read.records] == ["up"]
    assert [complaint in str(error) for error in read.errors] == [True]


def answer(each_minute):
    """Prometheus' answer for the requests in each bucket and minute."""
    result = [
        {
            "metric": {"job": "web", "le": le},
            "values": [[START + 60 * n, str(x)] for n, x in enumerate(totals.tolist())],
        }
        for le, totals in zip(
            [*map(str, BOUNDS), "+Inf"], each_minute.cumsum(axis=1).T, strict=True
        )
    ]
    random.Random(0).shuffle(result)
    return json.dumps({"status": "success", "data": {"resultType": "matrix", "result": result}})


COUNTS = np.array([np.histogram(each, [0, *BOUNDS, INF])[0] for each in latencies()])


@pytest.mark.parametrize(
    "buckets",
    [COUNTS, 1.07 * COUNTS, np.r_[COUNTS[:50].cumsum(axis=0), COUNTS[50:].cumsum(axis=0)]],
    ids=["counts", "increase", "totals with a reset"],
)
def test_a_saved_answer_shows_what_its_buckets_count(buckets):
    (alert,) = alerts_of(invoke("scan", "-", "--histograms", stdin=answer(buckets)))
    assert (alert["key"], alert["index"]) == ('{job="web"}', FAULT)
    assert alert["message"].startswith("values from 1 to 2.5 went from 0% to 5")


def test_buckets_that_make_no_whole_histogram_stay_series_of_numbers():
    read = Read(answer(COUNTS).replace("+Inf", "5"), histograms=True)
    assert len({record.key for record in read.records}) == len(BOUNDS) + 1
    assert "buckets are watched one by one" in read.notes


def test_a_saved_rate_is_refused_with_what_to_ask_for():
    with pytest.raises(InputError, match=r"as from rate\(\).*increase\(NAME_bucket"):
        Read(answer(COUNTS / 60), histograms=True)


def test_a_step_whose_buckets_do_not_fit_together_is_skipped_and_noted():
    buckets = COUNTS.copy()
    buckets[7, 2] = -50
    read = Read(answer(buckets), histograms=True)
    assert [n for n, each in enumerate(read.column("value")) if not each.bounds] == [7]
    assert "steps are skipped where a histogram has fewer requests up to 0.1" in read.notes


@pytest.mark.parametrize(
    ("query", "counting"),
    [
        ('sum by (le) (wait_bucket{path="/rate(2*x)"}) # rate(', (True, 1)),
        ("bitrate_bucket * on (pod) group_left kube_pod_info", (True, 1)),
        ("sum by (le) (increase(wait_bucket[1m]))", (False, 1)),
        ("increase(wait_bucket[5m])", (False, 0.2)),
        ("wait_bucket - wait_bucket offset 1m", (False, 1)),
        ('rate(wait_bucket{path=~"[ab]"}[5m])', (False, 60)),
        ("rate(sum by (le) (wait_bucket)[30s:5s])", (False, 30)),
        ("job:wait_bucket:rate5m", (False, 60)),
        ("llm:generate_seconds_bucket", (True, 1)),
        ("api:rate_limit_wait_bucket", (True, 1)),
        ("job:rate_limit_wait_bucket:increase2m", (False, 0.5)),
        ("wait_bucket - wait_bucket offset 5m", (False, 0.2)),
        ("sum_over_time(wait_bucket[5m])", (False, 0.2)),
        ("delta(wait_bucket[2m])", (False, 0.5)),
        ("irate(wait_bucket[5m])", "a rate over an unknown time"),
        ("job:wait_bucket:sum_rate", "a rate over an unknown time"),
        ("rate(wait_bucket[1m]) * 60", "multiplied or divided"),
        ("60 * rate(wait_bucket[1m])", "multiplied or divided"),
        ("increase(wait_bucket[1m]) / ignoring (le) group_left n", "multiplied or divided"),
    ],
)
def test_a_query_says_what_its_buckets_count(query, counting):
    if isinstance(counting, str):
        with pytest.raises(InputError, match=counting):
            promql.by_query(query, 60)
    else:
        assert promql.by_query(query, 60) == counting


@pytest.mark.parametrize(
    "data", [answer(COUNTS), 'up{a="b"} 1\nw_bucket{le="1"} 2\n', otlp("histogram")]
)
def test_without_the_flag_a_note_names_it(data):
    assert "pass --histograms" in invoke("scan", "-", stdin=data).stderr
