"""The unit every reader produces, the error for input that is not one, and the limits."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

# Each limit lies far above real use and exists so that wrong input is refused at once.
MAX_RECORD_BYTES = 1 << 20
MAX_DEPTH = 64
MAX_NAME_LENGTH = 1024
MAX_COLUMNS = 20_000
MAX_DOCUMENT_BYTES = 256 << 20
MAX_DOCUMENT_BRACKETS = 10_000_000  # its objects and arrays
MAX_BLANK_CHARACTERS = 16 << 20  # in a row; a spreadsheet may end in a million empty rows
# A batch is one message or line of a format that names its own series.
MAX_BATCH_BYTES = 16 << 20
MAX_BATCH_SAMPLES = 100_000
MAX_LABELS = 256
MAX_LABEL_LENGTH = 1 << 15  # of all the labels of a series together
MAX_BUCKETS = 1024  # of a histogram that lists its bounds

_LISTED_NAMES = 12
_NO_COUNTERS: frozenset[str] = frozenset()


class Series(str):
    """The key of a series that names itself. It compares and is stored as the text that it is.

    Attributes:
        labels: The labels that the text was made from.
        counters: The features that the input declares to be counters.
    """

    labels: Mapping[str, str]
    counters: frozenset[str]

    @classmethod
    def of(cls, text: str, labels: Mapping[str, str], counters: frozenset[str]) -> Self:
        series = cls(text)
        series.labels, series.counters = labels, counters
        return series


class Histogram(NamedTuple):
    """How many requests had a value in each of some buckets.

    Attributes:
        bounds: Each bucket's upper bound, rising to infinity.
        counts: The requests in each bucket alone.
        is_cumulative: Whether they are totals that only grow, and not one interval's.
        is_sparse: Whether empty buckets are left out or joined, so that the bounds keep changing.
        start: When totals began, if that is known. Another start is another count.
        unit: That of the bounds, for messages.
    """

    bounds: tuple[float, ...]
    counts: tuple[float, ...]
    is_cumulative: bool = False
    is_sparse: bool = False
    start: float | None = None
    unit: str = ""

    @classmethod
    def from_plain(cls, data: Sequence[Any]) -> Self:
        """One that has been through JSON."""
        return cls(tuple(data[0]), tuple(data[1]), *data[2:])

    @property
    def has_buckets(self) -> bool:
        """Whether it can tell values apart, and is not only a count of them."""
        return len(self.bounds) > 1 or self.is_sparse


NO_REQUESTS = Histogram((), ())  # an interval of which nothing can be told

Values = dict[str, float | str | Histogram | None]


class Record(NamedTuple):
    """One observation: whose it is, when in epoch seconds, and its features.

    A value is a float, None if it is missing, or text: a category, or something that stood where
    a number belongs, which a monitor skips. A `Histogram` is its record's only value.
    """

    key: str | None
    time: float | None
    values: Values

    @property
    def counters(self) -> frozenset[str]:
        """The features that the input declares to be counters."""
        return self.key.counters if isinstance(self.key, Series) else _NO_COUNTERS

    @property
    def has_histogram(self) -> bool:
        return type(next(iter(self.values.values()), None)) is Histogram


# A record with a time and only numbers, in the form that is quickest to make and to keep: its key,
# its features' names, and its time followed by their values.
Row = tuple[str | None, tuple[str, ...], tuple[float, ...]]


class RecordError(ValueError):
    """One record cannot be used; those after it may be fine.

    `reason` is one of `REASONS`, short and bounded so that it can label a metric.
    """

    REASONS = (
        "undecodable",
        "oversized",
        "too_deep",
        "too_many_features",
        "bad_time",
        "bad_key",
        "bad_schema",
    )

    def __init__(self, reason: str, message: str) -> None:
        super().__init__(message)
        self.reason = reason

    def __reduce__(self) -> tuple[type["RecordError"], tuple[str, str]]:
        return type(self), (self.reason, str(self))


class InputError(ValueError):
    """The input as a whole cannot be read. The message names the cause and what settles it."""


class EmptyInput(InputError):
    """The input has no rows."""


def quoted(value: object, limit: int = 60) -> str:
    """A user's value as it appears in a message: short, and with control characters escaped."""
    text = repr(value)
    return text if len(text) <= limit else text[: limit - 1] + "…"


def listed(items: Sequence[str]) -> str:
    """A list for a message, cut short if it is long."""
    rest = len(items) - _LISTED_NAMES
    return ", ".join(items[:_LISTED_NAMES]) + (f" and {rest:,} more" if rest > 0 else "")


def missing_extra(job: str, package: str, extra: str) -> InputError:
    """The error for a format whose library is not installed."""
    return InputError(f"{job} needs {package}: pip install 'streamapt[{extra}]'")
