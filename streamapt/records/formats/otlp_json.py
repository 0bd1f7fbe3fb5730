"""OTLP metrics as JSON, as a collector's file and Kafka exporters write them."""

import re
from collections.abc import Iterator
from typing import Any

from streamapt.records.formats import histograms, otlp
from streamapt.records.formats.format import (
    Decoded,
    Format,
    Framing,
    Samples,
    Unwatched,
    Value,
    label,
    member,
    number,
    required,
)
from streamapt.records.record import Histogram, RecordError, quoted

_START = re.compile(r'\s*\{\s*"resourceMetrics"\s*:')
_CUMULATIVE = (str(otlp.CUMULATIVE), "AGGREGATION_TEMPORALITY_CUMULATIVE")
_DELTA = (str(otlp.DELTA), "AGGREGATION_TEMPORALITY_DELTA")
_UNWATCHED = {name.replace("_h", "H"): kind for name, kind in otlp.UNWATCHED.items()}
_HISTOGRAMS = {name.replace("_h", "H") for name in otlp.HISTOGRAMS}
_UNSIGNED, _SIGNED = re.compile(r"[0-9]{1,20}"), re.compile(r"-?[0-9]{1,10}")


class OtlpJson(Format):
    """A metric's name with the attributes of its resource and of a point is a series."""

    name = "otlp-json"
    framing = Framing.JSON
    in_messages = True
    parts = ("resourceMetrics",)

    @staticmethod
    def recognises(start: str) -> bool:
        return _START.match(start) is not None

    def decode(self, unit: Any) -> Iterator[Decoded]:
        for source in member(unit, "resourceMetrics", list, [] if unit == {} else None):
            resource = _attributes(member(source, "resource", dict, {}))
            for scope in member(source, "scopeMetrics", list, []):
                scope_name = member(member(scope, "scope", dict, {}), "name", str, "")
                labels = otlp.origin(resource, scope_name)
                for metric in member(scope, "metrics", list, []):
                    yield from _metric(metric, labels, self.fields.histograms)


def _metric(metric: Any, labels: dict[str, str], reads_histograms: bool) -> Iterator[Decoded]:
    name = member(metric, "name", str)
    for kind in metric.keys() & _UNWATCHED.keys():
        points = member(metric[kind], "dataPoints", list, [])
        if reads_histograms and kind in _HISTOGRAMS:
            yield from (_histogram(metric, kind, labels, point) for point in points)
        else:
            yield Unwatched(name, _UNWATCHED[kind], len(points))
    data = member(metric, "sum" if "sum" in metric else "gauge", dict, {})
    is_counter = data.get("isMonotonic") is True and _temporality(data) == otlp.CUMULATIVE
    is_delta = _temporality(data) == otlp.DELTA
    for point in member(data, "dataPoints", list, []):
        try:
            yield _point(name, labels, point, is_counter, is_delta)
        except RecordError as error:
            yield error


def _point(
    name: str, labels: dict[str, str], point: Any, is_counter: bool, is_delta: bool
) -> Samples:
    labels = labels | _attributes(point)
    value: Value = number(point.get("asDouble", point.get("asInt")))
    if _integer(point, "flags") & otlp.NO_RECORDED_VALUE:
        value = None
    time = _integer(point, "timeUnixNano")
    if is_delta:
        value = otlp.per_minute(value, _integer(point, "startTimeUnixNano"), time)
    return otlp.point(name, labels, time, value, is_counter)


def _temporality(data: dict[str, Any]) -> int:
    text = str(data.get("aggregationTemporality")).removesuffix(".0")
    return otlp.CUMULATIVE if text in _CUMULATIVE else otlp.DELTA if text in _DELTA else 0


def _histogram(metric: Any, kind: str, labels: dict[str, str], point: Any) -> Decoded:
    try:
        own, read = labels | _attributes(point), _explicit if kind == "histogram" else _exponential
        window = _integer(point, "startTimeUnixNano"), _integer(point, "timeUnixNano")
        histogram = None if _integer(point, "flags") & otlp.NO_RECORDED_VALUE else read(point)
        temporality, unit = _temporality(metric[kind]), member(metric, "unit", str, "")
        return otlp.histogram_point(metric["name"], own, window, histogram, temporality, unit)
    except RecordError as error:
        return error


def _explicit(point: dict[str, Any]) -> Histogram:
    bounds, counts = (_numbers(point, name) for name in ("explicitBounds", "bucketCounts"))
    return histograms.explicit(bounds, counts or [0])


def _exponential(point: dict[str, Any]) -> Histogram:
    sides = (member(point, name, dict, {}) for name in ("positive", "negative"))
    up, down = ((_integer(x, "offset", _SIGNED), _numbers(x, "bucketCounts")) for x in sides)
    zero = (required(point.get(name) or 0) for name in ("zeroCount", "zeroThreshold"))
    return otlp.exponential(_integer(point, "scale", _SIGNED), up, down, *zero)


def _numbers(owner: dict[str, Any], name: str) -> list[float]:
    return list(map(required, member(owner, name, list, [])))


def _integer(point: dict[str, Any], name: str, spelling: re.Pattern[str] = _UNSIGNED) -> int:
    """An integer, which may be written as text, and is left out if it is 0."""
    value = point.get(name) or 0
    text = f"{value:.0f}" if isinstance(value, float) else str(value)
    if not spelling.fullmatch(text):
        raise RecordError("undecodable", f"{name!r} is {quoted(value)}, which is no whole number")
    return int(text)


def _attributes(owner: Any) -> dict[str, str]:
    return {key: label(value) for key, value in _pairs(owner, "attributes").items()}


def _pairs(owner: Any, name: str) -> dict[str, object]:
    pairs = member(owner, name, list, [])
    return {member(pair, "key", str): _any_value(member(pair, "value", dict, {})) for pair in pairs}


def _any_value(value: object) -> object:
    match value:
        case {"arrayValue": array}:
            return [_any_value(item) for item in member(array, "values", list, [])]
        case {"kvlistValue": pairs}:
            return _pairs(pairs, "values")
        case {"doubleValue": int(whole)}:
            return label(float(whole))
        case dict() if value:
            return label(next(iter(value.values())))
    return ""
