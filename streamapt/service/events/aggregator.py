"""Which interval an event belongs to, and when that closes.

There is no clock, so the same events always give the same records. A key's interval closes once
one of its events is `lateness` past the end. When a key goes on to its very next interval, the keys
that wait on the same one go with it, and that is how a key that has stopped gets its zeros. So a
host whose clock is far off, and a file that is sorted by key, close nothing for the others.
"""

import json
import zlib
from collections import Counter, OrderedDict, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from streamapt.durations import spell_duration
from streamapt.records import Record, RecordError
from streamapt.records.fields import column_key
from streamapt.records.record import MAX_NAME_LENGTH, Series, quoted
from streamapt.service.events.options import Every
from streamapt.service.events.sums import Items, Sums

# An event further ahead of its key, in intervals, is believed only once the next one is too.
FAR_AHEAD = 10
# After so many empty intervals in a row a key is taken to be gone, until its next event.
MOST_EMPTY = 1440
# So many events in a row that are further behind than that show that the key's time was wrong.
_BEHIND_TO_START_AGAIN = 100
# An input finishes its last interval if it ends within this share of it, and a few events' time.
_LAST_SHARE, _LAST_EVENTS = 0.1, 3


@dataclass(slots=True)
class _Key:
    """Attributes:
    first_open: The number of its earliest interval that has not closed.
    latest: The time of its newest event.
    n_empty: Its empty intervals in a row. None come before its first event.
    n_behind: Its events in a row that were far behind.
    doubted: The time and the items of an event that is far ahead.
    """

    first_open: int
    latest: float
    labels: Mapping[str, str]
    n_empty: int = MOST_EMPTY
    n_behind: int = 0
    doubted: tuple[float, Items] | None = None
    sums: Sums = field(default_factory=Sums)


