"""The answer to a Prometheus range query to records, with one key for each series."""

import heapq
import re
from collections.abc import Iterator
from typing import Any

import orjson

from streamapt.records.fields import Fields, join_key
from streamapt.records.numbers import POINT, parse_number
from streamapt.records.record import InputError, Record, RecordError, quoted
from streamapt.records.stream import Layout, Numbered, Reading, Stream
from streamapt.records.times import TimeParser

_SIGNS = re.compile(
    r'"resultType"\s*:\s*"(?:matrix|vector|scalar|string)"'
    r'|"result"\s*:\s*\[\s*\{\s*"(?:metric"\s*:\s*\{|values"\s*:\s*\[)'
    r'|\A\s*\{\s*"status"\s*:\s*"error"\s*,\s*"errorType"\s*:\s*"\w+"\s*,\s*"error"'
)


def is_prometheus(start: str) -> bool:
    """Whether a text starts as an answer of Prometheus's HTTP API does."""
    return start.lstrip().startswith("{") and _SIGNS.search(start[:4096]) is not None


def read_prometheus(answer: Any, fields: Fields) -> Reading:
    """The samples of all series in order of time. `--key` picks the labels that name a series."""
    if fields.time or fields.categorical or set(fields.values) - {"value"}:
        raise InputError("Prometheus names its own times and values; only --key applies")
    series: dict[str, list[Any]] = {}
    for labels, samples in _matrix(answer):
        key = _series_name(labels, fields.keys)
        if key in series:
            raise InputError(f"several series are called {quoted(key)}; add a label with --key")
        series[key] = samples

    layout = Layout("sample", "timestamp", list(fields.keys) or ["series"], ["value"])
    if counter := next((key for key in series if key.partition("{")[0].endswith("_total")), None):
        layout.notes.append(f"{quoted(counter)} looks like a counter; query its rate() instead")

    def read() -> Iterator[Numbered[Record]]:
        merged = heapq.merge(*map(_records, series, series.values()), key=_time_of)
        return enumerate(merged, 1)

    return Stream.repeatable(read), layout


def _matrix(answer: Any) -> list[tuple[dict[str, Any], list[Any]]]:
    match answer.get("data", answer), answer:
        case _, {"status": "error"}:
            raise InputError(
                f"Prometheus answered with an error: {quoted(answer.get('error'), 200)}"
            )
        case {"resultType": "matrix", "result": list(result)}, _:
            return [_series(each) for each in result]
    raise InputError("this is not the answer to a range query; ask /api/v1/query_range")


def _series(series: Any) -> tuple[dict[str, Any], list[Any]]:
    match series:
        case {"metric": dict(labels), "values": list(samples)}:
            return labels, samples
        case {"histograms": _}:
            raise InputError("a series is a native histogram; query a histogram_quantile() of it")
    raise InputError(f"a series has no metric and values: {quoted(series)}")


def _series_name(labels: dict[str, Any], keys: tuple[str, ...]) -> str:
    if keys:
        try:
            return join_key([str(labels[key]) for key in keys])
        except KeyError as error:
            raise InputError(f"--key {error} is no label of {quoted(labels, 200)}") from None
    pairs = (
        f"{k}={orjson.dumps(v).decode()}" for k, v in sorted(labels.items()) if k != "__name__"
    )
    return f"{labels.get('__name__', '')}{{{','.join(pairs)}}}"


def _records(key: str, samples: list[Any]) -> Iterator[Record | RecordError]:
    times = TimeParser()
    for sample in samples:
        try:
            if not isinstance(sample, list) or len(sample) != 2:
                raise RecordError("undecodable", f"{quoted(sample)} is not a time and a value")
            yield Record(
                key, times.parse(sample[0]), {"value": parse_number(str(sample[1]), POINT)}
            )
        except RecordError as error:
            yield error


def _time_of(record: Record | RecordError) -> float:
    return 0.0 if isinstance(record, RecordError) else record.time or 0.0
