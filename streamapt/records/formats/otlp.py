"""What OTLP's two encodings of metrics have in common."""

from collections.abc import Mapping

from streamapt.durations import MINUTE
from streamapt.records.formats.format import Samples, Value
from streamapt.records.record import MAX_LABELS, RecordError

DELTA, CUMULATIVE = 1, 2
NO_RECORDED_VALUE = 1
# What each kind of metric that has no single number is called, by its name in the protocol.
UNWATCHED = {
    "histogram": "a histogram",
    "exponential_histogram": "a histogram",
    "summary": "a summary",
}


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


def point(
    name: str, labels: Mapping[str, str], nanoseconds: int, value: Value, is_counter: bool
) -> Samples:
    """A data point, whose time is unknown if it is 0."""
    return Samples.one(name, labels, nanoseconds / 10**9 or None, {name: value}, is_counter)