class Aggregator:
    """Its memory grows with the keys, and not with the events.

    Args:
        max_keys: As for `KeyedMonitors`, where a key takes a place for each of its features.
        key_idle: Likewise.

    Attributes:
        outcomes: How many events were "counted", "late", or alone far ahead with a "bad_time".
    """

    def __init__(self, every: Every, max_keys: int, key_idle: float) -> None:
        self.every = every
        self.set_limits(max_keys, key_idle)
        self.outcomes: Counter[str] = Counter()
        self._taken: Counter[str] = Counter()
        self._keys: OrderedDict[str | None, _Key] = OrderedDict()  # least recently seen first
        self._waiting: dict[int, set[str | None]] = defaultdict(set)  # by their `first_open`

    def set_limits(self, max_keys: int, key_idle: float) -> None:
        n_features = 1 + len(self.every.means) + len(self.every.distributions)
        self._room, self._key_idle = max(max_keys // n_features, 1), key_idle

    def add(self, key: str | None, time: float | None, items: Items) -> Sequence[Record]:
        """Count an event. Returns the records of the intervals that it closes, oldest first.

        Raises:
            RecordError: It has no time, or there is no room for its key. Nothing has changed.
        """
        if time is None or time != time:
            raise RecordError("bad_time", "the event has no time, so it is in no interval")
        state = self._keys.get(key) or self._admit(key, time)
        self._keys.move_to_end(key)
        if self._first_open_at(time) - state.first_open <= FAR_AHEAD:
            if state.doubted is not None:
                state.doubted = None
                self.outcomes["bad_time"] += 1
            return self._count(key, state, time, items)
        event, doubted = (time, list(items)), state.doubted
        if doubted is None:
            state.doubted = event
            return ()
        earlier, later = (event, doubted) if time < doubted[0] else (doubted, event)
        state.doubted = None
        return [*self._count(key, state, *earlier), *self.add(key, *later)]

    def finish(self) -> list[Record]:
        """At the end of the input, close the intervals that only wait for late events."""
        seconds, records = self.every.seconds, []
        latest = max((state.latest for state in self._keys.values()), default=0.0)
        last, elapsed = int(latest // seconds), latest % seconds
        n_events = sum(x.sums.open[last].count for x in self._keys.values() if last in x.sums.open)
        slack = min(_LAST_SHARE * seconds, _LAST_EVENTS * elapsed / max(n_events, 1))
        for key, state in self._keys.items():
            reached = int(state.latest // seconds)
            while state.first_open < reached + (reached == last and seconds - elapsed <= slack):
                records += self._advance(key, state.first_open + 1)
        return sorted(records, key=in_order)

    def take_outcomes(self) -> Counter[str]:
        """The `outcomes` since the last call."""
        new, self._taken = self.outcomes - self._taken, self.outcomes.copy()
        return new

    @property
    def n_open(self) -> int:
        """The events that are in no closed interval yet."""
        return sum(
            sum(each.count for each in state.sums.open.values()) + (state.doubted is not None)
            for state in self._keys.values()
        )

    def to_bytes(self) -> bytes:
        keys = [
            (
                key,
                x.first_open,
                x.latest,
                x.labels,
                x.n_empty,
                x.n_behind,
                x.doubted,
                x.sums.to_plain(),
            )
            for key, x in self._keys.items()
        ]
        return zlib.compress(json.dumps([self.every.seconds, keys]).encode(), 1)

    def load(self, data: bytes) -> None:
        """Go on from `to_bytes`. Raises `ValueError` if it is damaged, or has other intervals."""
        try:
            seconds, keys = json.loads(zlib.decompress(data))
            for key, *rest, sums in keys:
                self._keys[key] = state = _Key(*rest)
                state.sums = Sums.from_plain(sums)
                self._wait(key, state)
        except (zlib.error, TypeError, ValueError):
            raise ValueError("its open intervals are damaged") from None
        if seconds != self.every.seconds:
            raise ValueError(f"it was learned with --every {spell_duration(seconds)}")

    def _first_open_at(self, time: float) -> int:
        return int((time - self.every.lateness) // self.every.seconds)

    def _admit(self, key: str | None, time: float) -> _Key:
        if key is not None and len(key) > MAX_NAME_LENGTH:
            raise RecordError("bad_key", f"the key is over {MAX_NAME_LENGTH:,} characters long")
        while len(self._keys) >= self._room:
            oldest, state = next(iter(self._keys.items()))
            if abs(time - state.latest) < self._key_idle:
                raise RecordError(
                    "key_limit",
                    f"no room for key {quoted(key)}: there are {len(self._keys):,} already, each "
                    "with a place for its count, its means and its distributions; raise --max-keys",
                )
            self._stop_waiting(oldest, self._keys.pop(oldest))
        labels = key.labels if isinstance(key, Series) else {}
        self._keys[key] = state = _Key(self._first_open_at(time), time, labels)
        return state

    def _count(self, key: str | None, state: _Key, time: float, items: Items) -> Sequence[Record]:
        """Take an event whose time is believed."""
        number = int(time // self.every.seconds)
        state.n_behind = state.n_behind + 1 if number < state.first_open - MOST_EMPTY else 0
        if state.n_behind >= _BEHIND_TO_START_AGAIN:
            self._stop_waiting(key, state)
            state.sums.open.clear()
            state.first_open, state.latest, state.n_empty = number, time, MOST_EMPTY
        if number < state.first_open:
            self.outcomes["late"] += 1
            return ()
        self.outcomes["counted"] += 1
        is_first = number not in state.sums.open
        state.sums.add(number, items, self.every)
        if is_first:
            self._wait(key, state)
        if time <= state.latest:
            return ()
        state.latest, first_open = time, self._first_open_at(time)
        return self._advance(key, first_open) if first_open > state.first_open else ()

    def _advance(self, key: str | None, first_open: int) -> list[Record]:
        before = self._keys[key].first_open
        keys = {key, *self._waiting.get(before, ())} if first_open == before + 1 else {key}
        return sorted((x for each in keys for x in self._close(each, first_open)), key=in_order)

    def _close(self, key: str | None, first_open: int) -> Iterator[Record]:
        state, number = self._keys[key], self._keys[key].first_open
        self._stop_waiting(key, state)
        while number < first_open:
            if number in state.sums.open or state.n_empty < MOST_EMPTY:
                state.n_empty = 0 if number in state.sums.open else state.n_empty + 1
                yield from self._records(key, state, number)
                number += 1
            else:
                number = min(state.sums.open, default=first_open)
        state.first_open = first_open
        self._wait(key, state)

    def _records(self, key: str | None, state: _Key, number: int) -> Iterator[Record]:
        """They have the time of the interval's end."""
        every, time = self.every, (number + 1) * self.every.seconds
        if key is not None:
            key = Series.of(key, state.labels, frozenset()) if state.labels else str(key)
        for name, values in state.sums.close(number, every):
            if name is not None:
                own = column_key(key, name)
                is_taken = every.per_column and name in every.means
                yield Record(column_key(own, "distribution") if is_taken else own, time, values)
            elif every.per_column:
                yield from (Record(column_key(key, n), time, {n: x}) for n, x in values.items())
            else:
                yield Record(key, time, values)

    def _wait(self, key: str | None, state: _Key) -> None:
        if state.sums.open or state.n_empty < MOST_EMPTY:
            self._waiting[state.first_open].add(key)

    def _stop_waiting(self, key: str | None, state: _Key) -> None:
        self._waiting[state.first_open].discard(key)
        if not self._waiting[state.first_open]:
            del self._waiting[state.first_open]


def in_order(record: Record) -> tuple[float, str]:
    """By time, so that no key's run of intervals makes another seem silent."""
    return record.time or 0.0, record.key or ""
