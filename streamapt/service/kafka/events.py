"""Exactly once with `--every`, where the log has events and the monitors get intervals.

A key's intervals close by other keys' events too, so they cannot be replayed key by key. The open
intervals of the whole partition are stored as one entry instead, and a restore replays all events
from there. That gives the same records at the same offsets, of which each key takes those that its
snapshot lacks. So an entry is stored only once no snapshot lacks anything before it.
"""

import struct
import time
from collections.abc import Iterable, Sequence

from streamapt.records import Record, RecordError
from streamapt.records.record import Row
from streamapt.service.events.aggregator import Aggregator
from streamapt.service.keys.monitors import KeyedMonitors
from streamapt.service.keys.snapshots import OPEN_INTERVALS, Checkpointer, Name

_POSITION = struct.Struct("<q")  # before the intervals: the first offset that they lack


class EventCheckpointer(Checkpointer):
    """A `Checkpointer` that also keeps an `Aggregator` recoverable."""

    def __init__(self, monitors: KeyedMonitors, aggregator: Aggregator) -> None:
        super().__init__(monitors)
        self.aggregator = aggregator
        self._stored_to: int | None = None
        self._stored_at = time.monotonic()
        self._next: tuple[int, bytes] | None = None  # while it waits for the keys' snapshots

    def add_row(self, row: Row) -> Sequence[Record] | None:
        """The intervals that a plain event closes, or None if it needs `add` to tell its fault."""
        key, names, numbers = row
        try:
            return self.aggregator.add(key, numbers[0], zip(names, numbers[1:], strict=True))
        except RecordError:
            return None

    def add(self, events: Iterable[Record]) -> tuple[list[Record], list[RecordError]]:
        """The intervals that one message's events close, and the faults of those refused."""
        closed, errors = list[Record](), []
        for key, moment, values in events:
            try:
                closed += self.aggregator.add(key, moment, values.items())
            except RecordError as error:
                errors.append(error)
        return closed, errors

    def load(self, name: Name, entry: bytes) -> None:
        if name == OPEN_INTERVALS:
            self.aggregator.load(entry[_POSITION.size :])
            (self._stored_to,) = _POSITION.unpack_from(entry)
        else:
            super().load(name, entry)

    def finish_replay(self) -> None:
        super().finish_replay()
        self.aggregator.take_outcomes()  # The former owner counted these.

    def take_snapshots(self, end: int, max_age: float, horizon: int = 0) -> bool:
        if self._next is None and self._is_due(end, max_age, horizon):
            self._next = end, self.aggregator.to_bytes()
        if self._next is None:
            return super().take_snapshots(end, max_age, horizon)
        position, intervals = self._next
        has_more = super().take_snapshots(end, max_age, max(horizon, position))
        if super().replay_from(end) >= position:
            self._writes[OPEN_INTERVALS] = _POSITION.pack(position) + intervals
            self._stored_to, self._stored_at, self._next = position, time.monotonic(), None
        return has_more or self._is_due(end, max_age, horizon)

    def replay_from(self, end: int) -> int:
        return end if self._stored_to is None else self._stored_to

    def _is_due(self, end: int, max_age: float, horizon: int) -> bool:
        if self._stored_to is None:
            return True
        is_old = time.monotonic() - self._stored_at >= max_age or self._stored_to < horizon
        return end - self._stored_to >= (1 if is_old else self.max_replay)
