"""Noticing that the rows of one key are several series, and which field tells them apart."""

import math
import shlex
from collections import deque
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import combinations, islice, pairwise
from statistics import fmean
from typing import Any, Generic

import numpy as np

from streamapt.records.block import Block
from streamapt.records.record import Record, RecordError, quoted
from streamapt.records.stream import Numbered, Stream, T

# A row's record, and the fields of the row that might be a key.
_Row = tuple[Record, Mapping[str, str]]

_MAX_FIELDS, _MAX_PAIRED, _MAX_FEATURES = 50, 8, 20
# The rows to look at on either side of the first step back in time that the sample did not show.
_AROUND = 100
# How much smaller a feature's steps must be within the groups for that to show several series.
_CALMER = 3


class Mixing(Generic[T]):
    """`rows.map(convert)`, with a note if `--key` should name one of a row's `candidates`."""

    def __init__(
        self,
        rows: Stream[T],
        convert: Callable[[T], Record],
        candidates: Callable[[T], Mapping[str, str]],
        notes: list[str],
    ) -> None:
        self._rows, self._convert, self._candidates, self._notes = rows, convert, candidates, notes
        self._converted = converted = rows.map(convert)
        pairs = zip(rows.sample, converted.sample, strict=True)
        sample: list[Any] = [(row, x) for (_, row), (_, x) in pairs if isinstance(x, Record)]
        self._recent: deque[tuple[T, Record]] = deque(sample, maxlen=2 * _AROUND)
        self._latest = sample[-1][1] if sample else None
        # Rows that went by in blocks since, which are converted only if single rows follow.
        self._skipped: list[tuple[Callable[[int], T], range]] = []
        self._to_go: int | None = None
        self._is_past_sample = self._has_looked = self._look_at(sample)
        self.records = converted if self._has_looked else replace(converted, items=self._watched())

    def lets_pass(self, block: Block, row_at: Callable[[int], T]) -> bool:
        """Whether the next rows may go by as this block. If so, they count as seen."""
        if self._has_looked:
            return True
        if not self._is_past_sample or self._to_go is not None:
            return False
        back = np.flatnonzero(block.times[1:] < block.times[:-1])
        if (block.keys[back] == block.keys[back + 1]).any() or _steps_back(
            self._latest, block.record(0)
        ):
            return False
        self._latest = block.record(len(block) - 1)
        earlier = self._skipped[-2 * _AROUND :] if len(block) < 2 * _AROUND else []
        self._skipped = [*earlier, (row_at, range(len(block))[-2 * _AROUND :])]
        return True

    def _look_at(self, pairs: Sequence[tuple[T, Record]]) -> bool:
        note = _note([(record, self._candidates(row)) for row, record in pairs])
        self._notes.extend(filter(None, [note]))
        return note is not None

    def _watched(self) -> Iterator[Numbered[Record]]:
        """One series may follow another much further down."""
        yield from islice(self._converted.items, len(self._rows.sample))
        self._is_past_sample = True
        for line, row in self._rows.items:
            try:
                if isinstance(row, RecordError):
                    raise row.with_traceback(None)
                record = self._convert(row)
            except RecordError as error:
                yield line, error
                continue
            self._see(row, record)
            yield line, record
            if self._to_go == 0:
                break
        if self._to_go is not None:
            self._look_at(self._recent)
        self._has_looked = True
        yield from self._converted.items

    def _see(self, row: T, record: Record) -> None:
        if self._skipped:
            places = [(row_at, place) for row_at, block in self._skipped for place in block]
            rows = [row_at(place) for row_at, place in places[-2 * _AROUND :]]
            self._recent.extend(zip(rows, map(self._convert, rows), strict=True))
            self._skipped = []
        self._recent.append((row, record))
        if self._to_go is None and _steps_back(self._latest, record):
            self._to_go = _AROUND
        if self._to_go is not None:
            self._to_go -= 1
        self._latest = record


