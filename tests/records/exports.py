"""The same two series, written as each monitoring tool's documentation says that it writes them."""

import io
import json
import random
from collections.abc import Callable
from datetime import UTC, datetime, timedelta, timezone
from typing import NamedTuple

import xlsxwriter
from google.protobuf.json_format import ParseDict
from opentelemetry.proto.metrics.v1.metrics_pb2 import MetricsData

# Minutes that run through midnight, on a date whose day and month could be swapped.
START, STEPS, SPIKE = datetime(2024, 5, 6, 21, tzinfo=UTC), 300, 260
TIMES = [START + timedelta(minutes=step) for step in range(STEPS)]
EPOCHS = [int(time.timestamp()) for time in TIMES]


def _noise(seed: int, level: float) -> list[float]:
    rng = random.Random(seed)
    return [round(level * rng.uniform(0.9, 1.1), 1) for _ in range(STEPS)]


SERIES = {"db-a": _noise(1, 40), "db-b": _noise(2, 950)}
SERIES["db-b"][0], SERIES["db-b"][SPIKE] = 950.0, 61_440.0
LOAD = SERIES["db-b"]
POINTS = [(host, step) for step in range(STEPS) for host in SERIES]
BY_SERIES = sorted(POINTS)


class Export(NamedTuple):
    """A file, the text that the spike's key or feature has, and the flags that a note asks for."""

    content: str | bytes
    series: str = "db-b"
    keys: tuple[str, ...] = ()
    format: str | None = None

    @property
    def data(self) -> bytes:
        return self.content.encode() if isinstance(self.content, str) else self.content


def _lines(row: Callable[[str, int], object], points=POINTS) -> str:
    rows = (row(host, step) for host, step in points)
    return "".join(f"{json.dumps(x) if isinstance(x, dict) else x}\n" for x in rows)


def _table(header: str, row: Callable[[datetime, float], str]) -> str:
    return header + "\n" + "".join(f"{row(t, x)}\n" for t, x in zip(TIMES, LOAD, strict=True))


def _iso(step: int) -> str:
    return f"{TIMES[step]:%Y-%m-%dT%H:%M:%SZ}"


def _local(time: datetime, hours: float) -> datetime:
    return time.astimezone(timezone(timedelta(hours=hours)))


def _scaled(units: list[str], step: float) -> Callable[[datetime, float], str]:
    def row(time: datetime, x: float) -> str:
        power = int(x >= step)
        return f"{time:%Y-%m-%d %H:%M:%S},{x / step**power:.12g}{units[power]}"

    return row


def line_protocol(host: str, step: int) -> str:
    tags = rf"disk\ io,path=C:\data,host={host},rack=a\,1"
    return rf'{tags} load={SERIES[host][step]},state="ok, \"fine\" x=1",up=t {EPOCHS[step]}000'


def telegraf(host: str, step: int) -> dict:
    fields = {"load": SERIES[host][step], "uptime_format": "3 days"}
    return {"fields": fields, "name": "system", "tags": {"host": host}, "timestamp": EPOCHS[step]}


def otlp(points: list[tuple[str, int]]) -> dict:
    def source(host: str, step: int) -> dict:
        time = {"timeUnixNano": f"{EPOCHS[step]}000000000"}
        delta = {"dataPoints": [time | {"asDouble": SERIES[host][step]}], "isMonotonic": True}
        metrics = [
            {"name": "queries", "sum": delta | {"aggregationTemporality": 1}},
            {"name": "wait", "histogram": {"dataPoints": [time | {"count": "2", "sum": 0.5}]}},
        ]
        attributes = [{"key": "host.name", "value": {"stringValue": host}}]
        return {"resource": {"attributes": attributes}, "scopeMetrics": [{"metrics": metrics}]}

    return {"resourceMetrics": [source(host, step) for host, step in points]}


def protobuf(document: dict) -> bytes:
    return ParseDict(document, MetricsData()).SerializeToString()


def _uneven_deltas() -> dict:
    """Every tenth window is a quarter of a minute."""
    windows = [15 if step % 10 == 5 else 60 for step in range(STEPS)]
    points = [
        {"startTimeUnixNano": (end - seconds) * 10**9, "timeUnixNano": end * 10**9}
        | {"asDouble": x * seconds / 60}
        for end, seconds, x in zip(EPOCHS, windows, LOAD, strict=True)
    ]
    sums = ({"aggregationTemporality": 1, "dataPoints": [point]} for point in points)
    scopes = ({"metrics": [{"name": "db-b", "sum": each}]} for each in sums)
    return {"resourceMetrics": [{"scopeMetrics": [scope]} for scope in scopes]}


