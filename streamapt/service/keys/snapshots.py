"""Monitors that can be rebuilt exactly from trailing snapshots and a log of records.

Writing every monitor at every commit would cost far more than scoring does. So each key's
snapshot trails behind the log, which is a Kafka partition or a table in SQLite, and recovery
replays what the snapshots lack.

Whether there is room for a key or a feature depends on all the other keys, whose snapshots date
from different moments, so replay cannot decide that again. It does not have to. A key's arrival,
its expiry, and a snapshot whenever it gains a feature are written in the commit in which they
happen, and replay only feeds the keys and features that the store lists.

Whether a key has fallen silent depends on the others too. So what is kept of a key besides its
monitor is a small entry of its own, its notes. They are written with each snapshot, and in the
commit that finds the key silent.
"""

import math
import struct
import time
from collections import OrderedDict
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from numpy.typing import NDArray

from streamapt import SnapshotError
from streamapt.detect.results import Result
from streamapt.records import Record, RecordError
from streamapt.records.record import quoted
from streamapt.service.keys.monitors import KeyedMonitors, restoring
from streamapt.service.keys.silence_alerts import Raised
from streamapt.service.keys.state import Key, KeySettings, KeyState

# A snapshot falls due early once recovery would replay this many records for each key. Fewer
# would spend more of the time writing snapshots, and more would make recovery slower.
REPLAY_PER_KEY = 500
# With few keys, a replay this long takes no noticeable time.
MIN_REPLAY = 20_000
# What one commit may spend on snapshots that can wait, so that alerts do not queue behind them.
BUDGET_BYTES = 16 << 20
BUDGET_SECONDS = 0.25
_MAX_URGENT = 100

# A stored entry: the first position its snapshot lacks, the position and the time of the key's
# latest record, and then the snapshot, which is empty until the first one is taken.
_HEADER = struct.Struct("<qqd")
# Stored notes: the first position that they lack, and then their content.
_NOTES_HEADER = struct.Struct("<q")

# What an entry is stored under: its key, which for notes is in a tuple.
Name = Key | tuple[Key] | tuple[()]
OPEN_INTERVALS: tuple[()] = ()  # the one entry that belongs to no key
NOT_OF_EVENTS = "it was learned without --every"


def as_name(stored: Key | list[Key]) -> Name:
    """A name that has been through JSON."""
    if isinstance(stored, list):
        return (stored[0],) if stored else OPEN_INTERVALS
    return stored


def stored_options(entry: bytes) -> dict[str, Any]:
    """Those of a stored entry's monitor, or else the defaults. Raises `SnapshotError`."""
    return KeyState(KeySettings({}, {}), entry[_HEADER.size :]).monitor.options


class _Unsaved(NamedTuple):
    """The first record that a key's stored snapshot lacks, when it was applied, and its number."""

    position: int
    since: float
    number: int


