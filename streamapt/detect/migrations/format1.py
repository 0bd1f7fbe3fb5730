"""Opening snapshots of format 1.

That format kept each feature's latest raw values, its profiles, and two days of extremes. The
profiles are carried over, the values are replayed in silence, and the extremes recur.
What had been reported stays reported: an open episode stays open, and a change is not found again.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from streamapt.detect import step
from streamapt.detect.change import lone
from streamapt.detect.change.event import SETTLING, Event
from streamapt.detect.change.lone import Lone
from streamapt.detect.expect import slots
from streamapt.detect.expect.forecast import DAILY, N_BINS, PERIODS, WEEKLY
from streamapt.detect.gauges import views
from streamapt.detect.migrations import parts, takeover
from streamapt.detect.numeric import LARGEST, in_order
from streamapt.detect.record import Records
from streamapt.detect.state import TRAIL, State
from streamapt.detect.store import snapshot
from streamapt.detect.workspace import workspace
from streamapt.model.forward import Ints
from streamapt.model.likelihood import Floats


def _record(size: int, **fields: tuple[int, Any]) -> np.dtype:
    """The fields of a format 1 record that are still read, each with its offset and type."""
    offsets, formats = zip(*fields.values(), strict=True)
    layout: Any = {"names": list(fields), "offsets": offsets, "formats": formats, "itemsize": size}
    return np.dtype(layout)


_TRAIL, _VIEWS, _DELAY, _MOST_JOINT, _HABIT_SLOTS, _REFERENCE = 520, 6, 8, 128, 98, 1024
_EPISODE_GAP = 50  # calm rows that ended an episode
_STREAM = _record(
    8344,
    n_seen=(24, "<i8"),
    n_skipped=(32, "<i8"),
    n_refits=(40, "<i8"),
    episode_end=(8312, "<i8"),
    change_end=(8328, "<i8"),
)
_FEATURE = _record(
    57280,
    chosen=(0, "<i8"),  # no rhythm, the day, the week or a cycle
    origin=(16, "<f8"),  # the time in the middle of each profile's first bin
    profile=(88, ("<f8", (4, 336))),
    visits=(21592, ("u1", (4, 336))),
    habit_slots=(23032, ("<i8", _HABIT_SLOTS)),  # half hours since the origin, from 1
    habit_lows=(23816, ("<f8", _HABIT_SLOTS)),
    habit_highs=(24600, ("<f8", _HABIT_SLOTS)),
    changed_at=(44760, "<i8"),
    age=(44776, "<i8"),  # values from there to the alert
    values=(44800, ("<f8", _TRAIL)),
    indices=(48960, ("<i8", _TRAIL)),
    times=(53120, ("<f8", _TRAIL)),
)
_FIT = _record(80, n=(0, "<i8"))
_EVIDENCE = _record(19240, n=(0, "<i8"), start=(8, "<i8"), values=(40, ("<f8", _REFERENCE)))

_FIRST_FIT = 16  # values, after which a feature has a forecast to take the profiles
_TRUST = 100.0  # in the rhythm that was in use; it outweighs the replay, and fades within weeks
_HABIT_DAYS = 6
_HABIT = 2.0  # A half hour with this many times the usual range has a job in it.


class _Past(NamedTuple):
    """A feature's latest values, oldest first."""

    values: Floats
    indices: Ints
    times: Floats