def _vmstat(_: str, step: int) -> str:
    head = "procs --system-- -----timestamp-----\n r  b  cs                 UTC\n"
    return f"{head * (step % 40 == 0)} {step % 3} 0 {LOAD[step]} {TIMES[step]:%F %T}"


def exposition(host: str, step: int) -> str:
    return f'load{{host="{host}",path="C:\\\\ # }}",}} {SERIES[host][step]} {EPOCHS[step]}000'


def _open_metrics(host: str, step: int) -> str:
    return f'load{{host="{host}"}} {SERIES[host][step]} {EPOCHS[step]}.0 # {{id="7"}} 0.5 16e8'


_BATCHES = [POINTS[at : at + 6] for at in range(0, len(POINTS), 6)]
_FLUX = """\
#group,false,false,false,false,true,true,true
#datatype,string,long,dateTime:RFC3339,{kind},string,string,string
#default,mean,,,,,,
,result,table,_time,_value,_field,_measurement,host
"""


def _flux_tables() -> str:
    loads = _lines(lambda h, n: f",,0,{_iso(n)},{SERIES[h][n]},load,system,{h}", BY_SERIES)
    states = _lines(lambda h, n: f',,1,{_iso(n)},"up, 1",state,system,{h}', BY_SERIES)
    return f"{_FLUX.format(kind='double')}{loads}\n{_FLUX.format(kind='string')}{states}"


def _metric_data(steps: range) -> str:
    results = [
        {
            "Id": "search",
            "Label": f"{host} ReadIOPS",
            "Timestamps": [TIMES[step].isoformat() for step in steps],
            "Values": [values[step] for step in steps],
            "StatusCode": "Complete",
        }
        for host, values in SERIES.items()
    ]
    return json.dumps({"MetricDataResults": results, "Messages": []}, indent=4) + "\n"


def _statistics() -> str:
    points = [
        {"Timestamp": epoch, "Unit": "Count", "ExtendedStatistics": {"p99": x}}
        for epoch, x in zip(EPOCHS, LOAD, strict=True)
    ]
    random.Random(0).shuffle(points)
    return json.dumps({"Datapoints": points, "Label": "Latency"}, indent=4)


def _datadog_1() -> str:
    series = [
        {
            "metric": "system.load.1",
            "scope": f"env:prod,host:{host}",
            "tag_set": [f"host:{host}"],
            "pointlist": [[1000.0 * epoch, x] for epoch, x in zip(EPOCHS, values, strict=True)],
        }
        for host, values in SERIES.items()
    ]
    return json.dumps({"status": "ok", "res_type": "time_series", "series": series, "message": ""})


def _datadog_2() -> str:
    attributes = {
        "series": [{"group_tags": [f"host:{host}"], "query_index": 0} for host in SERIES],
        "times": [1000 * epoch for epoch in EPOCHS],
        "values": list(SERIES.values()),
    }
    return json.dumps({"data": {"type": "timeseries_response", "attributes": attributes}})


def _graphite() -> str:
    series = [
        {
            "datapoints": [*zip(values, EPOCHS, strict=True)],
            "target": "load",
            "tags": {"name": f"servers.{host}.load"},
        }
        for host, values in SERIES.items()
    ]
    return json.dumps(series, indent=2)


def _victoriametrics(host: str, first: int) -> dict:
    steps = range(first, first + STEPS // 2)
    return {
        "metric": {"__name__": "load", "instance": host},
        "values": [SERIES[host][step] for step in steps],
        "timestamps": [1000 * EPOCHS[step] for step in steps],
    }


def _sar(date: str, clock: str, number: Callable[[float], str], average: str) -> str:
    def report(names: str, row: Callable[[int], list[str]]) -> str:
        rows = [f"{TIMES[n]:{clock}}  {cells}\n" for n in range(STEPS) for cells in row(n)]
        header = f"\n{START - timedelta(minutes=1):{clock}}  {names}\n"
        return header + "".join(rows[:50]) + header + "".join(rows[50:]) + f"{average}  1  2\n"

    return (
        f"Linux 6.1.0-18-amd64 (db) \t{START:{date}} \t_x86_64_\t(4 CPU)\n"
        f"\n{START - timedelta(minutes=2):{clock}}  LINUX RESTART\t(4 CPU)\n"
        + report("proc/s  cswch/s", lambda n: [f"{number(SERIES['db-a'][n])}  0"])
        + report("DEV  tps", lambda n: [f"{h}  {number(SERIES[h][n])}" for h in SERIES])
    )


def workbook(sheets: dict[str, list[list[object]]], first_row: int = 0) -> bytes:
    file = io.BytesIO()
    options = {"in_memory": True, "remove_timezone": True, "default_date_format": "dd/mm/yy hh:mm"}
    with xlsxwriter.Workbook(file, options) as book:
        book.set_properties({"created": START})
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows, first_row):
                sheet.write_row(number, 0, row)
    return file.getvalue()


