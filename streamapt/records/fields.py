"""Which parts of a JSON document are the key, the time and the values."""

import hashlib
import math
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any

from streamapt.detect import MAX_FEATURES
from streamapt.records.cells.names import fold, is_bookkeeping, matches, tidy, time_rank
from streamapt.records.cells.numbers import NO_STATE, is_missing
from streamapt.records.cells.times import TimeParser
from streamapt.records.record import MAX_NAME_LENGTH, Record, RecordError, Series, Values, quoted

_ABSENT: Any = object()


class Fields:
    """Picks a `Record` out of a document. It keeps no state, so a replay reads the same.

    Names are dotted paths, matched exactly or else without regard to case and spacing.

    Args:
        values: The numeric fields. By default every number but the time, the keys, and labels,
            identifiers and row numbers.
        time: The time field. By default one with a usual name, such as "timestamp".
        keys: The fields that together say which stream a record belongs to.
        categorical: Fields to watch as categories, besides `values`.
        timezone: The zone of times that carry no offset.
        time_format: As for `TimeParser`.
        exclude: Fields not to watch by default, where `*` stands for any text.
        per_column: Whether `split` gives each feature a key of its own.
        histograms: Whether a format's histograms are read as such.
        are_events: Whether records are to be counted, and so need no value and no strict order.
        distributions: Numeric fields of events that are read besides `values`.

    >>> Fields(keys=["host"]).extract({"host": "a", "ts": 60, "id": 7, "cpu": {"user": "0.5"}})
    Record(key='a', time=60.0, values={'cpu.user': 0.5})
    """

    def __init__(
        self,
        values: Iterable[str] = (),
        time: str | None = None,
        keys: Iterable[str] = (),
        categorical: Iterable[str] = (),
        timezone: str | None = None,
        time_format: str | None = None,
        exclude: Iterable[str] = (),
        per_column: bool = False,
        histograms: bool = False,
        are_events: bool = False,
        distributions: Iterable[str] = (),
    ) -> None:
        self.values, self.keys, self.categorical = tuple(values), tuple(keys), tuple(categorical)
        self.are_events, self.distributions = are_events, tuple(distributions)
        self.values += tuple(name for name in self.distributions if name not in self.values)
        self.time, self.timezone, self.time_format = time, timezone, time_format
        self.exclude, self.per_column, self.histograms = tuple(exclude), per_column, histograms
        if both := [name for name in self.named if self.excludes(name)]:
            raise ValueError(f"{quoted(both[0])} is both asked for and excluded")
        self._times = TimeParser(timezone, time_format)
        self._taken = frozenset(map(fold, (*self.keys, *self.categorical, time or "")))
        self._is_feature = lru_cache(4 * MAX_FEATURES)(self._could_be_feature)

    @property
    def named(self) -> list[str]:
        """The fields that were asked for."""
        return [*self.values, *self.keys, *self.categorical, *filter(None, [self.time])]

    @property
    def finds_values(self) -> bool:
        """Whether every number is read, since none was asked for."""
        return not (self.values or self.are_events)

    def flag_of(self, name: str) -> str:
        """The flag that named one of the `values`."""
        return "--distribution" if name in self.distributions else "--value"

    def excludes(self, name: str) -> bool:
        """Whether `exclude` covers a field."""
        return any(matches(pattern, name) for pattern in self.exclude)

    def extract(self, document: Any) -> Record:
        """The record in a decoded document, or a `RecordError`. A bare number is "value"."""
        if type(document) is not dict:
            if isinstance(document, list) or (
                isinstance(document, str) and _number(document) is _ABSENT
            ):
                raise RecordError("undecodable", f"{quoted(document)} is no object or number")
            document = {"value": document}
        values = self.read_values(document)
        key = self.read_key(*(lookup(document, name) for name in self.keys)) if self.keys else None
        time = self.time_field(document)
        return Record(key, None if time is None else self.read_time(lookup(document, time)), values)

    def read_values(self, document: dict[str, Any]) -> Values:
        """The features of an object."""
        values: Values = {}
        for name in self.values:
            number = _number(found := lookup(document, name))
            values[name] = _text(found) if number is _ABSENT else number
        if self.finds_values:
            self._collect(document, "", values)
        for name in self.categorical:
            values[name] = _text(lookup(document, name)) or None
        return values

    def split(self, record: Record) -> list[Record]:
        """The record as its monitors get it: whole, or with `per_column` one for each feature."""
        key, time, values = record
        if not (self.per_column and values):
            return [record]
        return [Record(column_key(key, name), time, {name: x}) for name, x in values.items()]

    def but(self, **changes: Any) -> "Fields":
        """The same choice of fields, with some of the arguments changed."""
        arguments = {name: value for name, value in vars(self).items() if name[0] != "_"}
        return Fields(**arguments | changes)

    def time_field(self, document: dict[str, Any]) -> str | None:
        """The name of the field that holds this document's time."""
        if self.time is not None:
            return self.time
        best, best_rank = None, math.inf
        for name in document:
            rank = _time_rank(name) if len(name) <= MAX_NAME_LENGTH else None
            if rank is not None and rank < best_rank and name not in self.values:
                best, best_rank = name, rank
        return best

    def read_time(self, value: Any) -> float | None:
        """The time, given what its field holds."""
        if value is None or (type(value) is str and is_missing(value)):
            return None
        return self._times.parse(value)

    def read_key(self, *found: Any) -> str:
        """The key, given what each of its fields holds."""
        parts = []
        for name, value in zip(self.keys, found, strict=True):
            part = _text(value)
            if part is None:
                raise RecordError("bad_key", f"the key field {quoted(name)} has no text or number")
            parts.append(part)
        return join_key(parts)

    def _collect(self, document: dict[str, Any], prefix: str, values: Values) -> None:
        for name, value in document.items():
            if len(prefix) + len(name) > MAX_NAME_LENGTH:
                raise RecordError("oversized", f"a field's name is over {MAX_NAME_LENGTH:,} long")
            if not self._is_feature(prefix, name):
                continue
            if type(value) is float:
                values[prefix + name] = value
            elif type(value) is dict:
                self._collect(value, f"{prefix}{name}.", values)
            elif not is_label(value):
                values[prefix + name] = _number(value)
            if len(values) > MAX_FEATURES:
                raise RecordError(
                    "too_many_features",
                    f"the record has over {MAX_FEATURES:,} numeric fields; choose with --value",
                )

    def _could_be_feature(self, prefix: str, name: str) -> bool:
        taken = fold(prefix + name) in self._taken or self.excludes(prefix + name)
        return not (taken or is_bookkeeping(name) or time_rank(name) is not None)


