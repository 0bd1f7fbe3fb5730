"""Alerts for the keys and features that have stopped reporting.

There is no clock. A key is found silent when another key's records step across the time at which
it was due, or else by its own next record. So one wild timestamp, a host whose clock is hours
ahead, and a file that is sorted by key all silence nobody. The alert says nothing of the record
that revealed it, and so is the same however the keys are shared out among partitions.
"""

import math
from bisect import bisect_left, insort
from collections.abc import Callable, Mapping, Sequence
from itertools import compress, count

import numpy as np
from numpy.typing import NDArray

from streamapt.detect.explain.wording import moment
from streamapt.detect.results import Alert
from streamapt.durations import spell_duration
from streamapt.records import Record
from streamapt.records.record import Histogram, listed
from streamapt.service.keys.state import Key, KeyState
from streamapt.service.silence.cadence import Cadence
from streamapt.service.silence.presence import Absence, Limit, Presence

VIEW = "silence"
# A silence has no size to measure. This ranks it above most alerts, and below a gross outage.
SEVERITY = 10.0

Raised = tuple[Key, Alert]


class Silence:
    """Keeps the `Presence` of each key in `tracked` up to date, and the keys in order of due time.

    Attributes:
        keys_keep_time: False for a source that itself says how much time has passed.
    """

    def __init__(self, limit: Limit, tracked: Mapping[Key, KeyState]) -> None:
        self.keys_keep_time = True
        self.limit, self._tracked = limit, tracked
        self._queue: list[tuple[float, int, Key]] = []  # The numbers spare comparing keys.
        self._queued: dict[Key, tuple[float, int, Key]] = {}
        self._numbers = count()

    def listen(self, record: Record, alone: bool = False) -> list[Raised]:
        """The silences that a record reveals, once its key's monitor has taken it or is sure to.

        Args:
            alone: Whether to leave the other keys be, whose silences were found before.
        """
        key, time, values = record
        tracked = self._tracked[key]
        presence, known = tracked.presence, tracked.monitor.features
        names = [name for name in known if _is_present(values.get(name))]
        absence, watermark = None, presence.watermark if presence else 0.0
        if time is not None:
            absence = self._observe(tracked, time, names)
            self.queue(key)
        if presence is None:
            return []
        raised = [self._raise(key, presence, absence)] if absence else []
        presence.n_seen += 1
        if self.keys_keep_time and not alone:
            raised += self.pass_time(watermark, presence.watermark)
        return raised

    def learn(self, key: Key, names: Sequence[str], times: NDArray, rows: NDArray) -> None:
        """Like `listen` for the numeric records that a key's monitor has had last, but quietly."""
        tracked = self._tracked[key]
        for time, present in zip(times.tolist(), np.isfinite(rows).tolist(), strict=True):
            self._observe(tracked, time, list(compress(names, present)))
        if tracked.presence is not None:
            tracked.presence.n_seen = tracked.monitor.n_seen
        self.queue(key)

    def pass_time(
        self, start: float, end: float, among: Callable[[Key], bool] = lambda key: True
    ) -> list[Raised]:
        """The silences of the keys that were due from `start` on, and before `end`."""
        first, last = bisect_left(self._queue, (start,)), bisect_left(self._queue, (end,))
        raised = []
        for _, _, key in sorted(self._queue[first:last], key=lambda item: (item[0], item[2] or "")):
            if among(key) and (presence := self._tracked[key].presence):
                raised.append(self._raise(key, presence, presence.fall_silent(self.limit)))
                self.queue(key)
        return raised

    def queue(self, key: Key) -> None:
        """Put a key in its place, now that it has changed, been restored or expired."""
        if item := self._queued.pop(key, None):
            del self._queue[bisect_left(self._queue, item)]
        tracked = self._tracked.get(key)
        if tracked and tracked.presence:
            tracked.presence.maintenance = tracked.settings.options.get("maintenance", ())
        if tracked and tracked.presence and (due := tracked.presence.due(self.limit)) < math.inf:
            self._queued[key] = item = due, next(self._numbers), key
            insort(self._queue, item)

    def _observe(self, tracked: KeyState, time: float, names: list[str]) -> Absence | None:
        """A key's presence starts with its first record that has a time and a value."""
        if tracked.presence is not None:
            return tracked.presence.observe(time, names, self.limit)
        if names:
            tracked.presence = Presence(Cadence.at(time), tracked.monitor.n_seen, time, names)
        return None

    def _raise(self, key: Key, presence: Presence, absence: Absence) -> Raised:
        index, zone = presence.n_seen - 1, self._tracked[key].settings.options["timezone"]
        verb = "has" if len(absence.features) == 1 else "have"
        alert = Alert(
            kind="point",
            index=index,
            time=absence.due,
            since_time=absence.since,
            value=None,
            expected=None,
            direction="both",
            score=0.0,
            p_value=1.0,
            features=absence.features,
            views=(VIEW,),
            message=f"{listed(absence.features)} {verb} been silent for "
            f"{spell_duration(absence.due - absence.since)}, "
            f"since {moment(index, absence.since, zone)}",
            severity=SEVERITY,
        )
        return self._tracked[key].labelled(key), alert


def _is_present(value: float | str | Histogram | None) -> bool:
    return value is not None and (isinstance(value, str | Histogram) or math.isfinite(value))
