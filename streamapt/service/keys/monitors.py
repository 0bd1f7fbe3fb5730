"""One monitor per key, in bounded memory."""

import math
from collections import OrderedDict
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import orjson
from numpy.typing import NDArray

from streamapt import Monitor
from streamapt.detect import MAX_FEATURES
from streamapt.detect.results import Alert, Batch, Result
from streamapt.records import Record, RecordError
from streamapt.records.record import MAX_NAME_LENGTH, Series, quoted
from streamapt.service.defaults import KEY_IDLE, MAX_KEYS
from streamapt.service.histograms.monitor import (
    HistogramMonitor,
    mixed_kinds,
    warm_up_distributions,
)
from streamapt.service.keys import planned
from streamapt.service.keys.ends import Event, as_message
from streamapt.service.keys.overrides import Override, Overrides
from streamapt.service.keys.silence_alerts import Raised, Silence
from streamapt.service.keys.state import Key, KeySettings, KeyState, Reading
from streamapt.service.silence.presence import Limit

# Far above any ordinary alert, and well below what a Kafka broker accepts by default.
MAX_ALERT_BYTES = 512 * 1024


class KeyedMonitors:
    """Hands each record to its key's monitor, creating monitors as keys appear.

    Memory is bounded by `max_keys` places. A key takes one place for each of its features, since
    that is what memory grows with. Once all are taken, a record that needs another displaces the
    key unheard of for longest, if that key has been idle for `key_idle` seconds. Otherwise a new
    key is refused, and a known key's new features are skipped. Idleness is measured between the
    records' own times, so the same records always give the same results, and one wild timestamp
    cannot expire every key.

    Args:
        options: Arguments for each `Monitor`. Bad ones raise `ValueError` here.
        max_keys: The number of places.
        key_idle: Seconds without a record after which a key may expire.
        silence: After how long a key or a feature that has stopped raises an alert, if at all.
        overrides: Other options, and labels, for some keys.
        writes_ends: Whether an episode's end is written, as an alert is.

    Attributes:
        silenced: The silences that the latest record revealed, whichever keys they are of. They
            come before that record's own alerts.
        keeps_readings: Whether each key keeps its latest `Reading`.
    """

    def __init__(
        self,
        options: Mapping[str, Any] | None = None,
        max_keys: int = MAX_KEYS,
        key_idle: float = KEY_IDLE,
        silence: Limit | None = None,
        overrides: Sequence[Override] = (),
        writes_ends: bool = False,
    ) -> None:
        self.options = dict(Monitor(**(options or {})).options)
        self.overrides = Overrides(self.options, overrides)
        self.writes_ends = writes_ends
        self.max_keys = max_keys
        self.key_idle = key_idle
        self.places = 0
        self.tracked: OrderedDict[Key, KeyState] = OrderedDict()  # least recently seen first
        self.on_expire: Callable[[Key], None] = lambda key: None
        self.silence = None if silence is None else Silence(silence, self.tracked)
        self.silenced: Sequence[Raised] = ()
        self.keeps_readings = False

    def __len__(self) -> int:
        return len(self.tracked)

    def reconfigure(self, other: "KeyedMonitors", keeps_windows: bool = False) -> None:
        """Take over another's arguments, as if these keys had been restored into it.

        Args:
            keeps_windows: Whether a monitor keeps its window. If not, another is a `ValueError`.
        """
        for name in "options", "overrides", "writes_ends", "max_keys", "key_idle", "keeps_readings":
            setattr(self, name, getattr(other, name))
        self.silence = other.silence and Silence(other.silence.limit, self.tracked)
        for key, tracked in self.tracked.items():
            before, tracked.settings = tracked.settings, self.overrides.of(key)
            if tracked.settings.options != before.options:
                options = restoring(tracked.settings, keeps_windows)
                tracked.restore(tracked.monitor.to_bytes(), **options)
            self.follow_silence(key)

    def follow_silence(self, key: Key) -> None:
        """Now that a key has been restored, watch for its silence or else forget its presence."""
        if self.silence is None:
            self.tracked[key].presence = None
        else:
            self.silence.queue(key)

    def update(self, record: Record, arrival: float | None = None) -> Result:
        """Score and learn a record. `arrival` dates it, for idleness only, if it has no time.

        Raises:
            RecordError: The record is beyond a limit, and no monitor has seen it.
        """
        if record.key is not None and len(record.key) > MAX_NAME_LENGTH:
            raise RecordError("bad_key", f"the key is over {MAX_NAME_LENGTH:,} characters long")
        if self.places >= self.max_keys and self._needs_place(record):
            self._expire_idle(record.key, arrival if record.time is None else record.time)
            if self.places >= self.max_keys:
                if record.key not in self.tracked:
                    raise RecordError(
                        "key_limit",
                        f"no room for key {quoted(record.key)}: all {self.max_keys:,} places are "
                        "taken, one for each feature of each key; raise --max-keys",
                    )
                record = self.without_new_features(record)
        result = self.apply(record, arrival)
        if self.silence is not None:
            self.silenced = self.silence.listen(record)
        return result

    def apply(self, record: Record, arrival: float | None = None) -> Result:
        """Like `update`, for a record that has been admitted. It affects no other key."""
        key, time, values = record
        tracked = self.tracked.get(key) or self._new(key)
        ends = tracked.settings.accepts_at
        is_settling = ends and planned.is_settling(ends, tracked.last_seen, time)
        had_episode = bool(is_settling and tracked.monitor.episode)
        if record.has_histogram or (monitor := tracked.of_numbers) is None:
            result = _update_distribution(tracked, record)
        else:
            try:
                if record.counters != tracked.counters:
                    monitor.declare_counters(record.counters)
                    tracked.counters = record.counters
                result = monitor.update(values, time)
            except ValueError as error:
                raise RecordError("too_many_features", str(error)) from error
        if is_settling:
            result.alerts, result.ended = (
                [],
                planned.settle(tracked.monitor, had_episode, result.ended),
            )
        if (seen := arrival if time is None else time) is not None:
            tracked.see(seen)
        if result.alerts or self.keeps_readings:
            self.keep(tracked, values, result)
        if type(key) is Series and key.labels:
            tracked.labels = key.labels
        self.put(key, tracked)
        return result

    def keep(self, tracked: KeyState, values: Mapping[str, Any], result: Result) -> None:
        """Keep what the metrics show of a record that the key's monitor has just had."""
        tracked.keep_alerts(result.alerts)
        if self.keeps_readings:
            expected: Any = result.expected or {}
            tracked.keep_reading(self._reading(tracked, result.score, values, expected))

    def apply_run(self, key: Key, names: Sequence[str], times: NDArray, rows: NDArray) -> Batch:
        """Like `apply` for each of a key's numeric records. A NaN stands for no time."""
        tracked = self.tracked.get(key) or self._new(key)
        batch = self.score_run(tracked, tracked.last_seen, names, times, rows)
        tracked.see_run(times)
        self.put(key, tracked)
        return batch

    def score_run(
        self,
        tracked: KeyState,
        previous: float | None,
        names: Sequence[str],
        times: NDArray,
        rows: NDArray,
    ) -> Batch:
        """Give a key's monitor many records at once, for which the caller has accounted.

        `previous` is the time of the record before them.
        """
        if tracked.of_numbers is None:
            raise mixed_kinds("a histogram", "other values")
        ends = tracked.settings.accepts_at
        batch = planned.update_many(tracked.of_numbers, ends, previous, rows, times, names)
        tracked.keep_alerts(batch.alerts)
        if self.keeps_readings:
            values = dict(zip(names, rows[-1].tolist(), strict=True))
            ranges = zip(names, batch.expected[-1].tolist(), strict=True)
            expected = {name: (low, high) for name, (low, high) in ranges if not math.isnan(low)}
            tracked.keep_reading(self._reading(tracked, batch.score[-1].item(), values, expected))
        return batch

    def as_judged(self, record: Record) -> Record:
        """A key's latest record, with its interval's requests in place of any histogram."""
        monitor = self.tracked[record.key].of_histograms
        if monitor is not None and record.has_histogram:
            return record._replace(values={monitor.features[0]: monitor.interval})
        return record

    def encode(self, key: Key, alert: Event) -> bytes:
        """`encode_alert` with the key's own settings."""
        return encode_alert(key, alert, self.overrides.of(key))

    def put(self, key: Key, tracked: KeyState) -> None:
        """Make `key` the most recently seen, and bring its count of places up to date."""
        places = len(tracked.monitor.features) or 1
        self.places += places - tracked.places
        tracked.places = places
        self.tracked[key] = tracked
        self.tracked.move_to_end(key)

    def expire(self, key: Key) -> None:
        """Forget a key."""
        self.places -= self.tracked.pop(key).places
        if self.silence is not None:
            self.silence.queue(key)
        self.on_expire(key)

    def without_new_features(self, record: Record) -> Record:
        """A known key's record, with the features that its monitor has not met marked missing."""
        monitor, new = self.tracked[record.key].of_numbers, self._new_features(record)
        if monitor is None or record.has_histogram:
            return record
        if not new or len(monitor.features) + len(new) > MAX_FEATURES:
            return record  # If any is new, the monitor refuses it, whether there is room or not.
        return record._replace(values=record.values | dict.fromkeys(new))

    def _new(self, key: Key) -> KeyState:
        return KeyState(self.overrides.of(key))

    def _reading(
        self,
        tracked: KeyState,
        score: float,
        values: Mapping[str, Any],
        expected: Mapping[str, Any],
    ) -> Reading:
        """A counter's value is left out, since what is expected of it is a rate."""
        if counters := tracked.counters.union(tracked.settings.options["counters"]):
            values = {name: value for name, value in values.items() if name not in counters}
        return Reading(score, values, expected)

    def _needs_place(self, record: Record) -> bool:
        return record.key not in self.tracked or bool(self._new_features(record))

    def _new_features(self, record: Record) -> list[str]:
        unknown = record.values.keys() - self.tracked[record.key].monitor.features
        return [name for name in unknown if record.values[name] is not None]

    def _expire_idle(self, key: Key, now: float | None) -> None:
        while self.places >= self.max_keys and now is not None:
            oldest, tracked = next(iter(self.tracked.items()))
            then = math.inf if tracked.last_seen is None else tracked.last_seen
            # The distance counts either way, or a key last seen "in the future" would never go.
            if oldest == key or abs(now - then) < self.key_idle:
                return
            self.expire(oldest)