class Checkpointer:
    """Keeps account of what a store must write for `monitors` to be recoverable.

    To recover, call `load` for each stored entry, `replay` for each record of the log from the
    stored `replay_from` on, and `finish_replay`. From then on call `update` for each record, and
    commit `take_writes` and `replay_from` together. If a commit fails, discard the checkpointer.

    Attributes:
        takes_any_window: Whether a snapshot loads with the window that it has, and is not refused
            for having another than its key's options.
        on_expire: Told of each key that has been dropped.
    """

    takes_any_window = False

    def __init__(self, monitors: KeyedMonitors) -> None:
        self.monitors = monitors
        self._n_expired = self._n_noted = 0
        self._latest: dict[Key, int] = {}
        self._lacks_from: dict[Key, int] = {}
        # Oldest first. A plain dict would search past every removed key to find its first.
        self._unsaved: OrderedDict[Key, _Unsaved] = OrderedDict()
        self._urgent: set[Key] = (
            set()
        )  # whose monitors have changed in a way that no replay repeats
        self._loaded_notes: dict[Key, bytes] = {}  # until their key's other entry is loaded
        self._notes_lack_from: dict[Key, int] = {}
        self._notes_due: set[Key] = set()
        self._writes: dict[Name, bytes | None] = {}
        self.on_expire: Callable[[Key], None] = lambda key: None
        monitors.on_expire = self._expire

    @property
    def max_replay(self) -> int:
        """How many records a restore should have to replay at most."""
        return max(MIN_REPLAY, REPLAY_PER_KEY * len(self.monitors))

    def load(self, name: Name, entry: bytes) -> None:
        """Adopt a stored entry. Raises `ValueError` if it is damaged or the options do not fit."""
        if isinstance(name, tuple):
            if not name:
                raise ValueError("it was learned with --every")
            self._loaded_notes[key := name[0]] = entry
        else:
            self._load_monitor(key := name, entry)
        if key in self._loaded_notes and key in self.monitors.tracked:
            self._load_notes(key, self._loaded_notes.pop(key))

    def lacks(self, key: Key, position: int) -> bool:
        """Whether the record at `position` is one that the loaded entry of `key` has not seen."""
        return position >= self._lacks_from.get(key, math.inf)

    def replay(self, position: int, record: Record, arrival: float | None = None) -> None:
        """Apply a record whose outcome was committed before, unless the snapshot covers it."""
        if not self.lacks(record.key, position):
            return
        if self.monitors.tracked[record.key].monitor.n_seen:
            record = self.monitors.without_new_features(record)
        with suppress(RecordError):  # The monitor refused it the first time too.
            self.monitors.apply(record, arrival)
            self.note(record.key, position)
            self.listen(position, record)

    def finish_replay(self) -> None:
        """Put the keys back in the order in which they would expire: by position, then by name."""
        self._lacks_from.clear()
        self._notes_lack_from.clear()
        for key in sorted(self._latest, key=lambda key: (self._latest[key], key or "")):
            self.monitors.tracked.move_to_end(key)
            self.monitors.tracked[key].take_counts()  # The former owner counted these.

    def update(self, position: int, record: Record, arrival: float | None = None) -> Result:
        """Score and learn the record at `position` of the log."""
        key, tracked = record.key, self.monitors.tracked.get(record.key)
        features = tracked and tracked.monitor.features
        result = self.monitors.update(record, arrival)
        if tracked is None:
            self._writes[key] = _HEADER.pack(position, position, math.nan)
            if self.monitors.tracked[key].labels:  # A journal does not have them.
                self._notes_due.add(key)
        elif tracked.monitor.features != features:
            self._urgent.add(key)
        self.note(key, position)
        if self.monitors.silenced:
            self.note_silences(self.monitors.silenced)
        return result

    def learn(
        self, position: int, key: Key, names: Sequence[str], times: NDArray, rows: NDArray
    ) -> list[float]:
        """Have a key learn records that are in no log, without alerting. Returns the scores."""
        if rows.dtype == object:
            return self._learn_histograms(position, key, names[0], times, rows[:, 0])
        first = Record(key, times[0].item(), dict(zip(names, rows[0].tolist(), strict=True)))
        scores = [self.update(position, first).score]
        if len(times) > 1:
            scores += self.monitors.apply_run(key, names, times[1:], rows[1:]).score.tolist()
        if self.monitors.silence is not None:
            self.monitors.silence.learn(key, names, times[1:], rows[1:])
        self.monitors.tracked[key].forget_alerts()
        return scores

    def listen(self, position: int, record: Record) -> Sequence[Raised]:
        """The silences that a record reveals, if it reaches its monitor otherwise than by `update`.

        A replay reveals none.
        """
        silence = self.monitors.silence
        if silence is None or position < self._notes_lack_from.get(record.key, 0):
            return ()
        if self._lacks_from:
            silence.listen(record, alone=True)
            return ()
        raised = silence.listen(record)
        self.note_silences(raised)
        return raised

    def note_silences(self, raised: Sequence[Raised]) -> None:
        """Have the next commit store that these keys were found silent."""
        self._notes_due.update(key for key, _ in raised)

    def note_change(self, key: Key) -> None:
        """Have the next commit store a key's notes."""
        self._notes_due.add(key)

    def note_edit(self, key: Key) -> None:
        """Have the next commit store a key's monitor, which has changed without a record."""
        self._urgent.add(key)

    def note(self, key: Key, position: int) -> None:
        """Account for a record that the key's monitor has had, or gets before any snapshot."""
        self._latest[key] = position
        self._n_noted += 1
        if key not in self._unsaved:
            self._unsaved[key] = _Unsaved(position, time.monotonic(), self._n_noted)

    def take_snapshots(self, end: int, max_age: float, horizon: int = 0) -> bool:
        """Add to the next writes the snapshots that are due, the longest unsaved first.

        Args:
            end: The position after the latest record.
            max_age: Seconds for which a key may stay unsaved.
            horizon: The position before which the log may soon be gone.

        Returns:
            Whether more are due than one commit's budget allows.
        """
        while self._urgent:
            self._snapshot(self._urgent.pop(), end)
        while self._notes_due:
            self._write_notes(self._notes_due.pop(), end)
        started, spent = time.monotonic(), 0
        max_replay = self.max_replay
        while self._unsaved:
            key, (position, since, number) = next(iter(self._unsaved.items()))
            replay = max(end - position, self._n_noted - number)  # One position may have many.
            if started - since < max_age and replay < max_replay and position >= horizon:
                break
            if spent >= BUDGET_BYTES or (spent and time.monotonic() - started > BUDGET_SECONDS):
                return True
            spent += self._snapshot(key, end)
        return False

    def skip_snapshots(self) -> None:
        """In place of `take_snapshots` and `take_writes`, where there is no store."""
        self._urgent, self._notes_due, self._writes = set(), set(), {}

    def is_urgent(self) -> bool:
        """Whether to commit now, before the snapshots that cannot wait pile up."""
        return len(self._urgent) >= _MAX_URGENT

    def take_writes(self) -> dict[Name, bytes | None]:
        """The entries to store in the next commit; None deletes one."""
        writes, self._writes = self._writes, {}
        return writes

    def take_expired_count(self) -> int:
        """How many keys have expired since the last call."""
        count, self._n_expired = self._n_expired, 0
        return count

    def replay_from(self, end: int) -> int:
        """Where recovery must start once the writes are stored: `end`, if nothing is unsaved."""
        return next((unsaved.position for unsaved in self._unsaved.values()), end)

    def close(self) -> None:
        """Free the monitors now, not when the collector finds the cycle through `on_expire`."""
        self.monitors.tracked.clear()

    def _learn_histograms(
        self, position: int, key: Key, name: str, times: NDArray, histograms: NDArray
    ) -> list[float]:
        pairs = zip(times.tolist(), histograms, strict=True)
        scores = [self.update(position, Record(key, t, {name: each})).score for t, each in pairs]
        self.monitors.tracked[key].forget_alerts()
        return scores

    def _load_monitor(self, key: Key, entry: bytes) -> None:
        if len(entry) < _HEADER.size:
            raise SnapshotError(f"the entry for key {quoted(key)} is truncated")
        self._lacks_from[key], self._latest[key], last_seen = _HEADER.unpack_from(entry)
        settings = self.monitors.overrides.of(key)
        options = restoring(settings, self.takes_any_window)
        seen = None if math.isnan(last_seen) else last_seen
        self.monitors.put(key, KeyState(settings, entry[_HEADER.size :], seen, **options))

    def _load_notes(self, key: Key, entry: bytes) -> None:
        try:
            (self._notes_lack_from[key],) = _NOTES_HEADER.unpack_from(entry)
            self.monitors.tracked[key].read_notes(key, entry[_NOTES_HEADER.size :])
        except (struct.error, KeyError, TypeError, ValueError):
            raise SnapshotError(f"the notes on key {quoted(key)} are damaged") from None
        self.monitors.follow_silence(key)

    def _write_notes(self, key: Key, end: int) -> None:
        self._writes[key,] = _NOTES_HEADER.pack(end) + self.monitors.tracked[key].notes()

    def _snapshot(self, key: Key, end: int) -> int:
        tracked = self.monitors.tracked[key]
        last_seen = math.nan if tracked.last_seen is None else tracked.last_seen
        entry = _HEADER.pack(end, self._latest[key], last_seen) + tracked.monitor.to_bytes()
        self._writes[key] = entry
        self._write_notes(key, end)
        self._unsaved.pop(key, None)
        return len(entry)

    def _expire(self, key: Key) -> None:
        self.on_expire(key)
        self._n_expired += 1
        self._writes[key] = self._writes[key,] = None
        del self._latest[key]
        self._unsaved.pop(key, None)
        self._urgent.discard(key)
        self._notes_due.discard(key)