_time_rank = lru_cache(4 * MAX_FEATURES)(time_rank)


def lookup(document: Any, path: str) -> Any:
    """The value at a dotted path, or None. A field's own name may contain dots."""
    if type(document) is dict and path in document:
        return document[path]
    end = 0
    while end < len(path):
        end = path.find(".", end + 1)
        if end < 0:
            return _child(document, path)
        found = _child(document, path[:end])
        if isinstance(found, dict | list):
            return lookup(found, path[end + 1 :])
    return None


def is_label(value: Any) -> bool:
    """Whether a value is neither a number nor a missing one, and so not watched by default."""
    is_state = type(value) is str and value.strip().casefold() in NO_STATE
    return is_state or _number(value) is _ABSENT


def join_key(parts: Sequence[str]) -> str:
    """One key from several fields; different fields never give the same key."""
    if len(parts) == 1:
        key = parts[0]
    else:
        key = "|".join(part.replace("\\", r"\\").replace("|", r"\|") for part in parts)
    if len(key) > MAX_NAME_LENGTH:
        raise RecordError("bad_key", f"the key is over {MAX_NAME_LENGTH:,} characters long")
    return key


def shortened(key: str) -> str:
    """A key that streamapt made up, cut to fit if need be and kept distinct by a digest."""
    if len(key) <= MAX_NAME_LENGTH:
        return key
    digest = hashlib.blake2b(key.encode(), digest_size=8).hexdigest()
    return f"{key[: MAX_NAME_LENGTH - len(digest) - 1]}…{digest}"


def column_key(key: str | None, name: str) -> str:
    """The key of a feature that has a monitor to itself."""
    escaped = name.replace("\\", r"\\").replace("|", r"\|")
    text = name if key is None else shortened(f"{key}|{escaped}")
    return Series.of(text, key.labels, key.counters & {name}) if isinstance(key, Series) else text


def _child(parent: Any, name: str) -> Any:
    if isinstance(parent, list):
        return parent[int(name)] if name.isdecimal() and int(name) < len(parent) else None
    if name in parent:
        return parent[name]
    wanted = fold(name)
    return next((value for key, value in parent.items() if fold(key) == wanted), None)


def _number(value: Any) -> Any:
    """A float, None for a missing value, or `_ABSENT` for something that is no number at all."""
    if value is None:
        return None
    try:
        return float(value)
    except (TypeError, ValueError):
        return None if isinstance(value, str) and is_missing(value) else _ABSENT


def _text(value: Any) -> str | None:
    """A scalar as JSON spells it, so that 200 and "200" are one category."""
    if isinstance(value, str):
        return tidy(value)
    if isinstance(value, bool):
        return "true" if value else "false"
    if value is None or isinstance(value, dict | list):
        return None
    return str(value).removesuffix(".0")