def _zabbix(host: str, step: int) -> dict:
    item = {"host": {"host": host}, "itemid": 100 + ord(host[-1])}
    return item | {"clock": EPOCHS[step], "ns": step * 7919 % 10**6, "value": SERIES[host][step]}


def _k6(host: str, step: int) -> dict:
    data = {"time": f"{_local(TIMES[step], 2).isoformat()}", "value": SERIES[host][step]}
    return {"type": "Point", "data": data | {"tags": {"status": "200"}}, "metric": host}


def _jmeter(host: str, step: int) -> str:
    early = 250 * (host == "db-a")
    return f"{1000 * EPOCHS[step] - early},{SERIES[host][step]},{host},{200 + step % 2},true"


def _home_assistant(host: str, step: int) -> str:
    state = ("on", "off", "unavailable", "unknown")[step % 4] if host == "db-a" else LOAD[step]
    return f"sensor.{host},{state},{_iso(step)}"


_SADF = "# hostname;interval;timestamp;"
_LOGGER = """\
"TOA5","Weir","CR300","E4012","CR300.Std.10","CPU:weir.CR300","S41","Minute"
"TIMESTAMP","RECORD","Level_Avg"
"TS","RN","mm"
"","","Avg\""""

_DSTAT = """\
"Dstat 0.8.0 CSV output"
"Author:","A",,,,"URL:","http://example.org/dstat/"
"Host:","db",,,,"User:","root"
"Cmdline:","dstat -t -y --output d.csv 60",,,,"Date:","07 May 2024 00:00:00 +03"
"system","system",
"time","int","csw\""""
_ONE_SERIES = BY_SERIES[STEPS:]

