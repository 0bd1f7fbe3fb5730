"""JSON Lines and JSON arrays to records, field by field as the Kafka daemon reads them."""

from collections.abc import Iterable, Iterator
from typing import Any

from streamapt.records.columns import listed
from streamapt.records.conventions import find_time_format
from streamapt.records.fields import Fields, lookup
from streamapt.records.names import fold, is_bookkeeping
from streamapt.records.record import InputError, Record, quoted
from streamapt.records.stream import Layout, Numbered, Reading, Stream, good


def read_documents(documents: Stream[Any], fields: Fields) -> Reading:
    """The records of a stream of documents, and how their fields were understood."""
    sample = list(_objects(documents.sample))
    layout = Layout(keys=list(fields.keys))
    layout.time = next(filter(None, map(fields.time_field, sample)), None)
    _check_named_fields(documents, fields, layout)

    def times(items: Iterable[Numbered[Any]]) -> Iterator[str]:
        found = (lookup(document, layout.time or "") for document in _objects(items))
        return (str(value) for value in found if isinstance(value, str | int | float))

    if layout.time is not None and fields.time_format is None:
        found = find_time_format(list(times(documents.sample)), lambda: times(documents.ahead()))
        fields = fields.with_time_format(found)

    records = documents.map(fields.extract)
    features = {name: None for record in good(records.sample) for name in record.values}
    layout.features = list(features)
    if fields.values:
        return records, layout

    layout.left_out = _left_out(_first_usable(documents, records), layout)
    is_readable = records.whole and any(good(records.sample))
    if is_readable and not any(record.values for record in good(records.ahead())):
        raise InputError(
            f"there is no field of numbers to watch among {_field_names(sample)}; "
            "name one with --value or --categorical"
        )

    def extract(document: Any) -> Record:
        """With text that stands where the sample had numbers, so that it is reported."""
        record = fields.extract(document)
        if isinstance(document, dict):
            for name, value in document.items():
                if isinstance(value, str) and name in features:
                    record.values.setdefault(name, value)
        return record

    return documents.map(extract), layout


def _first_usable(documents: Stream[Any], records: Stream[Record]) -> dict[str, Any]:
    """The first object that gave a record, and so is within the limits."""
    pairs = zip(documents.sample, records.sample, strict=True)
    return next(_objects(item for item, (_, record) in pairs if isinstance(record, Record)), {})


def _left_out(document: dict[str, Any], layout: Layout) -> dict[str, str]:
    used = set(map(fold, (*layout.features, *layout.keys, layout.time or "")))
    return {
        name: "a label or identifier" if is_bookkeeping(name) else f"such as {quoted(value, 24)}"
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
        "--value": fields.values,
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


def _objects(items: Iterable[Numbered[Any]]) -> Iterator[dict[str, Any]]:
    return (document for document in good(items) if isinstance(document, dict))


def _field_names(sample: list[dict[str, Any]]) -> str:
    return listed([quoted(name) for name in {name: None for each in sample for name in each}])
