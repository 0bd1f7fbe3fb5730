"""Scoring a backlog key by key, which gives the same results several times faster.

In the order of arrival, each record pays for a call from Python into a monitor that has long left
the CPU's caches. A run of one key's records pays for both once.
"""

from array import array
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from streamapt.detect.results import Result
from streamapt.records import Record, RecordError
from streamapt.records.record import Row, Series
from streamapt.service.keys.ends import Event, events_of
from streamapt.service.keys.silence_alerts import Raised
from streamapt.service.keys.snapshots import Checkpointer
from streamapt.service.keys.state import Key, KeyState

# Longer runs gain no more, and this many values take a small part of their monitor's memory.
HELD_PER_KEY = 500
# Below this, `update_many` costs more than it saves.
MIN_RUN = 5

# Takes a key, the scores of some of its records, and their events.
Deliver = Callable[[Key, Sequence[float], Sequence[Event]], None]


class _Run(NamedTuple):
    tracked: KeyState
    previous: float | None  # the time of the record before
    names: tuple[str, ...]
    numbers: array  # of row after row, each a time and its values


class Backlog:
    """Holds back the records that no limit can refuse: known keys with known, numeric features.

    The checkpointer takes note of such a record at once, so keys are admitted and expire as they
    would have. Call `flush` before taking snapshots.

    Args:
        keeps_order: Whether a message's records are intervals, which come in order already.
    """

    def __init__(
        self, checkpointer: Checkpointer, deliver: Deliver, keeps_order: bool = False
    ) -> None:
        self._ordered = (lambda records: records) if keeps_order else _by_key
        self._checkpointer, self._deliver = checkpointer, deliver
        self._monitors = checkpointer.monitors
        self._runs: dict[Key, _Run] = {}
        self._n_values = 0

    def update(
        self, position: int, records: Sequence[Record]
    ) -> Iterator[tuple[Record, Result | RecordError]]:
        """Take the records of one message, and yield what comes of those that are not held.

        The store knows only positions. So that replay can tell the rest, the records are taken key
        by key, and a key that finds no room gets none in the same message.
        """
        no_room: dict[Key, RecordError] = {}
        for record in self._ordered(records):
            if record.key in no_room:
                yield record, no_room[record.key]
            elif not self.hold(position, record):
                try:
                    result = self._checkpointer.update(position, record)
                except RecordError as error:
                    if error.reason == "key_limit":
                        no_room[record.key] = error
                    yield record, error
                else:
                    self._deliver_silences(self._monitors.silenced)
                    yield record, result

    def replay(self, position: int, records: Sequence[Record]) -> None:
        """Take again the records of one message, as far as their keys' snapshots lack them."""
        for record in self._ordered(records):
            if self._checkpointer.lacks(record.key, position) and not self.hold(position, record):
                self._checkpointer.replay(position, record)

    def hold(self, position: int, record: Record) -> bool:
        """Take the record if possible. If not, its key is up to date and the caller applies it."""
        key, time, values = record
        tracked, run = self._monitors.tracked.get(key), self._runs.get(key)
        is_odd = time is None or None in values.values() or record.has_histogram
        if tracked is None or is_odd or record.counters != tracked.counters:
            self._finish(key)
            return False
        if run is None or run.names != tuple(values):
            self._finish(key)
            if not self._is_ready(tracked, record):
                return False
            run = None
        if self._monitors.silence is not None:
            self._deliver_silences(self._checkpointer.listen(position, record))
            run = self._runs.get(key)
        if run is None:
            run = self._runs[key] = _Run(tracked, tracked.last_seen, tuple(values), array("d"))
        self._extend(run, position, key, (time, *values.values()))
        return True

    def hold_row(self, position: int, row: Row) -> bool:
        """Like `hold`. Most rows only continue their key's run, which needs no other check."""
        key, names, numbers = row
        run, monitors = self._runs.get(key), self._monitors
        if run is None or run.names != names or monitors.silence or key not in monitors.tracked:
            values: dict[str, Any] = dict(zip(names, numbers[1:], strict=True))
            return self.hold(position, Record(key, numbers[0], values))
        self._extend(run, position, key, numbers)
        return True

    def replay_row(self, position: int, row: Row) -> bool:
        """Like `replay`, if that is possible without the caller."""
        return not self._checkpointer.lacks(row[0], position) or self.hold_row(position, row)

    def flush(self) -> None:
        """Score all that is held."""
        for key in list(self._runs):
            self._finish(key)
        self._n_values = 0

    def _extend(self, run: _Run, position: int, key: Key, numbers: Sequence[Any]) -> None:
        run.tracked.see(numbers[0])
        run.numbers.extend(numbers)
        self._monitors.tracked.move_to_end(key)
        self._checkpointer.note(key, position)
        self._n_values += len(run.names)
        if self._n_values >= HELD_PER_KEY * self._monitors.places:
            self.flush()

    def _is_ready(self, tracked: KeyState, record: Record) -> bool:
        """Whether the record tells nothing new of its key, and has only numbers."""
        names, monitors = record.values.keys(), self._monitors
        if tracked.of_numbers is None:
            return False
        if monitors.silence is not None and tracked.presence is None:
            return False
        if type(record.key) is Series and record.key.labels != tracked.labels:
            return False
        categorical, known = monitors.options["categorical"], tracked.monitor.features
        return bool(names) and names.isdisjoint(categorical) and not names - known

    def _deliver_silences(self, raised: Sequence[Raised]) -> None:
        for key, alert in raised:
            self._finish(key)  # Its earlier alerts come first.
            self._deliver(key, [], [alert])

    def _finish(self, key: Key) -> None:
        if key not in self._runs:
            return
        tracked, previous, names, numbers = self._runs.pop(key)
        width = 1 + len(names)
        if len(numbers) >= MIN_RUN * width or tracked.settings.accepts_at:
            table = np.array(numbers).reshape(-1, width)
            batch = self._monitors.score_run(tracked, previous, names, table[:, 0], table[:, 1:])
            self._deliver(key, batch.score.tolist(), events_of(batch))
            return
        for start in range(0, len(numbers), width):
            time, *row = numbers[start : start + width]
            result = tracked.monitor.update(named := dict(zip(names, row, strict=True)), time)
            self._monitors.keep(tracked, named, result)
            self._deliver(key, [result.score], events_of(result))


def _by_key(records: Sequence[Record]) -> Sequence[Record]:
    return records if len(records) < 2 else sorted(records, key=lambda record: record.key or "")
