"""JSON Lines and JSON arrays to records, field by field as the Kafka daemon reads them."""

from collections.abc import Iterable, Iterator
from typing import Any

from streamapt.records.columns import listed
from streamapt.records.conventions import find_time_format
from streamapt.records.fields import Fields, lookup
from streamapt.records.names import fold, is_bookkeeping
from streamapt.records.record import InputError, quoted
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
    layout.features = list({name: None for r in good(records.sample) for name in r.values})
    if not fields.values:
        used = {fold(name) for name in (*layout.features, *fields.keys, layout.time or "")}
        for name, value in (sample[0] if sample else {}).items():
            if fold(name) not in used and not isinstance(value, dict):
                example = f"values such as {quoted(value, 24)}"
                layout.left_out[name] = "a label or identifier" if is_bookkeeping(name) else example
    if (
        documents.whole
        and any(good(records.sample))
        and not any(r.values for r in good(records.ahead()))
    ):
        raise InputError(
            f"there is no field of numbers to watch among {_field_names(sample)}; "
            "name one with --value or --categorical"
        )
    return records, layout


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
