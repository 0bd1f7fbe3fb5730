"""Giving a baseline to a monitor from a format that had none, and a departure to its open episode.

The baseline's past is made of the latest values, and before those of what the profiles say. The
ladder learns from the same values, and the reach from their steps. So nothing has to warm up again.
"""

import math

import numpy as np

from streamapt.detect import evidence, expectation, learning, normal
from streamapt.detect.episodes import CALM, FIRING, LatestEpisode
from streamapt.detect.expect import baseline, forecast, zones
from streamapt.detect.expect.forecast import DAILY, N_BINS, WEEKLY
from streamapt.detect.expect.slots import SLOT_SECONDS, SLOTS_A_DAY, SLOTS_A_WEEK, WEEKS
from streamapt.detect.gauges import budget, ladder, reach
from streamapt.detect.migrations import parts
from streamapt.detect.numeric import clip, in_order
from streamapt.detect.record import Records
from streamapt.detect.state import Feature, Reading, State, empty_state
from streamapt.detect.workspace import Shared, workspace
from streamapt.durations import HOUR, MINUTE
from streamapt.jit import kernel
from streamapt.model.likelihood import Floats

_WEEKLY = 0.25  # With this weight in the forecast, the week's profile is better than the day's.
_BEFORE = 5  # values that show the level before an episode
_FAR = 3.0  # tolerances of the baseline, from which the level must have been taken for a new one
_LEARNED = 3 * HOUR  # After this long, the profiles have some of a fault in them.
_BETWEEN_REVIEWS = 128


def complete(state: State, zone: str | None) -> None:
    """`state` has all else, and says whether an episode is open and with which features."""
    stream, episode = state.stream[0], state.stream[0].episode
    episode.peak = budget.bounded(episode.peak)
    involved = state.features["departure"]["in_episode"].copy()
    state.features["departure"] = state.features["former"] = 0
    state.features["departure"]["in_episode"] = involved
    for f, feature in enumerate(state.features):
        n, is_firing = feature.fit.n, episode.is_open and bool(involved[f])
        if n == 0:
            continue
        values, times = in_order(state.rings[f], n), _times(feature, len(state.rings[f]))
        rows = int((in_order(feature.indices, n) >= episode.since).sum()) if is_firing else 0
        rows, feature.now = min(rows, len(values) - 1), times[-1]
        if is_firing:
            _reopen(feature, episode, values[-1], times, rows)
        if not feature.fit.categorical:
            ahead = stream.phase + (zones.offsets(zone, times) if zone else 0.0)
            _rebuild(state, f, values, times + ahead * (feature.cadence.interval > 0), rows)
    episode.is_open = (state.features["departure"]["phase"] == FIRING).any()


def warm_up() -> None:
    """Compile the kernel that only an upgrade needs."""
    state = empty_state(1, 0)
    state.features["fit"]["n"] = 1
    complete(state, None)


def _times(feature: Feature, most: int) -> Floats:
    """Those of the latest values. Any that were not kept are taken to be evenly spaced."""
    n, interval = int(feature.fit.n), feature.cadence.interval
    kept = in_order(feature.times, n)
    if not (np.isfinite(kept).all() and (interval > 0 or not feature.fit.fitted)):
        last = np.r_[n * MINUTE, kept[np.isfinite(kept) & (interval > 0)]][-1]
        kept, interval = np.array([last]), interval or MINUTE
    return np.r_[kept[0] - interval * np.arange(min(n, most) - len(kept), 0, -1), kept]


def _reopen(
    feature: Feature, episode: LatestEpisode, value: float, times: Floats, rows: int
) -> None:
    its, anchor = feature.departure, feature.anchor
    its.phase, its.rows, anchor.is_sudden, anchor.gap_low = FIRING, rows, True, math.inf
    anchor.value = anchor.level = value
    its.since, its.since_time = episode.since, episode.since_time
    its.start, its.known = times[-max(rows, 1)], episode.peak
    its.age = its.lasted = times[-1] - its.start


