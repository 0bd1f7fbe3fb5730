"""What is usual at this time of day or week, or at this point of a cycle found in the data.

Every rhythm keeps a profile and a running error, and the one that predicts best is used.
"""

import math

import numpy as np

from streamapt.detect.numeric import clip, root_mean_square
from streamapt.detect.workspace import Record
from streamapt.model.compiler import inlined, routine
from streamapt.model.likelihood import Floats

NONE, DAY, WEEK, CYCLE = range(4)
_SECONDS = (0.0, 86_400.0, 7 * 86_400.0)
BINS = 336  # half an hour of the week each
_DAY_BINS = 288  # five minutes each

# A bin moves this far toward each visit, so it remembers about six periods.
_RATE = 0.15
# A miss beyond this many root mean square errors is believed only when the next visit agrees.
_TRUSTED_ERRORS = 4.0
# Points over which errors, and the level used when there is no rhythm, are averaged.
_ERROR_MEMORY = 1024.0
_LEVEL_MEMORY = 4096.0
# In spreads: the most that one miss counts against a rhythm, and how far the anchor may lag.
_WORST_MISS = 3.0
_ANCHOR_SLACK = 0.2
# A rhythm takes over once its error is below this share of the current one's.
_SWITCH_BELOW = 0.85
_LEAST_TO_CHOOSE = 32  # values

SEASONS = np.dtype(
    [
        ("chosen", "<i8"),
        ("n", "<i8"),  # values learned
        ("origin", "<f8"),  # the time at which the day and the week start, NaN before any
        ("level_n", "<f8"),  # values in the level
        ("anchor", "<f8"),  # the level, moved only in steps so that ties stay ties
        ("period", "<f8"),  # of the cycle, in points; 0 if none was found
        ("cycle_origin", "<i8"),
        ("error", "<f8", 4),
        ("profile", "<f8", (4, BINS)),  # NONE has a single bin: the level
        ("unexplained", "<f8", (4, BINS)),  # the last visit's miss, if it was a big one
        ("visits", "u1", (4, BINS)),
        ("open_bin", "<i8", 4),  # a visit is learned only when it ends, lest it predict itself
        ("open_count", "<i8", 4),
        ("open_mean", "<f8", 4),
    ]
)


@inlined
def cycle_bins(period: float) -> int:
    return clip(round(period), 1, BINS)  # type: ignore[return-value]


@inlined
def bin_at(position: float, period: float, n_bins: int) -> int:
    """The bin whose middle is nearest, so that jitter around a regular beat does no harm."""
    turns = position / period + 0.5 / n_bins
    return clip(int((turns - np.floor(turns)) * n_bins), 0, n_bins - 1)  # type: ignore[return-value]


@inlined
def _bin(seasons: Record, rhythm: int, time: float) -> int:
    """The rhythm's bin for the next value, or -1 if it has none."""
    if rhythm == CYCLE:
        if seasons.period == 0:
            return -1
        return bin_at(seasons.n - seasons.cycle_origin, seasons.period, cycle_bins(seasons.period))
    if math.isnan(time - seasons.origin):
        return -1
    return bin_at(time - seasons.origin, _SECONDS[rhythm], _DAY_BINS if rhythm == DAY else BINS)


@routine
def forecast(seasons: Record, rhythm: int, time: float) -> float:
    """The usual value by one rhythm. An unseen hour of the week falls back on the day's."""
    while rhythm != NONE:
        at = _bin(seasons, rhythm, time)
        if at >= 0 and seasons.visits[rhythm, at]:
            return seasons.profile[rhythm, at]
        rhythm = DAY if rhythm == WEEK else NONE
    return seasons.profile[NONE, 0]


@inlined
def usual(seasons: Record, time: float) -> float:
    """The usual value by the rhythm that predicts best."""
    return seasons.anchor if seasons.chosen == NONE else forecast(seasons, seasons.chosen, time)


@inlined
def on_first_day(seasons: Record, time: float) -> bool:
    """Whether a daily cycle, if there is one, is yet to be learned, and soon will be."""
    return time - seasons.origin < _SECONDS[DAY] and seasons.n < _ERROR_MEMORY * 2


