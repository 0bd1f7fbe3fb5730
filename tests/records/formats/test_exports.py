"""What monitoring tools write is read as the series that went into it."""

import gzip
import json

import pytest
import zstandard

from streamapt.records import Fields
from streamapt.records.formats import FORMATS
from streamapt.records.messages.decoder import Decoder
from streamapt.records.record import InputError
from tests.records import exports
from tests.records.exports import EPOCHS, EXPORTS, LOAD
from tests.records.reading import Read

NAMED = [name for name, export in EXPORTS.items() if export.format]


def series_with_the_spike(read):
    found = {}
    for key, time, values in read.records:
        for name, value in values.items():
            found.setdefault((key, name), []).append((time, value))
    return max(found.items(), key=lambda item: max(value or 0 for _, value in item[1]))


@pytest.mark.parametrize("name", EXPORTS)
def test_every_time_and_value_comes_back(name):
    export = EXPORTS[name]
    read = Read(export.data, keys=export.keys)
    (key, feature), samples = series_with_the_spike(read)
    assert (read.layout.format, read.bad) == (export.format, {})
    assert export.series in f"{key} {feature}"
    assert [time for time, _ in samples] == EPOCHS
    assert [value for _, value in samples] == pytest.approx(LOAD, rel=1e-9)
    assert "--key" not in read.notes


@pytest.mark.parametrize("name", [name for name, export in EXPORTS.items() if export.keys])
def test_without_its_key_a_note_names_it(name):
    assert f"--key {EXPORTS[name].keys[0]}" in Read(EXPORTS[name].data).notes


@pytest.mark.parametrize("name", NAMED)
def test_gzip_and_a_named_format_change_nothing(name):
    export = EXPORTS[name]
    records = Read(export.data).records
    assert Read(gzip.compress(export.data)).records == records
    assert Read(export.data, format=export.format).records == records


def test_every_format_has_an_export():
    assert {EXPORTS[name].format for name in NAMED} | {"prometheus-query"} == FORMATS.keys()


def test_line_protocol_is_unescaped_and_its_text_is_counted():
    read = Read(EXPORTS["line protocol"].data)
    key, _, values = read.records[0]
    assert key == r'disk io{host="db-a",path="C:\\data",rack="a,1"}'
    assert key.labels == {"host": "db-a", "path": r"C:\data", "rack": "a,1"}
    assert values["up"] == 1
    assert read.layout.left_out == {"state": "600 samples of text"}
    chosen = Read(EXPORTS["line protocol"].data, categorical=["state"], values=["up"])
    assert chosen.records[0].values == {"state": 'ok, "fine" x=1', "up": 1}


@pytest.mark.parametrize(
    "line", ["cpu", "cpu x=", "cpu x=1,", "cpu,host x=1", "cpu x=one", 'cpu x="1', "cpu x=1 noon"]
)
def test_a_bad_line_of_line_protocol_costs_only_itself(line):
    read = Read(f"cpu x=-1.5e3 1\n{line}\ncpu x=2u 2\n")
    assert (read.column("x"), list(read.bad)) == ([-1500, 2], [2])


def test_a_line_break_in_a_text_is_kept_in_a_file_and_in_a_message():
    data = b'job a="1\n2",b="\\\n",x=1 1\njob a="never closed\njob a="",x=2 2\n'
    read = Read(data, categorical=["a"])
    assert [record.values for record in read.records] == [
        {"a": "1\n2", "x": 1},
        {"a": None, "x": 2},
    ]
    assert read.lines == [1, 4, 5]
    assert Decoder(Fields(categorical=["a"]), "influx").decode(data).records == read.records


@pytest.mark.parametrize("infinite", ["1e9999", "-1.5E+309", "9" * 400])
def test_a_number_too_large_for_a_float_is_a_missing_one(infinite):
    points = f"[1e300, 60], [{infinite}, 120], [1e-999, 180]"
    read = Read(f'[{{"target": "1e9999", "datapoints": [{points}]}}]')
    assert (read.column("value"), read.records[0].key) == ([1e300, None, 0], "1e9999")


@pytest.mark.parametrize("encode", [lambda each: json.dumps(each).encode(), exports.protobuf])
def test_a_collectors_zstd_file_is_read(encode):
    halves = exports.POINTS[:300], exports.POINTS[300:]
    packed = [zstandard.compress(encode(exports.otlp(points))) for points in halves]
    data = b"".join(len(message).to_bytes(4) + message for message in packed)
    assert Read(data).records == Read(EXPORTS["otlp json"].data).records
    with pytest.raises(InputError, match="zstd message 2 is damaged, cut short"):
        Read(data[:-1])


def test_a_bad_metric_of_a_batch_costs_only_itself():
    good = exports.telegraf("db-a", 0)
    batch = [good, good | {"fields": 1}, good | {"timestamp": "soon"}, good | {"name": "other"}]
    read = Read(json.dumps({"metrics": batch}))
    assert [record.key for record in read.records] == ['system{host="db-a"}', 'other{host="db-a"}']
    assert [error.reason for error in read.errors] == ["undecodable", "bad_time"]