def _rebuild(state: State, f: int, values: Floats, clocks: Floats, rows: int) -> None:
    """The last `rows` values are those of an open episode."""
    feature, n = state.features[f], int(state.features[f].fit.n)
    for name in "baseline", "ladder", "reach":
        state.features[name][f] = 0
    before = float(np.median(values[: len(values) - rows][-_BEFORE:]))
    seasons = values[-(kept := min(n, len(feature.watch.levels))) :]
    seasons = seasons - in_order(feature.watch.levels, n)
    before += seasons[-1] - seasons[-min(rows + 1, kept)]
    features, readings = state.features[f : f + 1], state.readings[f : f + 1]
    week = _usual_week(feature)
    strayed_at = _rehearse(workspace(), features, readings, week, values, clocks, rows, before)
    if feature.departure.phase == FIRING and feature.departure.age > _LEARNED:
        parts.forget_between(feature, feature.anchor.slot, state.readings[f].span.slot)
    elif feature.departure.phase != FIRING and strayed_at >= 0:
        # It had taken it for the new level, and said that all was well.
        parts.take_new_level(feature, strayed_at + 1, 1.0)
        feature.ladder.days = 0.0


def _usual_week(feature: Feature) -> Floats:
    """Each half hour's value by the profiles, or NaN."""
    daily, weekly = (
        np.where(one["visits"], one["level"] + one["shape"], np.nan)[:n_bins]
        for one, n_bins in zip(feature.forecast.profiles[DAILY : WEEKLY + 1], N_BINS, strict=True)
    )
    daily = daily.reshape(SLOTS_A_DAY, -1)
    with np.errstate(invalid="ignore"):
        daily = np.tile(np.nansum(daily, axis=1) / np.isfinite(daily).sum(axis=1), 7)
    has_week = feature.forecast.rhythms.weights[WEEKLY] > _WEEKLY
    return np.where(np.isfinite(weekly) & has_week, weekly, daily)


@kernel
def _rehearse(
    shared: Shared,
    features: Records[Feature],
    readings: Records[Reading],
    week: Floats,
    values: Floats,
    clocks: Floats,
    rows: int,
    before: float,
) -> int:
    """Returns the half hour since which the values have been far from the baseline, or -1."""
    space, feature, reading = shared[0], features[0], readings[0]
    its, lasting, past = feature.departure, reading.lasting, feature.baseline
    baseline.start(past)
    first = int(clip(np.floor(clocks[0] / SLOT_SECONDS), -(2.0**30), 2.0**30))
    for slot in range(first - WEEKS * SLOTS_A_WEEK, first):
        if not math.isnan(week[slot % SLOTS_A_WEEK]):
            baseline.learn(past, slot * SLOT_SECONDS, 0.0, week[slot % SLOTS_A_WEEK], 0.0)
    if not feature.fit.fitted:
        return -1
    phase, its.phase, strayed_at = its.phase, CALM, -1
    for k in range(len(values)):
        reading.x, reading.clock = values[k], clocks[k]
        forecast.look_ahead(feature.forecast, feature.cadence, clocks[k], reading.prediction)
        expectation.look_up_baseline(space, feature, reading, False)
        evidence.weigh_lasting(feature, reading, False)
        learning.remember(feature, reading)
        span, expected = reading.span, reading.expected
        is_far = (
            values[k] < span.low - _FAR * expected.fall
            or values[k] > span.high + _FAR * expected.rise
        )
        strayed_at = -1 if not is_far else span.slot if strayed_at < 0 else strayed_at
        if k < len(values) - rows:
            feature.anchor.slot = span.slot
            if not math.isnan(span.low):
                ladder.learn(feature.ladder, feature.cadence, lasting, not is_far)
            miss = abs(values[k] - values[max(k - 1, 0)])
            reach.learn(feature.reach, feature.cadence, feature.fit, miss, False, True)
        else:
            size = ladder.size_of(values[k] - before, before) / expected.unit
            if size > its.peak:
                its.side, its.peak, its.known = int(np.sign(values[k] - before)), size, size
        if k % _BETWEEN_REVIEWS == 0:
            ladder.review(space, feature.ladder, feature.cadence, feature.forecast.noise.mean)
            baseline.review_trend(space, past)
    its.phase, feature.anchor.expected = phase, before
    if phase == FIRING:  # The forecast had begun to follow the fault.
        normal.restart(feature, reading, before)
    if phase == FIRING or strayed_at >= 0:
        ladder.clear(feature.ladder)
    return strayed_at
