"""What is wrong with one partition's keys now, and their latest readings, for a scrape to show."""

import math
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

from streamapt.detect.results import Alert
from streamapt.service.keys.monitors import KeyedMonitors
from streamapt.service.keys.state import Key, KeySettings, KeyState, Reading
from streamapt.service.metrics import troubles
from streamapt.service.metrics.counts import Tally
from streamapt.service.metrics.options import Exposure
from streamapt.service.metrics.troubles import Trouble


class Posted(NamedTuple):
    """A trouble, until when it is shown unless it ends, and until when it is shown even so."""

    trouble: Trouble
    summary: str
    until: float
    held_until: float


class Entry(NamedTuple):
    """What is shown of one key. All that is called `until` is by `time.monotonic`.

    Attributes:
        review_at: The record time at which a trouble lapses that no clock ends.
    """

    labels: Mapping[str, str]
    settings: KeySettings
    posted: Sequence[Posted]
    reading: Reading | None
    reading_until: float
    review_at: float


class ActiveAlerts:
    """Follows the commits of one partition. All that outlasts a hold is read off the monitors.

    Attributes:
        read_to: The record time up to which a key's source has been read, if the source can tell.
            Then only that ends an episode or a silence, however far behind the clock it is.
    """

    def __init__(self, exposure: Exposure) -> None:
        self.entries: dict[Key, Entry] = {}
        self.read_to: Callable[[Key], float | None] = lambda key: None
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
        if keys is not tracked:
            keys = [*keys, *self._lapsed()]
        updated = {
            key: self._entry(key, tracked[key], tally.raised.get(key, ()), now, present)
            for key in keys
            if key in tracked
        }
        if keys or keys is tracked:
            self.entries = {
                key: entry
                for key, entry in (self.entries | updated).items()
                if key in tracked and (entry.posted or entry.reading)
            }

    def _lapsed(self) -> Iterable[Key]:
        for key, entry in self.entries.items():
            if entry.review_at < math.inf and entry.review_at <= (self.read_to(key) or math.inf):
                yield key

    def _entry(
        self,
        key: Key,
        tracked: KeyState,
        raised: Sequence[Alert],
        now: float,
        present: float | None,
    ) -> Entry:
        """Record times become the clock's by taking `present`, or the key's own time, for now."""
        seen = tracked.last_seen or 0.0
        shift = now - max(present or seen, seen)
        before = self.entries[key].posted if key in self.entries else ()
        held = [each._replace(until=each.held_until) for each in before if each.held_until > now]
        for trouble, summary, _, _ in (troubles.raised(key, tracked, alert) for alert in raised):
            until = now + self._exposure.hold
            held.append(Posted(trouble, summary, until, until))
        posted = {each.trouble[:2]: each for each in held}
        read_to, review_at = self.read_to(key), math.inf
        for trouble, summary, _, end in troubles.lasting(key, tracked, self._key_idle):
            held_until = posted[trouble[:2]].held_until if trouble[:2] in posted else now
            if read_to is None or trouble.kind != "point":
                until = end + shift
            elif end > read_to:
                until, review_at = math.inf, min(review_at, end)
            else:
                until = now
            posted[trouble[:2]] = Posted(trouble, summary, max(until, held_until), held_until)
        gone, shown = troubles.gone_at(tracked) + shift, list(posted.values())
        return Entry(tracked.labels, tracked.settings, shown, tracked.reading, gone, review_at)
