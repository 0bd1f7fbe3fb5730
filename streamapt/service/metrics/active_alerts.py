"""What is wrong with one partition's keys now, and their latest readings, for a scrape to show."""

import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from streamapt.detect.results import Alert
from streamapt.durations import MINUTE
from streamapt.service.keys.monitors import KeyedMonitors
from streamapt.service.keys.silence_alerts import SEVERITY, VIEW
from streamapt.service.keys.state import Key, KeySettings, Reading, Tracked
from streamapt.service.metrics.counts import Tally
from streamapt.service.metrics.options import Exposure

RECENT = 15 * MINUTE  # for how long a change is shown
# Only calm records end an episode. A key that misses as many records, for this long, is gone.
_GONE_STEPS, _GONE_SECONDS = 10, 10 * MINUTE


class Trouble(NamedTuple):
    """An episode, a silence or a change. A key has at most one of each `kind` and `view`."""

    kind: str
    view: str
    feature: str
    direction: str
    severity: float


class Posted(NamedTuple):
    """A trouble, until when it is shown unless it ends, and until when it is shown even so."""

    trouble: Trouble
    until: float
    held_until: float


class Entry(NamedTuple):
    """One key on the board. All that is called `until` is by `time.monotonic`."""

    labels: Mapping[str, str]
    settings: KeySettings
    posted: Sequence[Posted]
    reading: Reading | None
    reading_until: float


class Board:
    """Follows the commits of one partition. All that outlasts a hold is read off the monitors."""

    def __init__(self, exposure: Exposure) -> None:
        self.entries: dict[Key, Entry] = {}
        self._exposure = exposure
        self._monitors: KeyedMonitors | None = None
        self._key_idle = 0.0

    def reset(self) -> None:
        """Have the next update look at every key, as the first one does."""
        self._monitors = None

    def update(self, monitors: KeyedMonitors, tally: Tally) -> None:
        """Take in a commit. `entries` is replaced whole, so another thread may be reading it."""
        tracked, now = monitors.tracked, time.monotonic()
        present = self._exposure.present and self._exposure.present()
        keys: Iterable[Key] = tally.peak_scores
        if monitors is not self._monitors:
            self._monitors, self._key_idle, keys = monitors, monitors.key_idle, tracked
            newest = max((each.last_seen or 0.0 for each in tracked.values()), default=0.0)
            present = present or min(newest, time.time())
        elif not self._exposure.has_series:
            keys = tally.raised.keys() | (tally.peak_scores.keys() & self.entries.keys())
        updated = {
            key: self._entry(key, tracked[key], tally.raised.get(key, ()), now, present)
            for key in keys
            if key in tracked
        }
        if updated or keys is tracked:
            self.entries = {
                key: entry
                for key, entry in (self.entries | updated).items()
                if key in tracked and (entry.posted or entry.reading)
            }

    def _entry(
        self, key: Key, tracked: Tracked, raised: Sequence[Alert], now: float, present: float | None
    ) -> Entry:
        """Record times become the clock's by taking `present`, or the key's own time, for now."""
        seen = tracked.last_seen or 0.0
        shift = now - max(present or seen, seen)
        gone = seen + max(_GONE_SECONDS, _GONE_STEPS * tracked.step)
        before = self.entries[key].posted if key in self.entries else ()
        held = [(each.trouble, each.held_until) for each in before if each.held_until > now]
        held += [(_trouble_of(alert), now + self._exposure.hold) for alert in raised]
        posted = {trouble[:2]: Posted(trouble, until, until) for trouble, until in held}
        for trouble, end in self._lasting(tracked, gone):
            held_until = posted[trouble[:2]].held_until if trouble[:2] in posted else now
            posted[trouble[:2]] = Posted(trouble, max(end + shift, held_until), held_until)
        return Entry(
            tracked.labels, tracked.settings, list(posted.values()), tracked.reading, gone + shift
        )

    def _lasting(self, tracked: Tracked, gone: float) -> Iterator[tuple[Trouble, float]]:
        """The key's troubles, each with the record time at which it lapses."""
        if episode := tracked.monitor.episode:
            yield Trouble("point", "", episode.features[0], episode.direction, episode.peak), gone
        for kind, (since, feature, direction, severity) in tracked.changes.items():
            if since + RECENT > (tracked.last_seen or 0.0):
                yield Trouble(kind, "", feature, direction, severity), since + RECENT
        if lapses := tracked.presence and tracked.presence.lapses:
            names = [name for lapse in lapses for name in lapse.features]
            yield _silence_of(names), lapses[-1].due + self._key_idle


def _trouble_of(alert: Alert) -> Trouble:
    if VIEW in alert.views:
        return _silence_of(alert.features)
    return Trouble(alert.kind, "", alert.features[0], alert.direction, alert.severity)


def _silence_of(features: Sequence[str]) -> Trouble:
    return Trouble("point", VIEW, features[0] if len(features) == 1 else "", "both", SEVERITY)
