"""OTLP metrics as protobuf, which is what a collector's Kafka exporter writes by default."""

import base64
import re
from collections.abc import Iterable, Iterator
from typing import Any

from streamapt.records.fields import Fields
from streamapt.records.formats import histograms, otlp
from streamapt.records.formats.format import Decoded, Format, Framing, Unwatched, Value, label
from streamapt.records.record import Histogram, RecordError, missing_extra

# Perhaps a file's length prefix; then field 1 with its length, which starts with field 1 or 2.
_START = re.compile(rb"(?:\x00...)?\n[\x80-\xff]{0,3}[\x01-\x7f][\n\x12]", re.DOTALL)
# The tag of field 2, which every attribute and every list of metrics has, and no text does.
_SECOND_FIELD = b"\x12"


class OtlpProto(Format):
    """The same series as `OtlpJson` reads."""

    name = "otlp-proto"
    framing = Framing.PROTOBUF
    in_messages = True

    def __init__(self, fields: Fields) -> None:
        super().__init__(fields)
        try:
            from google.protobuf.message import DecodeError
            from opentelemetry.proto.metrics.v1.metrics_pb2 import MetricsData
        except ImportError:
            raise missing_extra("OTLP as protobuf", "opentelemetry-proto", "otlp") from None
        self._parse, self._parse_error = MetricsData.FromString, DecodeError

    @staticmethod
    def recognises(start: bytes) -> bool:
        return _START.match(start) is not None and _SECOND_FIELD in start[:512]

    def decode(self, unit: bytes) -> Iterator[Decoded]:
        try:
            sources = self._parse(unit).resource_metrics
        except (self._parse_error, UnicodeDecodeError):
            sources = None
        # Protobuf skips fields that it does not know, so other bytes can parse as nothing.
        if sources is None or (unit and not sources):
            raise RecordError("undecodable", "the bytes are not OTLP metrics as protobuf")
        for source in sources:
            resource = _attributes(source.resource.attributes)
            for scope in source.scope_metrics:
                labels = otlp.origin(resource, scope.scope.name)
                for metric in scope.metrics:
                    yield from _metric(metric, labels, self.fields.histograms)


def _metric(metric: Any, labels: dict[str, str], reads_histograms: bool) -> Iterator[Decoded]:
    name, kind = metric.name, metric.WhichOneof("data")
    if not name:
        raise RecordError("undecodable", "a metric has no name; these may be logs or traces")
    data = getattr(metric, kind or "gauge")
    if reads_histograms and kind in otlp.HISTOGRAMS:
        yield from _histograms(metric, kind, labels)
        return
    if kind in otlp.UNWATCHED:
        yield Unwatched(name, otlp.UNWATCHED[kind], len(data.data_points))
        return
    is_counter = (
        kind == "sum" and data.is_monotonic and data.aggregation_temporality == otlp.CUMULATIVE
    )
    for point in data.data_points:
        held = None if point.flags & otlp.NO_RECORDED_VALUE else point.WhichOneof("value")
        value: Value = float(getattr(point, held)) if held else None
        if kind == "sum" and data.aggregation_temporality == otlp.DELTA:
            value = otlp.per_minute(value, point.start_time_unix_nano, point.time_unix_nano)
        own = labels | _attributes(point.attributes)
        yield otlp.point(name, own, point.time_unix_nano, value, is_counter)


def _histograms(metric: Any, kind: str, labels: dict[str, str]) -> Iterator[Decoded]:
    data, read = getattr(metric, kind), _explicit if kind == "histogram" else _exponential
    for point in data.data_points:
        own = labels | _attributes(point.attributes)
        window = point.start_time_unix_nano, point.time_unix_nano
        try:
            histogram = None if point.flags & otlp.NO_RECORDED_VALUE else read(point)
            yield otlp.histogram_point(
                metric.name, own, window, histogram, data.aggregation_temporality, metric.unit
            )
        except RecordError as error:
            yield error


def _explicit(point: Any) -> Histogram:
    return histograms.explicit(point.explicit_bounds, point.bucket_counts or [0])


def _exponential(point: Any) -> Histogram:
    up, down = ((side.offset, side.bucket_counts) for side in (point.positive, point.negative))
    return otlp.exponential(point.scale, up, down, point.zero_count, point.zero_threshold)


def _attributes(pairs: Iterable[Any]) -> dict[str, str]:
    return {pair.key: label(_any_value(pair.value)) for pair in pairs}


def _any_value(value: Any) -> object:
    match kind := value.WhichOneof("value"):
        case "array_value":
            return [_any_value(item) for item in value.array_value.values]
        case "kvlist_value":
            return {pair.key: _any_value(pair.value) for pair in value.kvlist_value.values}
        case "bytes_value":
            return base64.b64encode(value.bytes_value).decode()
    return "" if kind is None else label(getattr(value, kind))