EXPORTS = {
    "line protocol with line breaks": Export(
        _lines(lambda h, n: line_protocol(h, n).replace("ok, ", "ok\n# a\n\nb c=1\n")),
        format="influx",
    ),
    "otlp json, uneven deltas": Export(json.dumps(_uneven_deltas()), format="otlp-json"),
    "otlp json, its temporality as text": Export(
        json.dumps(_uneven_deltas()).replace('lity": 1', 'lity": "1"'), format="otlp-json"
    ),
    "otlp protobuf, uneven deltas": Export(protobuf(_uneven_deltas()), format="otlp-proto"),
    "prometheus text, untyped and bare at first": Export(
        f"up 1 {EPOCHS[0]}000\n" + _lines(exposition), format="prometheus"
    ),
    "prometheus text, all bare": Export(
        _lines(lambda _, n: f"load {LOAD[n]} {EPOCHS[n]}000", _ONE_SERIES),
        "load",
        format="prometheus",
    ),
    "prometheus text with quoted names": Export(
        _lines(lambda h, n: f'{{"cpu.load","host.name"="{h}"}} {SERIES[h][n]} {EPOCHS[n]}000'),
        format="prometheus",
    ),
    "vmstat": Export(_lines(_vmstat, _ONE_SERIES), "cs"),
    "dstat": Export(_table(_DSTAT, lambda t, x: f"{_local(t, 3):%d-%m %T},7.5,{x}"), "csw"),
    "line protocol": Export(
        "# DDL\nCREATE DATABASE x\n# DML\n# CONTEXT-DATABASE:x\n" + _lines(line_protocol),
        format="influx",
    ),
    "telegraf": Export(_lines(telegraf), format="telegraf"),
    "telegraf, batched and indented": Export(
        "".join(
            json.dumps({"metrics": [telegraf(*point) for point in batch]}, indent=4) + "\n"
            for batch in _BATCHES
        ),
        format="telegraf",
    ),
    "otlp json": Export("".join(json.dumps(otlp(b)) + "\n" for b in _BATCHES), format="otlp-json"),
    "otlp protobuf": Export(protobuf(otlp(POINTS)), format="otlp-proto"),
    "otlp protobuf with lengths": Export(
        b"".join(len(m := protobuf(otlp(batch))).to_bytes(4) + m for batch in _BATCHES),
        format="otlp-proto",
    ),
    "prometheus text": Export(_lines(exposition), format="prometheus"),
    "openmetrics": Export(
        "# TYPE load gauge\n" + _lines(_open_metrics, BY_SERIES) + "# EOF\n", format="prometheus"
    ),
    "flux, two tables": Export(_flux_tables().replace("\n", "\r\n"), format="influx-csv"),
    "flux, pivoted and bare": Export(
        ",result,table,_time,_measurement,host,load\n"
        + _lines(lambda h, n: f",_result,0,{_iso(n)},system,{h},{SERIES[h][n]}", BY_SERIES),
        format="influx-csv",
    ),
    "cloudwatch, two pages": Export(
        _metric_data(range(299, 99, -1)) + _metric_data(range(99, -1, -1)), format="cloudwatch"
    ),
    "cloudwatch percentiles": Export(_statistics(), "p99", format="cloudwatch"),
    "datadog 1": Export(_datadog_1(), format="datadog"),
    "datadog 2": Export(_datadog_2(), format="datadog"),
    "graphite with an alias": Export(_graphite(), format="graphite"),
    "victoriametrics, series in parts": Export(
        _lines(_victoriametrics, [(host, first) for first in (150, 0) for host in SERIES]),
        format="victoriametrics",
    ),
    "sar, american": Export(_sar("%m/%d/%Y", "%I:%M:%S %p", str, "Average:"), format="sar"),
    "sar, german": Export(
        _sar("%d.%m.%Y", "%H:%M:%S", lambda x: str(x).replace(".", ","), "Durchschn.:"),
        format="sar",
    ),
    "grafana rates": Export(_table('"Time","in"', _scaled([" kB/s", " MB/s"], 1000)), "in"),
    "grafana sizes": Export(_table('"Time","rss"', _scaled(["MiB", "GiB"], 1024)), "rss"),
    "grafana durations": Export(_table('"Time","p99"', _scaled([" µs", " ms"], 1000)), "p99"),
    "grafana counts": Export(_table('"Time","ops"', _scaled([" req/s", "K req/s"], 1000)), "ops"),
    "performance monitor": Export(
        _table(
            '"(PDH-CSV 4.0) (India Standard Time)(-330)","\\\\DB\\System\\Queue"',
            lambda t, x: f'"{_local(t, 5.5):%m/%d/%Y %H:%M:%S}.000","{x}"',
        ),
        "Queue",
    ),
    "zone in a title": Export(
        _table("Time zone: Asia/Tokyo\ntime,flow", lambda t, x: f"{_local(t, 9):%F %T},{x}"), "flow"
    ),
    "zone among the units": Export(
        _table("Zeit;Fluss\n[UTC+2];[l/s]", lambda t, x: f"{_local(t, 2):%d.%m.%Y %T};{x}"), "Fluss"
    ),
    "date in a title, pm apart": Export(
        _table("Log of 2024-05-06\nTime,Half,flow", lambda t, x: f"{t:%I:%M,%p},{x}"), "flow"
    ),
    "data logger": Export(
        _table(_LOGGER, lambda t, x: f'"{t:%F %T}",{TIMES.index(t)},{x}'), "Level_Avg"
    ),
    "sadf by cpu": Export(
        f"{_SADF}CPU;%usr\n"
        + _lines(lambda h, n: f"db;60;{EPOCHS[n]};{ord(h[-1]) - 98};{SERIES[h][n]}"),
        "%usr",
        ("CPU",),
    ),
    "sadf, a short report first": Export(
        f"{_SADF}proc/s\n"
        + "".join(f"db;60;{time:%F %T} UTC;1.5\n" for time in TIMES[:3])
        + _table(f"{_SADF}tps;rtps", lambda t, x: f"db;60;{t:%F %T} UTC;{x};0.5"),
        "tps",
    ),
    "zabbix": Export(_lines(_zabbix), keys=("host.host",)),
    "k6": Export(
        '{"type":"Metric","data":{"name":"db-a","submetrics":null},"metric":"db-a"}\n'
        + _lines(_k6),
        keys=("metric",),
    ),
    "jmeter": Export(
        "timeStamp,elapsed,label,responseCode,success\n" + _lines(_jmeter), keys=("label",)
    ),
    "home assistant": Export(
        "entity_id,state,last_changed\n" + _lines(_home_assistant, BY_SERIES), keys=("entity_id",)
    ),
    "workbook": Export(
        workbook(
            {
                "About": [["Made by", "hand"]],
                "Data": [["Flow\tby minute"], [], ["when", "flow"], *zip(TIMES, LOAD, strict=True)],
            }
        ),
        "flow",
    ),
}