@routine
def learn(
    seasons: Record, x: float, tame: float, time: float, spread: float, settling: bool
) -> bool:
    """Learn a value, and say whether another rhythm took over.

    `tame` is the value clipped to the usual range, and `spread` the values' own. While a
    change is `settling`, the profile in use waits: it is about to move as a whole.
    """
    if math.isnan(seasons.origin):
        seasons.origin = time
    if seasons.n == 0:
        set_level(seasons, tame, 0)
    rate = 1 / min(seasons.n + 1, _ERROR_MEMORY)
    for rhythm in range(len(seasons.error)):
        miss = min(abs(x - forecast(seasons, rhythm, time)), _WORST_MISS * spread)
        seasons.error[rhythm] = root_mean_square(seasons.error[rhythm], miss, rate)
    for rhythm in (DAY, WEEK, CYCLE):
        at = _bin(seasons, rhythm, time)
        if at >= 0 and not (settling and rhythm == seasons.chosen):
            _visit(seasons, rhythm, at, x)
    seasons.n += 1
    seasons.level_n = min(seasons.level_n + 1, _LEVEL_MEMORY)
    seasons.profile[NONE, 0] += (tame - seasons.profile[NONE, 0]) / seasons.level_n
    if abs(seasons.profile[NONE, 0] - seasons.anchor) > _ANCHOR_SLACK * spread:
        seasons.anchor = seasons.profile[NONE, 0]
    return seasons.n >= _LEAST_TO_CHOOSE and _choose(seasons)


@inlined
def _visit(seasons: Record, rhythm: int, at: int, x: float) -> None:
    if at != seasons.open_bin[rhythm] and seasons.open_count[rhythm]:
        _end_visit(seasons, rhythm)
    seasons.open_bin[rhythm] = at
    seasons.open_count[rhythm] += 1
    if seasons.open_count[rhythm] == 1:
        seasons.open_mean[rhythm] = x
    else:
        seasons.open_mean[rhythm] += (x - seasons.open_mean[rhythm]) / seasons.open_count[rhythm]


@routine
def _end_visit(seasons: Record, rhythm: int) -> None:
    """Move a bin toward its visit: a little for an ordinary miss, fully for a repeated big one."""
    at = seasons.open_bin[rhythm]
    seasons.open_count[rhythm] = 0
    visits = seasons.visits[rhythm, at]
    seasons.visits[rhythm, at] = min(visits + 1, 255)
    if visits == 0:
        seasons.profile[rhythm, at] = seasons.open_mean[rhythm]
        return
    miss = seasons.open_mean[rhythm] - seasons.profile[rhythm, at]
    limit = _TRUSTED_ERRORS * seasons.error[rhythm]
    before = seasons.unexplained[rhythm, at]
    if abs(miss) <= limit:
        move, rest = max(_RATE, 1 / (visits + 1)) * miss, 0.0
    else:
        move = clip(miss, min(before, 0.0), max(before, 0.0))
        rest = miss - move
    seasons.profile[rhythm, at] += move
    seasons.unexplained[rhythm, at] = rest


@inlined
def _choose(seasons: Record) -> bool:
    error, current = seasons.error, seasons.chosen
    for rhythm in range(len(error)):
        if error[rhythm] < _SWITCH_BELOW * error[seasons.chosen]:
            seasons.chosen = rhythm
    if error[seasons.chosen] > error[NONE]:
        seasons.chosen = NONE
    return seasons.chosen != current


@routine
def tame_first_visits(seasons: Record, low: float, high: float) -> None:
    """A bin's first visit has nothing to be checked against but the usual range."""
    for rhythm in (DAY, WEEK):
        for at in range(BINS):
            if seasons.visits[rhythm, at] == 1:
                seasons.profile[rhythm, at] = clip(seasons.profile[rhythm, at], low, high)


@inlined
def set_level(seasons: Record, level: float, n: int) -> None:
    """Start the level anew from an estimate worth `n` values."""
    seasons.anchor, seasons.profile[NONE, 0], seasons.level_n = level, level, n


@routine
def move_profile(seasons: Record, shift: float) -> None:
    """Move the profile in use to a new level. What surprised it may be routine to the others."""
    seasons.open_count[seasons.chosen] = 0
    for at in range(BINS):
        seasons.profile[seasons.chosen, at] += shift
        seasons.unexplained[seasons.chosen, at] = 0.0


@routine
def start_cycle(seasons: Record, period: float, values: Floats) -> None:
    """Adopt a period, with a profile averaged from the latest values."""
    seasons.period, seasons.cycle_origin = period, seasons.n - len(values)
    seasons.open_count[CYCLE] = 0
    profile, visits = seasons.profile[CYCLE], seasons.visits[CYCLE]
    for at in range(BINS):
        profile[at], visits[at], seasons.unexplained[CYCLE, at] = 0.0, 0, 0.0
    for k in range(len(values)):
        at = bin_at(k, period, cycle_bins(period))
        visits[at] = min(visits[at] + 1, 255)
        profile[at] += (values[k] - profile[at]) / visits[at]
