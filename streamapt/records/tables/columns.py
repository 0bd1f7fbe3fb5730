"""Which columns of a table are the key, the time and the values."""

import difflib
import re
from itertools import pairwise

from streamapt.detect import MAX_FEATURES
from streamapt.records.cells.names import fold, matches, tidy, time_rank, why_not_measured
from streamapt.records.cells.numbers import is_missing, readings
from streamapt.records.cells.units import column_unit, is_converted, without_unit
from streamapt.records.fields import Fields
from streamapt.records.record import MAX_NAME_LENGTH, InputError, listed, quoted
from streamapt.records.stream import good
from streamapt.records.tables.delimited import Table
from streamapt.records.tables.header import CellKind, usual_kind

_WHOLE = re.compile(r"-?\d+")
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d")
# Epochs from 2001 to 2096, in seconds to nanoseconds.
_EPOCHS = [(1e9 * unit, 4e9 * unit) for unit in (1, 1e3, 1e6, 1e9)]
# Fewer rows than this can count upwards by chance.
_COUNTER_ROWS = 10


class Columns:
    """The job of each column, by position: as `fields` says, or else as the sample suggests.

    Attributes:
        names: A distinct name for every column.
        units: The unit in which each column is read, if its cells have any.
        time: The columns that together give the time, such as a date, a time of day and AM or PM.
        values, categorical: Positions by feature name.
        left_out: For each column not watched, the reason.
        notes: What the user should hear of.
    """

    def __init__(self, table: Table, fields: Fields) -> None:
        self._table, self._fields = table, fields
        self.names = _distinct_names(table.names)
        self._cells = [
            [cell.strip() for cell in column if not is_missing(cell)]
            for column in zip(*good(table.rows.sample), strict=True)
        ]
        self.units = list(map(column_unit, self._cells))
        written, self._cells = self._cells, list(map(_without_units, self._cells, self.units))
        self.left_out: dict[str, str] = {}
        self.keys = [self._find(name, "--key") for name in fields.keys]
        self.categorical = {name: self._find(name, "--categorical") for name in fields.categorical}
        self.values = {name: self._find(name, fields.flag_of(name)) for name in fields.values}

        taken = {*self.keys, *self.categorical.values(), *self.values.values()}
        free = [column for column in range(len(self.names)) if column not in taken]
        self.time = [self._find(fields.time, "--time")] if fields.time else self._find_time(free)
        if fields.time is None and "%" not in (fields.time_format or ""):
            self.time += self._clock_for(free)
        self.time = [*self._date_for(free), *self.time, *self._half_of_day(free)]
        if fields.finds_values:
            self.values = self._find_values([c for c in free if c not in self.time])
        self._check_features()
        self.notes = [
            f"--exclude {quoted(pattern)} names no column"
            for pattern in fields.exclude
            if not any(matches(pattern, name) for name in self.names)
        ]
        if converted := [
            f"{quoted(name)} to {self.units[c] or 'plain numbers'}"
            for name, c in self.values.items()
            if any(is_converted(cell, self.units[c]) for cell in written[c] if cell[-1] > "9")
        ]:
            self.notes.append(f"units that change are converted: {listed(converted)}")

    def sample(self, column: int) -> list[str]:
        """The sample's cells in this column that hold anything."""
        return self._cells[column]

    def lacks_date(self) -> bool:
        """Whether the rows have a time of day and no date."""
        return bool(self.time) and self._is_time_of_day(self.time[0])

    def could_be_keys(self) -> list[int]:
        """The columns of text or whole numbers that have no other job than, perhaps, a value."""
        taken = {*self.keys, *self.time, *self.categorical.values()}
        return [
            column
            for column, cells in enumerate(self._cells)
            if column not in taken
            and (self.names[column] in self.left_out or all(map(_WHOLE.fullmatch, cells)))
        ]

    def _kind(self, column: int) -> CellKind:
        return usual_kind(self._cells[column])

    def _find(self, name: str, flag: str) -> int:
        if name in self.names:
            return self.names.index(name)
        alike = [i for i, own in enumerate(self.names) if fold(own) == fold(name)]
        if len(alike) == 1:
            return alike[0]
        close = difflib.get_close_matches(name, self.names, n=1)
        hint = f"did you mean {quoted(close[0])}? " if close else ""
        if "," in name and set(map(fold, name.split(","))) <= set(map(fold, self.names)):
            hint = "" if flag == "--time" else f"repeat {flag} for each one; "
        raise InputError(
            f"{flag} {quoted(name)} names no single column; {hint}"
            f"the columns are {listed([quoted(own) for own in self.names])}"
        )

    def _find_time(self, free: list[int]) -> list[int]:
        ranks = {c: rank for c in free if (rank := time_rank(self.names[c])) is not None}
        for column in sorted(ranks, key=ranks.__getitem__):
            # A number called "time" that jumps about is a duration, and a thing to watch.
            if self._kind(column) != "number" or self._is_epoch(column) or self._is_sorted(column):
                return [column]
        for column in free:
            if self._kind(column) == "time":
                return [column]
        numeric = [column for column in free if self._kind(column) == "number"]
        if len(numeric) + len(self.values) + len(self.categorical) > 1:
            measured = [c for c in numeric if not why_not_measured(self.names[c], None)]
            clocks = [c for c in numeric if fold(self.names[c]) == "clock"]  # as Zabbix has it
            firsts = clocks + numeric[:1] + measured[:1]
            return [c for c in firsts if self._is_epoch(c) and self._is_sorted(c)][:1]
        return []

    def _date_for(self, free: list[int]) -> list[int]:
        """The column with the dates, if the time column has only the time of day."""
        if not self.lacks_date():
            return []
        return [c for c in free if self._kind(c) == "time" and not self._is_time_of_day(c)][:1]

    def _clock_for(self, free: list[int]) -> list[int]:
        """The next column, if it has times of day and the time column has only dates."""
        dates = [c for c in self.time if self._kind(c) == "time" and ":" not in self._cells[c][0]]
        following = [column + 1 for column in dates if column + 1 in free]
        return [c for c in following if self._is_time_of_day(c) and self._kind(c) == "time"]

    def _half_of_day(self, free: list[int]) -> list[int]:
        """The column with AM or PM, if the time is followed by one."""
        following = [column + 1 for column in self.time[-1:] if column + 1 in free]
        halves = ({cell.upper() for cell in self._cells[column]} for column in following)
        return following if any(found and found <= {"AM", "PM"} for found in halves) else []

    def _is_time_of_day(self, column: int) -> bool:
        return any(_TIME_OF_DAY.match(cell) for cell in self._cells[column][:1])

    def _find_values(self, free: list[int]) -> dict[str, int]:
        kinds = {column: self._kind(column) for column in free}
        self._look_further(kinds)
        values, time = {}, self.names[self.time[0]] if self.time else None
        for column, kind in kinds.items():
            name = self.names[column]
            if kind == "missing" and not self._table.names[column].strip():
                continue
            if self._fields.excludes(name):
                self.left_out[name] = "excluded"
            elif column in self._table.index:
                self.left_out[name] = "the index"
            elif kind == "missing" and self._table.rows.whole:
                self.left_out[name] = "empty"
            elif kind in ("text", "time"):
                self.left_out[name] = f"text such as {quoted(self._cells[column][0], 24)}"
            elif reason := why_not_measured(name, time):
                self.left_out[name] = reason
            elif time_rank(name) is not None and self._is_epoch(column):
                self.left_out[name] = "another time"
            elif len(free) > 1 and self._is_row_number(column):
                self.left_out[name] = "a row number"
            else:
                values[name] = column
        return values

    def _look_further(self, kinds: dict[int, CellKind]) -> None:
        """Judge the named columns that are empty in the sample by their first later cell."""
        empty = {c for c, kind in kinds.items() if kind == "missing" and self._table.names[c]}
        rows = good(self._table.rows.ahead())
        while empty and (row := next(rows, None)):
            for column in [column for column in empty if not is_missing(row[column])]:
                cell = row[column].strip()
                self.units[column] = column_unit([cell])
                self._cells[column].append(without_unit(cell, self.units[column]))
                kinds[column] = self._kind(column)
                empty.remove(column)

    def _check_features(self) -> None:
        count = len(self.values) + len(self.categorical)
        if count > MAX_FEATURES and not self._fields.per_column:
            raise InputError(
                f"there are {count:,} features, over the limit of {MAX_FEATURES:,}; "
                "choose with --value, or pass --per-column"
            )
        if count == 0 and not self._fields.are_events:
            reasons = listed([f"{quoted(name)} is {why}" for name, why in self.left_out.items()])
            raise InputError(
                f"there is no column of numbers to watch{': ' if reasons else ''}{reasons}; "
                "name one with --value or --categorical"
            )
        for name, column in self.values.items():
            cells = self._cells[column]
            if (
                cells
                and name not in self.categorical
                and all(usual_kind([c]) != "number" for c in cells)
            ):
                raise InputError(
                    f"the column {quoted(name)} holds text such as {quoted(cells[0])}, not "
                    "numbers; --categorical watches categories"
                )

    def _numbers(self, column: int) -> list[float]:
        return [min(found.values()) for found in map(readings, self._cells[column]) if found]

    def _is_epoch(self, column: int) -> bool:
        numbers = sorted(self._numbers(column))
        return bool(numbers) and any(a <= numbers[len(numbers) // 2] <= b for a, b in _EPOCHS)

    def _is_sorted(self, column: int) -> bool:
        """Whether the numbers move one way, but for the odd step back or a new series."""
        steps = [b > a for a, b in pairwise(self._numbers(column)) if a != b]
        return min(sum(steps), len(steps) - sum(steps)) <= len(steps) / 10

    def _is_row_number(self, column: int) -> bool:
        if not self._table.names[column].strip() and column == 0 and any(self._table.names):
            return True  # The index, as pandas and R write it.
        cells = self._cells[column]
        if len(cells) < _COUNTER_ROWS or not (cells[0].isdigit() and cells[-1].isdigit()):
            return False
        steps = [b - a for a, b in pairwise(self._numbers(column))]
        return max(steps.count(1), steps.count(-1)) > 0.9 * len(steps)


def _without_units(cells: list[str], unit: str) -> list[str]:
    return [cell if cell[-1].isdigit() else without_unit(cell, unit) for cell in cells]


def _distinct_names(header: list[str]) -> list[str]:
    names: dict[str, None] = {}
    for position, cell in enumerate(header, 1):
        if len(cell) > MAX_NAME_LENGTH:
            raise InputError(f"column {position}'s name is over {MAX_NAME_LENGTH:,} characters")
        name = tidy(cell) or ("value" if len(header) == 1 else f"column{position}")
        while name in names:
            name += f".{position}"
        names[name] = None
    return list(names)
