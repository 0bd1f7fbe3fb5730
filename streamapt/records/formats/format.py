"""The interface of a format that names its own series, and what its decoder yields."""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from enum import Enum, auto
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

import orjson

from streamapt.records.cells.names import matches
from streamapt.records.fields import Fields
from streamapt.records.record import Histogram, RecordError, listed, quoted
from streamapt.records.stream import Numbered

T = TypeVar("T")

# A number, text, a histogram, a missing value, or the reason why a value cannot be read.
Value = float | str | Histogram | RecordError | None

_PLAIN_LABEL = re.compile(r'[^\s=,"{}]+')
_JSON_KINDS: dict[type, str] = {dict: "object", list: "array", str: "text"}


class Framing(Enum):
    """The units into which an input is cut for its decoder."""

    LINES = auto()  # lines of text
    JSON = auto()  # parsed JSON values, each as it arrives
    ANSWER = auto()  # parsed JSON values that hold whole series, which are then merged by time
    PROTOBUF = auto()  # the bytes of messages


class Samples(NamedTuple):
    """Some samples of one series.

    Attributes:
        times: As they were written: epochs of any unit, text, or None.
        columns: For each feature, as many values as there are times.
    """

    name: str
    labels: Mapping[str, str]
    times: Sequence[object]
    columns: Mapping[str, Sequence[Value]]
    is_counter: bool = False

    @classmethod
    def one(
        cls,
        name: str,
        labels: Mapping[str, str],
        time: object,
        values: Mapping[str, Value],
        is_counter: bool = False,
    ) -> Self:
        """A single sample."""
        return cls(name, labels, [time], {each: [x] for each, x in values.items()}, is_counter)


class Unwatched(NamedTuple):
    """Samples of a `kind` that has no single number, such as "a histogram"."""

    name: str
    kind: str
    n_samples: int = 1


class Remark(NamedTuple):
    """Something that the input says of itself, such as that it is incomplete."""

    text: str


Decoded = Samples | Unwatched | Remark | RecordError


class Format(ABC):
    """Decodes one file or one message, unit by unit.

    Attributes:
        name: What `--format` calls it.
        in_messages: Whether `serve` reads it.
        parts: The names by which a plain reading, as JSON or CSV, would pick its fields.
    """

    name: ClassVar[str]
    framing: ClassVar[Framing]
    in_messages: ClassVar[bool] = False
    parts: ClassVar[tuple[str, ...]] = ()

    def __init__(self, fields: Fields) -> None:
        self.fields = fields

    @staticmethod
    @abstractmethod
    def recognises(start: Any) -> bool:
        """Whether an input that starts so is in this format. Its last line may be cut short."""

    @staticmethod
    def join_lines(lines: Iterator[Numbered[str]]) -> Iterator[Numbered[str]]:
        """The units of a format of lines, in case one of them can span several."""
        return lines

    @abstractmethod
    def decode(self, unit: Any) -> Iterator[Decoded]:
        """What a unit holds.

        Raises:
            RecordError: None of the unit can be used. A bad part of it is yielded instead.
            InputError: The input is a tool's report of a failure.
        """

    def finish(self) -> Iterator[Decoded]:
        """What it still holds after the last unit."""
        return iter(())

    def identify(self, samples: Samples) -> tuple[str, dict[str, str]]:
        """The key of a series, and those of its labels that `--key` and `--exclude` leave."""
        labels = dict(sorted(samples.labels.items()))
        if keys := self.fields.keys:
            labels = {k: v for k, v in labels.items() if any(matches(key, k) for key in keys)}
            if not labels:
                raise RecordError(
                    "bad_key",
                    f"--key names no label of {quoted(samples.name)}, which has "
                    f"{listed([quoted(name) for name in samples.labels]) or 'none'}",
                )
        if self.fields.exclude:
            labels = {k: v for k, v in labels.items() if not self.fields.excludes(k)}
        return samples.name + (selector(labels) if labels else ""), labels


def selector(labels: Mapping[str, str]) -> str:
    r"""Labels as Prometheus writes them.

    >>> print(selector({"host": "a", "disk name": 'the "big" one'}))
    {host="a","disk name"="the \"big\" one"}
    """
    pairs = (
        f"{name if _PLAIN_LABEL.fullmatch(name) else _in_quotes(name)}={_in_quotes(value)}"
        for name, value in labels.items()
    )
    return f"{{{','.join(pairs)}}}"


def member(parent: object, name: str, kind: type[T], default: T | None = None) -> T:
    """A member of a JSON object. Without a `default` it has to be there."""
    if not isinstance(parent, dict):
        raise RecordError("undecodable", f"expected an object with {name!r}, not {quoted(parent)}")
    value = default if parent.get(name) is None else parent[name]
    if not isinstance(value, kind):
        raise RecordError("undecodable", f"{name!r} is missing or no {_JSON_KINDS[kind]}")
    return value


def number(value: object) -> float | RecordError | None:
    """A value that has to be a number, which JSON may hold as text. NaN is a missing one."""
    if value is None:
        return None
    try:
        found = float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return RecordError("undecodable", f"the value {quoted(value)} is not a number")
    return found if found == found else None


def required(value: object) -> float:
    """Like `number`, but it raises its error, and a missing value is NaN."""
    found = value if isinstance(value, RecordError) else number(value)
    if isinstance(found, RecordError):
        raise found
    return math.nan if found is None else found


def label(value: object) -> str:
    """A label's value as text, whatever JSON value it is."""
    return value if isinstance(value, str) else orjson.dumps(value).decode()


def unzipped(pairs: list[Any], time_at: int = 0) -> tuple[list[object], list[Value]]:
    """The times and the numbers of a list of pairs."""
    times: list[object] = []
    values: list[Value] = []
    for pair in pairs:
        if isinstance(pair, list) and len(pair) == 2:
            times.append(pair[time_at])
            values.append(number(pair[1 - time_at]))
        else:
            times.append(None)
            values.append(RecordError("undecodable", f"{quoted(pair)} is not a time and a value"))
    return times, values


def _in_quotes(text: str) -> str:
    return orjson.dumps(text).decode()