def migrate(content: memoryview, state: State, window: int) -> None:
    n, n_joint = len(state.features), min(len(state.features), _MOST_JOINT)
    streams, features = np.zeros(1, _STREAM), np.zeros(n, _FEATURE)
    fits, rings = np.zeros(1 + n * _VIEWS, _FIT), np.zeros((1 + n * _VIEWS, window + _DELAY + 1))
    snapshot.fill([streams, features, fits, rings, np.zeros((2 + 2 * n_joint, n_joint))], content)
    counts = fits["n"][1::_VIEWS].tolist()
    if not all(0 <= count <= streams[0]["n_seen"] for count in [0, *counts]):
        raise ValueError("a counter is out of range")

    pasts = [_past(*each) for each in zip(features, rings[1::_VIEWS], counts, strict=True)]
    _replay(state, features, pasts)
    for old, new, past, count in zip(features, state.features, pasts, counts, strict=True):
        n_replayed = len(past.values)
        kept = np.arange(max(n_replayed - TRAIL, 0), n_replayed)
        new.indices[kept % TRAIL] = past.indices[kept]
        if not new.fit.categorical:
            _take_habits(old, new)
        event = new.watch.event
        reported_at = n_replayed - (count - int(old["changed_at"]) - int(old["age"]))
        if old["changed_at"] and event.found_at < reported_at <= n_replayed:
            _mark_reported(event, past.values, reported_at, int(old["age"]))
    _take_episode(streams[0], state)
    for name in "n_seen", "n_skipped", "n_refits", "change_end":
        state.stream[name] = streams[name]
    takeover.complete(state, None)
    # The profiles have holes, so the forecast is in doubt for a week, as after a new normal.
    state.features["former"]["forgotten_at"] = (
        state.features["baseline"]["open_slot"] + slots.SLOTS_A_WEEK
    )


def migrate_lone(content: memoryview, streams: Records[Lone], run_length: float) -> None:
    """Fill an empty drift detector from the values that it held since its last drift."""
    held = np.zeros(1, _EVIDENCE)
    snapshot.fill([held], content)
    n, start, ring = held[0].item()
    for x in in_order(ring, n)[-max(n - start, 1) :].tolist():
        lone.update(workspace(), streams, x, run_length)


def _past(old: Any, ring: Floats, n: int) -> _Past:
    """Only the latest values kept their index and time. The rest are taken to be evenly spaced."""
    values, indices, times = (in_order(old[name], n) for name in ("values", "indices", "times"))
    values = np.r_[in_order(ring, n)[: -len(values) or None], values]
    if not (np.abs(values) <= LARGEST).all() or (np.diff(indices) <= 0).any():
        raise ValueError("a value is out of range")
    if len(back := np.arange(len(values) - len(times), 0, -1)):
        with np.errstate(all="ignore"):
            times = np.r_[times[0] - back * np.median(times[8:] - times[:-8]) / 8, times]
        indices = np.r_[indices[0] - back, indices]
    return _Past(values, indices, np.where(np.isfinite(times), times, np.nan))


def _replay(state: State, features: Any, pasts: list[_Past]) -> None:
    """Learn the values again, in their rows, and give each feature its profiles once it can."""
    rows = np.unique(np.concatenate([np.zeros(0, int), *(past.indices for past in pasts)]))
    table, out = step.blank_rows(len(rows), len(pasts))
    ready: dict[int, list[int]] = {len(rows): []}  # the features that can, after so many rows
    for f, past in enumerate(pasts):
        at = np.searchsorted(rows, past.indices)
        table[at, step.VALUES + f], table[at, step.TIME] = past.values, past.times
        if len(at) >= _FIRST_FIT and not state.features[f].fit.categorical:
            ready.setdefault(int(at[_FIRST_FIT - 1]) + 1, []).append(f)
    start = 0
    for end in sorted(ready):
        while start < end:
            start = step.runner()(state, table[:end], out, start, True)
        for f in ready[end]:
            _take_profiles(features[f], state.features[f], table[end - 1, step.TIME])


