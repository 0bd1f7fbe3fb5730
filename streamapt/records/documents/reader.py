"""JSON Lines and JSON arrays to records, field by field as the Kafka daemon reads them."""

import re
import shlex
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice
from typing import Any

from streamapt.records.cells.locales import find_time_format
from streamapt.records.cells.names import fold, matches, time_rank, why_not_measured
from streamapt.records.cells.numbers import is_missing
from streamapt.records.fields import Fields, lookup
from streamapt.records.missing_key import Mixing
from streamapt.records.record import InputError, Record, RecordError, listed, quoted
from streamapt.records.stream import Layout, Numbered, Reading, Stream, good

# An ISO time or an epoch of this century, as opposed to a duration.
_MOMENT = re.compile(r"\d{4}-\d\d-\d\d[T ]\d|[1-3]\d{9}(?:\d{3}){0,3}(?:\.\d+)?$")
# Far more than any file has before its first number, and read within a second.
_RECORDS_TO_SHOW_A_NUMBER = 100_000
_TAGS = re.compile(r"(?:^|\.)(?:tags|labels)\.")


def read_documents(documents: Stream[Any], fields: Fields) -> Reading:
    """The records of a stream of documents, and how their fields were understood."""
    sample = list(_objects(documents.sample))
    layout = Layout(keys=list(fields.keys))
    layout.time = next(filter(None, map(fields.time_field, sample)), None)
    _check_named_fields(documents, fields, layout)
    if layout.time is None and (time := _unusual_time(sample, fields)):
        fields = _with_unusual_time(time, sample, fields, layout)
        documents = _without_declarations(documents, fields)

    def times(items: Iterable[Numbered[Any]]) -> Iterator[str]:
        found = (lookup(document, layout.time or "") for document in _objects(items))
        return (str(value) for value in found if isinstance(value, str | int | float))

    if layout.time is not None and fields.time_format is None:
        found = find_time_format(list(times(documents.sample)), lambda: times(documents.ahead()))
        fields = fields.but(time_format=found)

    records = documents.map(fields.extract)
    features = {name: None for record in good(records.sample) for name in record.values}
    layout.features = list(features)

    def candidates(document: Any) -> dict[str, str]:
        leaves = _leaves(document) if isinstance(document, dict) else ()
        return {
            name: str(value)
            for name, value in leaves
            if isinstance(value, str | int) and fold(name) not in taken
        }

    taken = set(map(fold, (*fields.keys, *fields.categorical, layout.time or "")))
    if fields.are_events:
        return records, layout
    if fields.values:
        return Mixing(documents, fields.extract, candidates, layout.notes).records, layout

    layout.left_out = _left_out(_first_usable(documents, records), fields, layout)
    is_readable = records.whole and any(good(records.sample))
    first = islice(records.ahead(), _RECORDS_TO_SHOW_A_NUMBER) if is_readable else ()
    if is_readable and not any(record.values for record in good(first)):
        raise InputError(
            f"there is no field of numbers to watch among {_field_names(sample) or 'empty objects'}"
            f", in up to {_RECORDS_TO_SHOW_A_NUMBER:,} records; "
            "name one with --value or --categorical"
        )

    def extract(document: Any) -> Record:
        """With text that stands where the sample had numbers, so that it is reported."""
        record = fields.extract(document)
        if isinstance(document, dict):
            for name, value in document.items():
                if isinstance(value, str) and name in features:
                    record.values.setdefault(name, None if is_missing(value) else value)
        return record

    return Mixing(documents, extract, candidates, layout.notes).records, layout


def _unusual_time(sample: list[dict[str, Any]], fields: Fields) -> str | None:
    """A time that `Fields` does not find by itself: a nested one, or Zabbix's "clock"."""
    counts = Counter(
        name
        for document in sample
        for name, value in _leaves(document)
        if (name == "clock" or time_rank(name.rpartition(".")[2]) is not None)
        and _MOMENT.match(str(value))
        and name not in fields.named
        and not fields.excludes(name)
    )
    return next((name for name, count in counts.most_common(1) if count > len(sample) / 2), None)


def _with_unusual_time(
    time: str, sample: list[dict[str, Any]], fields: Fields, layout: Layout
) -> Fields:
    """`serve` has no sample to look at, so the note gives the flags that make it read the same."""
    layout.time = time
    numeric = {name: None for record in _records(sample, fields) for name in record.values}
    excluded = [
        name
        for name in numeric
        if name not in (time, *fields.named)
        and (why_not_measured(name, time) or _TAGS.search(name))
    ]
    flags = [f"--time {shlex.quote(time)}", *(f"--exclude {shlex.quote(x)}" for x in excluded)]
    layout.notes.append(f"for serve to read these records the same way, pass {' '.join(flags)}")
    return fields.but(time=time, exclude=[*fields.exclude, *excluded])


def _records(documents: list[dict[str, Any]], fields: Fields) -> Iterator[Record]:
    for document in documents:
        with suppress(RecordError):
            yield fields.extract(document)


def _without_declarations(documents: Stream[Any], fields: Fields) -> Stream[Any]:
    """Lines such as k6 writes to announce a metric have neither a time nor a number."""

    def is_declaration(document: Any) -> bool:
        if not isinstance(document, dict) or lookup(document, fields.time or "") is not None:
            return False
        records = _records([document], fields)
        return any(all(value is None for value in each.values.values()) for each in records)

    return documents.through(lambda items: (item for item in items if not is_declaration(item[1])))


def _first_usable(documents: Stream[Any], records: Stream[Record]) -> dict[str, Any]:
    """The first object that gave a record, and so is within the limits."""
    pairs = zip(documents.sample, records.sample, strict=True)
    return next(_objects(item for item, (_, record) in pairs if isinstance(record, Record)), {})


def _left_out(document: dict[str, Any], fields: Fields, layout: Layout) -> dict[str, str]:
    used = set(map(fold, (*layout.features, *layout.keys, layout.time or "")))
    return {
        name: why_not_measured(name, layout.time)
        or ("excluded" if fields.excludes(name) else f"such as {quoted(value, 24)}")
        for name, value in _leaves(document)
        if fold(name) not in used
    }


def _leaves(document: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in document.items():
        if isinstance(value, dict):
            yield from _leaves(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def _check_named_fields(documents: Stream[Any], fields: Fields, layout: Layout) -> None:
    """A name that no record has is a mistake; on a pipe it may yet turn up."""
    sample = list(_objects(documents.sample))
    named = {
        "--value": tuple(name for name in fields.values if name not in fields.distributions),
        "--distribution": fields.distributions,
        "--time": (fields.time,) if fields.time else (),
        "--key": fields.keys,
        "--categorical": fields.categorical,
    }
    for flag, names in named.items():
        for name in names if sample else ():
            if any(lookup(document, name) is not None for document in _objects(documents.ahead())):
                continue
            message = f"{flag} {quoted(name)} names no field; the fields are {_field_names(sample)}"
            if documents.whole:
                raise InputError(message)
            layout.notes.append(f"so far {message}")
    present = {name for document in sample for name in (*document, *dict(_leaves(document)))}
    for pattern in fields.exclude:
        if not any(matches(pattern, name) for name in present):
            layout.notes.append(f"--exclude {quoted(pattern)} names no field of the first rows")


def _objects(items: Iterable[Numbered[Any]]) -> Iterator[dict[str, Any]]:
    return (document for document in good(items) if isinstance(document, dict))


def _field_names(sample: list[dict[str, Any]]) -> str:
    return listed([quoted(name) for name in {name: None for each in sample for name in each}])
