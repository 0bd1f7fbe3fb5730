"""A file or a pipe in a format that names its own series to records."""

import heapq
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any

from streamapt.records.fields import Fields
from streamapt.records.formats import Format, Framing
from streamapt.records.record import (
    MAX_COLUMNS,
    EmptyInput,
    InputError,
    Record,
    RecordError,
    listed,
    quoted,
)
from streamapt.records.series.samples import SeriesReader
from streamapt.records.stream import (
    SAMPLE_ROWS,
    Layout,
    Numbered,
    Reading,
    Stream,
    good,
    require_rows,
)

_UNITS = {Framing.ANSWER: "sample", Framing.PROTOBUF: "message"}


def read_export(
    format: type[Format], units: Iterator[Numbered[Any]], at_hand: int | None, fields: Fields
) -> Reading:
    """The records of all series: as they come, or for an answer in order of time.

    Args:
        at_hand: For a live pipe, how many units can be read without waiting.
    """
    reader = SeriesReader(format, fields)
    layout = Layout(
        format=format.name,
        unit=_UNITS.get(format.framing, "line"),
        time="timestamp",
        keys=list(fields.keys) or ["series"],
    )
    if format.framing is Framing.ANSWER:
        runs = [run for _, unit in units for run in reader.read(unit)]
        rest: Iterator[Numbered[Record]] = enumerate(heapq.merge(*runs, key=_time_of), 1)
        sample = list(islice(rest, SAMPLE_ROWS))
    else:
        rest = _to_the_end(reader, units)
        first = islice(rest, SAMPLE_ROWS)
        sample = list(first if at_hand is None else _in_turn(reader, islice(units, at_hand or 1)))

    records = list(good(sample))
    if at_hand is None or format.framing is Framing.ANSWER:
        if not sample:
            raise _nothing_to_watch(reader, fields)
        require_rows(sample, layout.unit)
    if records and all(record.time is None for record in records):
        layout.time = None
    layout.features = list({name: None for record in records for name in record.values})
    features = {(record.key, name) for record in records for name in record.values}
    layout.one_value = len(features) == len(dict(features)) > 0
    layout.notes += [] if fields.are_events else _mixed_series(records)
    items = _summed_up(chain(sample, rest), reader, layout)
    return Stream(items, sample, lambda: iter(sample), whole=False), layout


def _in_turn(reader: SeriesReader, units: Iterable[Numbered[Any]]) -> Iterator[Numbered[Record]]:
    return ((line, row) for line, unit in units for run in reader.read(unit) for row in run)


def _to_the_end(reader: SeriesReader, units: Iterable[Numbered[Any]]) -> Iterator[Numbered[Record]]:
    line = 0
    for line, unit in units:
        yield from _in_turn(reader, [(line, unit)])
    yield from ((line, row) for run in reader.finish() for row in run)


def _time_of(row: Record | RecordError) -> float:
    return 0.0 if isinstance(row, RecordError) else row.time or 0.0


def _summed_up(
    rows: Iterator[Numbered[Record]], reader: SeriesReader, layout: Layout
) -> Iterator[Numbered[Record]]:
    """The rows, after which the layout has all that was watched and all that was not."""
    known = set(layout.features)
    try:
        for line, row in rows:
            if isinstance(row, Record) and len(known) < MAX_COLUMNS and row.values.keys() - known:
                layout.features += [name for name in row.values if name not in known]
                known.update(row.values)
            yield line, row
    finally:
        layout.left_out |= _left_out(reader)
        layout.notes += reader.remarks


def _left_out(reader: SeriesReader) -> dict[str, str]:
    return {
        name: f"{count:,} sample{'' if count == 1 else 's'} of {kind}"
        for (name, kind), count in reader.unwatched.items()
    }


def _nothing_to_watch(reader: SeriesReader, fields: Fields) -> InputError:
    if left_out := [f"{quoted(name)} has {why}" for name, why in _left_out(reader).items()]:
        problem = f"there is no series of numbers to watch: {listed(left_out)}"
        return InputError("; ".join([problem, *reader.remarks]))
    if fields.values or fields.exclude:
        return InputError("--value and --exclude leave no metric or field of this input to watch")
    return EmptyInput("; ".join(["there are no rows of data", *reader.remarks]))


def _mixed_series(records: list[Record]) -> list[str]:
    """One key with two values of a feature for most of its times is more than one series."""
    timed = [record for record in records if record.time is not None]
    rows = Counter(record.key for record in timed)
    moments = Counter(key for key, *_ in {(key, time, *values) for key, time, values in timed})
    for key, count in rows.items():
        if count > 1 and moments[key] <= 0.75 * count:
            return [
                f"{quoted(key)} has several samples for each time, so it may be several series; "
                "they need a label that differs, and that --key and --exclude leave in"
            ]
    return []