def restoring(settings: KeySettings, keeps_window: bool) -> dict[str, Any]:
    """The options with which to restore a key's snapshot."""
    return {name: x for name, x in settings.options.items() if name != "window" or not keeps_window}


def _update_distribution(tracked: KeyState, record: Record) -> Result:
    """A key's first value says which kind of monitor it needs."""
    if (monitor := tracked.of_histograms) is None:
        if tracked.monitor.features:
            raise mixed_kinds("numbers", "a histogram")
        monitor = HistogramMonitor(next(iter(record.values)), tracked.settings.options)
    result = monitor.update(record.values, record.time)
    tracked.watch_histograms(monitor)
    return result


def warm_up(options: Mapping[str, Any], distributions: bool = False) -> None:
    """Have Numba compile or load the kernels now, by putting a monitor through its paces."""
    monitor = Monitor(**options)
    categories = dict.fromkeys(monitor.options["categorical"], "a")
    for step in range(1200):
        monitor.update({"x": math.sin(step * step) + 50 * (step > 1000), **categories}, 60.0 * step)
    monitor.accept()
    Monitor.from_bytes(monitor.to_bytes()).update_many([[0.0]], [72_000.0], ["x"])
    if distributions:
        warm_up_distributions()


def encode_alert(key: Key, alert: Event, settings: KeySettings | None = None) -> bytes:
    """An alert or an end as one line of JSON, without the newline: for printing and for Kafka."""
    labels = key.labels if isinstance(key, Series) else {}
    fields = alert.to_dict() if isinstance(alert, Alert) else as_message(alert)
    document = {"kind": fields["kind"], "key": key, "labels": labels, **fields}
    if settings is not None:
        document["labels"] = {**labels, **settings.labels}
        if settings.query and settings.query.is_named:
            document["query"] = settings.query.name
    encoded = orjson.dumps(document, option=orjson.OPT_SERIALIZE_NUMPY)
    if len(encoded) > MAX_ALERT_BYTES:
        return orjson.dumps(_abridged(orjson.loads(encoded)))
    return encoded


def _abridged(data: Any) -> Any:
    """Cut long texts and lists, which only huge field names or categories can cause."""
    if isinstance(data, str):
        return data[:MAX_NAME_LENGTH]
    if isinstance(data, list):
        return [_abridged(item) for item in data[:16]]
    if isinstance(data, dict):
        return {name: _abridged(item) for name, item in data.items()}
    return data