def _take_profiles(old: Any, new: Any, time: float) -> None:
    """Move the bins from the old origin to the calendar's, and trust the rhythm that was in use.

    A cycle is not carried over, as it was found in the very values that are replayed. Nor is a week
    that was not in use: it predicted worse than the day, yet would fit those values too well.
    """
    forecast, interval = new["forecast"], float(new["cadence"]["interval"])
    if not math.isfinite(old["origin"] + time):
        return
    for rhythm in (DAILY, WEEKLY) if old["chosen"] == 1 + WEEKLY else (DAILY,):
        profile, n_bins = forecast["profiles"][rhythm], N_BINS[rhythm]
        width = PERIODS[rhythm] / n_bins
        first, now = (
            int((t + min(interval, width) / 2) // width % n_bins) for t in (old["origin"], time)
        )
        visits = np.roll(old["visits"][1 + rhythm, :n_bins], first)
        # A bin with far fewer visits than the rest was skipped while changes settled: not usual.
        visits[2.0 * visits < np.median(visits)] = 0
        shape = np.roll(old["profile"][1 + rhythm, :n_bins], first) - profile["level"]
        profile["visits"][:n_bins], profile["shape"][:n_bins] = visits, np.where(visits, shape, 0)
        forecast["profile_means"][rhythm] = profile["shape"][now]
        if rhythm < old["chosen"] <= 1 + WEEKLY:
            fitted = forecast["rhythms"]
            fitted["gram"][rhythm, rhythm] = fitted["cross"][rhythm] = fitted["square"] = _TRUST
            fitted["weights"][rhythm] = 1.0


def _take_habits(old: Any, new: Any) -> None:
    """A range that a half hour had on both of the last two days recurs on all of the last."""
    reached = {}
    for slot, low, high in zip(
        old["habit_slots"], old["habit_lows"], old["habit_highs"], strict=True
    ):
        middle = old["origin"] + (slot - 0.5) * slots.SLOT_SECONDS
        if slot > 0 and abs(middle) < 1e12:
            reached[int(middle // slots.SLOT_SECONDS)] = low, high
    ranges = {}
    for slot in reached:  # A job may fill its half hour, so the one before is taken with it.
        lows, highs = zip(reached[slot], reached.get(slot - 1, reached[slot]), strict=True)
        ranges[slot] = max(highs) - min(lows)
    usual = _HABIT * np.median([*ranges.values()] or [0])
    habits: dict[int, float] = {}  # The calm half hours count too, or a job would seem hourly.
    for slot, size in ranges.items():
        size = min(size, max(ranges.get(slot - slots.SLOTS_A_DAY + k, 0.0) for k in (-1, 0, 1)))
        for then in range(slot, slot - _HABIT_DAYS * slots.SLOTS_A_DAY, -slots.SLOTS_A_DAY):
            habits[then] = max(habits.get(then, 0.0), size * (usual < size < math.inf))
    for gauge in list(new.views.gauges)[views.HIGH :]:
        peaks = parts.peaks_of(gauge, np.array([*habits.values()]))
        parts.note_peaks(gauge, np.array([*habits], np.int64), peaks)
        gauge.slot = slots.NEVER  # No half hour is this one, so it is read anew.


def _mark_reported(event: Event, values: Floats, at: int, age: int) -> None:
    """Note a change that the replay did not find, or would only have found later."""
    start = min(max(at - age, 0), at - 1)
    event.found_at, event.start, event.reports = at, start, 1
    event.before = np.median(values[max(start - SETTLING, 0) : max(start, 1)])
    event.reported = abs(np.median(values[start:at]) - event.before)


def _take_episode(old: Any, state: State) -> None:
    """Format 1 says whether an episode is open. The replay says what it is about, if it saw it."""
    new = state.stream[0]
    episode = new.episode
    if old["episode_end"] <= old["n_seen"]:
        episode.is_open = False  # Whatever the replay saw was never reported.
        return
    if not episode.is_open:
        calm = max(old["n_seen"] + _EPISODE_GAP - old["episode_end"], 0)
        episode.since, episode.since_time = max(new.n_seen - 1 - calm, 0), new.time
        episode.is_open, episode.peak, state.features["departure"]["in_episode"] = True, 1.0, 1
    episode.since += old["n_seen"] - new.n_seen