def _steps_back(before: Record | None, after: Record) -> bool:
    if before is None or before.key != after.key:
        return False
    return (after.time or math.inf) < (before.time or 0)


def _note(rows: list[_Row]) -> str | None:
    names = list(islice({name: None for _, fields in rows for name in fields}, _MAX_FIELDS))
    names = [name for name in names if len({fields.get(name) for _, fields in rows}) > 1]
    watched = {name for record, _ in rows for name in record.values}
    names.sort(key=watched.__contains__)
    unwatched = [name for name in names if name not in watched]
    mixed = _Grouping(rows, ())

    def orders_the_times(*choice: str) -> bool:
        grouping = _Grouping(rows, choice)
        # A measurement's values may differ wherever the times repeat, but seldom so regularly.
        is_regular = watched.isdisjoint(choice) or grouping.has_all_in_each()
        return is_regular and grouping.orders(mixed)

    found = [name for name in names if orders_the_times(name)]
    found = found or [name for name in unwatched if _Grouping(rows, [name]).calms(mixed)]
    pairs = map(list, combinations(unwatched[:_MAX_PAIRED], 2))
    choice = found[:1] or next((pair for pair in pairs if orders_the_times(*pair)), [])
    if not choice:
        return None
    others = [quoted(name) for name in found[1:3] if name not in watched]
    return (
        f"the rows look like one series for each {' and '.join(map(quoted, choice))}; if so, pass "
        f"{'it' if len(choice) == 1 else 'them'} as "
        + " ".join(f"--key {shlex.quote(name)}" for name in choice)
        + (f" ({' or '.join(others)} would also do)" if others else "")
    )


class _Grouping:
    """The rows by their key and some more of their fields."""

    def __init__(self, rows: list[_Row], names: Sequence[str]) -> None:
        self._order = [(record.key, *map(fields.get, names)) for record, fields in rows]
        self._groups: dict[Hashable, list[Record]] = {}
        for group, (record, _) in zip(self._order, rows, strict=True):
            self._groups.setdefault(group, []).append(record)
        self._n_rows, self._n_times = len(rows), len({record.time for record, _ in rows})
        self._disorder = sum(map(_disorder, self._groups.values()))

    def orders(self, mixed: "_Grouping") -> bool:
        """Whether times that repeat or turn back stop doing so, and not for lack of rows."""
        added = len(self._groups) - len(mixed._groups)
        is_few = len(self._groups) <= self._n_rows / 2 or (self._n_times <= 3 and added > _AROUND)
        return is_few and 0 < added <= mixed._disorder and self._disorder <= mixed._disorder / 10

    def has_all_in_each(self) -> bool:
        """Whether the groups each have most of the times, as the CPUs of one machine do."""
        return self._n_rows >= 0.75 * len(self._groups) * self._n_times > 0

    def calms(self, mixed: "_Grouping") -> bool:
        """Whether the groups take turns, and a feature's jumps are mostly between them."""
        turns = sum(a != b for a, b in pairwise(self._order))
        largest = max(map(len, self._groups.values()))
        if not (turns > self._n_rows / 5 and len(self._groups) <= self._n_rows / 10):
            return False
        features = {name: None for each in self._groups.values() for name in each[0].values}
        return largest <= 0.9 * self._n_rows and any(
            _CALMER * self._mean_step(name) < mixed._mean_step(name)
            for name in islice(features, _MAX_FEATURES)
        )

    def _mean_step(self, name: str) -> float:
        steps = [
            min(abs(b - a), 1e300)
            for records in self._groups.values()
            for a, b in pairwise(record.values.get(name) for record in records)
            if isinstance(a, float) and isinstance(b, float)
        ]
        return fmean(steps) if steps else math.nan


def _disorder(records: list[Record]) -> int:
    """How often a time repeats, or goes against the way that most go."""
    times = [record.time for record in records if record.time is not None]
    back = sum(b < a for a, b in pairwise(times))
    forward = sum(b > a for a, b in pairwise(times))
    return len(times) - len(set(times)) + min(back, forward)
