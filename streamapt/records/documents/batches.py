"""The fast path for JSON: many documents of one shape, read together.

`Fields` spends most of its time on finding which field is which. For documents of one shape that
is done once, on an outline: their shape, with the number of a column in place of each value.
"""

from collections.abc import Iterator, Sequence
from itertools import repeat
from typing import Any

from streamapt.records.fast_path import MIN_ROWS, Column, by_column
from streamapt.records.fields import Fields, is_label, lookup
from streamapt.records.record import RecordError, Row

_NUMBERS = frozenset((float, int, bool))


class _Irregular(Exception):
    """The documents differ in more than their values, or are not plain."""


def read_batch(
    fields: Fields,
    documents: Sequence[Any],
    keys: Sequence[str | None],
    times: Sequence[float | None],
) -> list[Row | None]:
    """The record that `fields.extract` finds in each document, or None if that has to be asked.

    `keys` and `times` stand in for fields that the documents do not have.

    >>> documents = [{"ts": 60, "cpu": {"user": 5}, "zone": "eu"}] * 8 + ["odd"]
    >>> read_batch(Fields(), documents, "abcdefghi", [None] * 9)[-2:]
    [('h', ('cpu.user',), (60.0, 5.0)), None]
    """
    rows: list[Row | None] = [None] * len(documents)
    for places in _by_shape(documents):
        own = ([items[place] for place in places] for items in (documents, keys, times))
        try:
            found = _read(fields, *own)
        except (_Irregular, RecordError):
            continue
        for place, row in zip(places, found, strict=True):
            rows[place] = row
    return rows


def _by_shape(documents: Sequence[Any]) -> Iterator[list[int]]:
    """The places of the objects that have the same names in the same order."""
    shapes: dict[tuple[str, ...], list[int]] = {}
    for place, document in enumerate(documents):
        if type(document) is dict:
            shapes.setdefault(tuple(document), []).append(place)
    return (places for places in shapes.values() if len(places) >= MIN_ROWS)


def _read(fields: Fields, documents: Column, keys: Column, times: Column) -> list[Row | None]:
    by_path: dict[str, Column] = {}
    outline = _outline(documents, "", by_path)
    columns = list(by_path.values())

    def column_at(number: Any) -> Column:
        if type(number) is not float:
            raise _Irregular
        return columns[int(number)]

    checked: list[Column] = []  # Each has None where a document is odd.
    if fields.keys:
        keys = by_column(fields.read_key)(*(column_at(lookup(outline, n)) for n in fields.keys))
        checked.append(keys)
    if (time := fields.time_field(outline)) is not None:
        times = by_column(fields.read_time)(column_at(lookup(outline, time)))
    features = {}
    for name, number in fields.read_values(outline).items():
        kinds = set(map(type, column := column_at(number)))
        if kinds == {float}:
            features[name] = column
        elif not kinds.isdisjoint(_NUMBERS):
            features[name] = [float(x) if type(x) in _NUMBERS else None for x in column]
        elif fields.values:
            raise _Irregular
        else:
            checked.append(by_column(lambda x: is_label(x) or None)(column))
    if not (features or fields.are_events):
        raise _Irregular

    numbers = zip(times, *features.values(), strict=True)
    rows: list[Row | None] = list(zip(keys, repeat(tuple(features)), numbers))
    for column in times, *features.values(), *checked:
        if None in column:
            rows = [None if x is None else row for x, row in zip(column, rows, strict=True)]
    return rows


def _outline(objects: Column, prefix: str, columns: dict[str, Column]) -> dict[str, Any]:
    """Of objects with the same names. Their columns are added to `columns`."""
    outline: dict[str, Any] = {}
    for name, column in zip(objects[0], zip(*map(dict.values, objects), strict=True), strict=True):
        kinds = set(map(type, column))
        if kinds == {dict} and len(set(map(tuple, column))) == 1:
            outline[name] = _outline(column, f"{prefix}{name}.", columns)
        elif kinds == {list}:
            outline[name] = []  # Nothing in a list is watched unless it is asked for.
        elif dict in kinds or list in kinds or prefix + name in columns:
            raise _Irregular
        else:
            outline[name] = float(len(columns))
            columns[prefix + name] = column
    return outline
