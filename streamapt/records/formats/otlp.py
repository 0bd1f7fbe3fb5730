"""What OTLP's two encodings of metrics have in common."""

import re
from collections.abc import Mapping, Sequence

from streamapt.durations import MINUTE
from streamapt.records.formats import histograms
from streamapt.records.formats.format import Samples, Unwatched, Value
from streamapt.records.record import MAX_LABELS, Histogram, RecordError, quoted

DELTA, CUMULATIVE = 1, 2
NO_RECORDED_VALUE = 1
# What each kind of metric that has no single number is called, by its name in the protocol.
UNWATCHED = {
    "histogram": "a histogram",
    "exponential_histogram": "a histogram",
    "summary": "a summary",
}
HISTOGRAMS = ("histogram", "exponential_histogram")
_UNIT = re.compile(r"[A-Za-z%/]{1,12}")  # and not "1", or a remark such as "{request}"
_UNIT_WORDS = {"By": "bytes", "us": "µs"}

# One side of an exponential histogram: the index of its first bucket, and the counts from there.
Side = tuple[int, Sequence[float]]


def origin(resource: Mapping[str, str], scope: str) -> dict[str, str]:
    """The labels of all that one library, the `scope`, measured of one resource."""
    if len(resource) > MAX_LABELS:  # Checked here, before each point gets a copy of them.
        raise RecordError("oversized", f"a resource has over {MAX_LABELS} attributes")
    return {**resource, "otel.scope.name": scope} if scope else {**resource}


def per_minute(value: Value, start: int, end: int) -> Value:
    """A delta over a window in nanoseconds as a rate, or as it is if the window is unknown.

    A minute is the SDKs' usual window, so that most values read as they were sent.
    """
    if isinstance(value, float) and 0 < start < end:
        return value * (MINUTE * 10**9 / (end - start))
    return value


def exponential(
    scale: int, positive: Side, negative: Side, zero_count: float, zero_threshold: float
) -> Histogram:
    """OTLP numbers a bucket by its lower bound."""
    up, down = (enumerate(counts, offset + 1) for offset, counts in (positive, negative))
    return histograms.exponential(scale, up, down, zero_count, zero_threshold)


def histogram_point(
    name: str,
    labels: Mapping[str, str],
    window: tuple[int, int],
    histogram: Histogram | None,
    temporality: int,
    unit: str,
) -> Samples | Unwatched:
    """A data point with its start and end in nanoseconds. None stands for no recorded value."""
    if temporality not in (DELTA, CUMULATIVE):
        raise RecordError("undecodable", f"{quoted(name)} is neither cumulative nor a delta")
    if histogram is not None:
        if not histogram.has_buckets:
            return Unwatched(name, histograms.NO_BUCKETS)
        histogram = histogram._replace(
            is_cumulative=temporality == CUMULATIVE,
            start=window[0] / 10**9,
            unit=_UNIT_WORDS.get(unit, unit) if _UNIT.fullmatch(unit) else "",
        )
    return point(name, labels, window[1], histogram, is_counter=False)


def point(
    name: str, labels: Mapping[str, str], nanoseconds: int, value: Value, is_counter: bool
) -> Samples:
    """A data point, whose time is unknown if it is 0."""
    return Samples.one(name, labels, nanoseconds / 10**9 or None, {name: value}, is_counter)
