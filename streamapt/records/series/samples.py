"""The samples that a format decodes to records, as the user's choice of fields has it."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from streamapt.detect import MAX_FEATURES
from streamapt.records.cells.names import matches
from streamapt.records.cells.times import TimeParser
from streamapt.records.fields import Fields, shortened
from streamapt.records.formats import Format, Framing
from streamapt.records.formats.format import Decoded, Remark, Samples, Unwatched, Value
from streamapt.records.formats.histograms import ADVICE
from streamapt.records.record import (
    MAX_BATCH_SAMPLES,
    MAX_LABEL_LENGTH,
    MAX_LABELS,
    MAX_NAME_LENGTH,
    InputError,
    Record,
    RecordError,
    Series,
    quoted,
)

# One series' records in order of time, after the errors of the samples that have none.
Run = Iterable[Record | RecordError]

# OTLP states a resource's labels once for all its samples, so a small batch can stand for this.
MAX_BATCH_LABELS = 1 << 21
MAX_BATCH_LABEL_LENGTH = 64 << 20
_MAX_NAMED = 1000
_MAX_REMARKS = 20


class SeriesReader:
    """Reads one file or one message, unit by unit.

    Attributes:
        unwatched: How many samples could not be watched, by their name and kind.
        remarks: What the input said of itself.

    Raises:
        InputError: The format cannot be read with these fields, or its library is missing.
    """

    def __init__(self, format: type[Format], fields: Fields) -> None:
        if fields.time is not None:
            raise InputError(f"the format {format.name} names its own times; leave out --time")
        self.unwatched: Counter[tuple[str, str]] = Counter()
        self.remarks: list[str] = []
        self._format, self._fields = format(fields), fields
        self._times = TimeParser(fields.timezone)

    def read(self, unit: Any) -> list[Run]:
        """The runs in a unit, which may be the error that stands in for one."""
        try:
            if isinstance(unit, RecordError):
                raise unit.with_traceback(None)
            return list(self._runs(self._format.decode(unit)))
        except RecordError as error:
            return [[error]]

    def finish(self) -> list[Run]:
        """The runs that only the end of the input shows to be whole."""
        return [run for item in self._format.finish() for run in self._runs([item])]

    def _runs(self, items: Iterable[Decoded]) -> Iterator[Run]:
        is_batch = self._format.framing is not Framing.ANSWER
        n_labels = length = 0
        for count, item in enumerate(items, 1):
            if isinstance(item, Samples):
                n_labels += len(item.labels)
                length += _length(item.name, item.labels)
                yield self._run(item)
            elif isinstance(item, Unwatched):
                self._leave_out(item)
            elif isinstance(item, Remark):
                self._remark(item.text)
            else:
                yield [item]
            if is_batch and count > MAX_BATCH_SAMPLES:
                raise RecordError("oversized", f"the batch has over {MAX_BATCH_SAMPLES:,} samples")
            if is_batch and (n_labels > MAX_BATCH_LABELS or length > MAX_BATCH_LABEL_LENGTH):
                raise RecordError("oversized", "the batch's labels are too many, once repeated")

    def _run(self, samples: Samples) -> Run:
        try:
            columns = self._columns(samples)
            if not columns:
                return []
            text, labels = self._format.identify(samples)
            if len(labels) > MAX_LABELS or _length(samples.name, labels) > MAX_LABEL_LENGTH:
                raise RecordError(
                    "bad_key",
                    f"{quoted(samples.name)} has over {MAX_LABELS} labels, or over "
                    f"{MAX_LABEL_LENGTH:,} characters in them; choose with --key or --exclude",
                )
        except RecordError as error:
            return [error]
        key = Series.of(shortened(text), labels, frozenset(columns if samples.is_counter else ()))
        return self._records(key, samples.times, columns)

    def _columns(self, samples: Samples) -> dict[str, Sequence[Value]]:
        """Those that are to be watched."""
        columns: dict[str, Sequence[Value]] = {}
        for name, values in samples.columns.items():
            if len(name) > MAX_NAME_LENGTH:
                raise RecordError("oversized", f"a field's name is over {MAX_NAME_LENGTH:,} long")
            if len(values) != len(samples.times):
                raise RecordError(
                    "undecodable",
                    f"{quoted(samples.name)} has {len(samples.times):,} times for "
                    f"{len(values):,} values",
                )
            if category := next((c for c in self._fields.categorical if matches(c, name)), None):
                columns[category] = list(map(_category, values))
            elif not self._is_wanted(name):
                continue
            elif any(isinstance(value, str) for value in values):
                self._leave_out(Unwatched(name, "text", len(values)))
            else:
                columns[name] = values
            if len(columns) > MAX_FEATURES:
                raise RecordError(
                    "too_many_features",
                    f"{quoted(samples.name)} has over {MAX_FEATURES:,} fields; choose with --value",
                )
        return columns

    def _records(
        self, key: Series, written: Sequence[object], columns: Mapping[str, Sequence[Value]]
    ) -> Iterator[Record | RecordError]:
        times: dict[int, float | None] = {}
        for row, time in enumerate(written):
            try:
                times[row] = None if time is None else self._times.parse(time)
            except RecordError:
                yield RecordError("bad_time", f"cannot read the time {quoted(time)}")
        for row in sorted(times, key=lambda row: times[row] or -math.inf):
            values: dict[str, Any] = {name: column[row] for name, column in columns.items()}
            error = next((x for x in values.values() if isinstance(x, RecordError)), None)
            yield error or Record(key, times[row], values)

    def _is_wanted(self, name: str) -> bool:
        if wanted := self._fields.values:
            return any(matches(each, name) for each in wanted) and not self._fields.excludes(name)
        return not (self._fields.exclude and self._fields.excludes(name))

    def _leave_out(self, item: Unwatched) -> None:
        name, kind = item.name[:MAX_NAME_LENGTH], item.kind
        if item.n_samples and self._is_wanted(name):
            is_named = (name, kind) in self.unwatched or len(self.unwatched) < _MAX_NAMED
            self.unwatched[name if is_named else "others", kind] += item.n_samples
            if "histogram" in kind and not self._fields.histograms:
                self._remark(ADVICE)

    def _remark(self, text: str) -> None:
        if text not in self.remarks and len(self.remarks) < _MAX_REMARKS:
            self.remarks.append(text)


def _length(name: str, labels: Mapping[str, str]) -> int:
    return len(name) + sum(map(len, labels)) + sum(map(len, labels.values()))


def _category(value: Value) -> Value:
    return str(value).removesuffix(".0") if isinstance(value, float) else value or None