def test_key_and_exclude_choose_the_labels_and_value_the_fields():
    data = "cpu,host=a,pid=1 x=1,y=2 1\ncpu,host=a,pid=2 x=1,y=2 2\nmem,host=a z=3 2\n"
    for choice in ({"keys": ["HOST"]}, {"exclude": ["p*"]}):
        read = Read(data, **choice)
        assert [r.key for r in read.records] == ['cpu{host="a"}'] * 2 + ['mem{host="a"}']
        assert read.records[0].key.labels == {"host": "a"}
    assert [r.values for r in Read(data, values=["y"]).records] == [{"y": 2}] * 2
    assert Read(data, exclude=["x", "y"]).column("z") == [3]


def test_series_that_a_key_would_mix_are_noted():
    data = "".join(f"cpu,host=a,core={n % 2} x=1 {n // 2}\n" for n in range(20))
    assert "may be several series" in Read(data, keys=["host"]).notes
    assert not Read(data).notes


@pytest.mark.parametrize(
    ("name", "options", "first"),
    [
        ("telegraf", {"keys": ["tags.host"], "values": ["fields.load"]}, "fields.load"),
        ("telegraf", {"keys": ["tags.host"], "format": "json"}, "fields.load"),
        ("flux, pivoted and bare", {"keys": ["host"], "time": "_time", "values": ["load"]}, "load"),
    ],
)
def test_naming_a_formats_own_parts_reads_it_plainly(name, options, first):
    read = Read(EXPORTS[name].data, **options)
    assert read.records[0] == ("db-a", EPOCHS[0], {first: exports.SERIES["db-a"][0]})


def test_json_with_more_than_telegraf_writes_is_plain():
    read = Read(json.dumps(exports.telegraf("db-a", 0) | {"took": 5}))
    assert read.layout.features == ["fields.load", "took"]


def test_long_labels_give_short_keys_that_stay_distinct():
    read = Read("".join(f"jvm,args={'x' * 5000}{n} heap=1\n" for n in range(2)))
    first, second = (record.key for record in read.records)
    assert (len(first), len(first.labels["args"])) == (1024, 5001)
    assert first != second


def test_a_line_of_one_series_or_batch_may_be_very_long():
    times = list(range(10**12, 10**12 + 30_000))
    series = {"metric": {"__name__": "up"}, "values": [0.1 / 3] * len(times), "timestamps": times}
    batch = exports.otlp(exports.POINTS * 6)
    for document, count in ((series, len(times)), (batch, 3600)):
        assert len(line := json.dumps(document)) > 1 << 20
        assert len(Read(line + "\n").records) == count


def test_what_a_prometheus_answer_warns_of_and_leaves_out_is_reported():
    result = [
        {"metric": {"__name__": "up"}, "values": [[1, "1"]], "histograms": [[2, {}], [3, {}]]},
        {"metric": {"job": "a"}, "histograms": [[1, {}]]},
    ]
    answer = {"data": {"resultType": "matrix", "result": result}, "warnings": ["store is down"]}
    read = Read(json.dumps(answer))
    assert read.records == [("up{}", 1, {"value": 1})]
    assert "store is down" in read.notes
    assert [why[:30] for why in read.layout.left_out.values()] == [
        "2 samples of a native histogra",
        "1 sample of a native histogram",
    ]


def test_an_incomplete_answer_says_so():
    partial = EXPORTS["cloudwatch, two pages"].content.replace("Complete", "PartialData", 1)
    assert "'PartialData'" in Read(partial).notes


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ('{"status":"error","res_type":"time_series","error":"Rate limit"}', {}, "Rate limit"),
        ("#datatype,string,long\n,error,reference\n,no bucket,897\n", {}, "no bucket"),
        ('# TYPE t histogram\nt_bucket{le="1"} 2\nt_sum 1\n', {}, "'t' has 2 samples of a histo"),
        ("cpu x=1\n", {"values": ["y"]}, "leave no metric or field"),
        ("cpu,host=a x=1\n", {"keys": ["hots"]}, "no label of 'cpu', which has 'host'"),
        ("cpu x=1\n", {"time": "t"}, "names its own times"),
        ("time,x\n1,2\n", {"format": "influx"}, "line 1: 'time,x' is not line protocol"),
        ('{"metric":{},"values":[1],"timestamps":[]}', {}, "0 times for 1 values"),
        ("Linux 6 (a) \t05/06/24 \t_x_\t(2 CPU)\n10:00:00 tps\n", {}, "--time-format day-first"),
    ],
)
def test_an_export_that_cannot_be_scanned_says_why(content, options, message):
    with pytest.raises(InputError, match=message):
        Read(content, **options)


def test_quoted_names_in_an_exposition():
    text = '# TYPE "http.hits" counter\n{"http.hits","service.name"="a,b"} 3 1700000000000\n'
    (record,) = Read(text, format="prometheus").records
    assert (record.values, record.key.labels["service.name"]) == ({"http.hits": 3}, "a,b")
    assert record.counters
