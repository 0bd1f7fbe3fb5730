"""The usual course of one period: a day, a week, or a cycle found in the data.

A profile is a shape on top of a level. A miss that comes back at the same place changes the
shape. One that covers most of a period changes the level, and leaves no mark on the shape.
"""

import math
from typing import Annotated

import numpy as np

from streamapt.detect.numeric import clip, median, place, rounded
from streamapt.detect.record import Bytes, Record
from streamapt.detect.workspace import Workspace
from streamapt.jit import inlined, routine
from streamapt.model.likelihood import Floats

BINS = 336  # at most: half an hour of the week each
_RATE = 0.25  # A bin moves this far toward each visit, so it remembers about four periods.
_VISITS_BETWEEN_LEVELS = 32
_PRECISION = 1 / 1024  # of the reach: how exactly what is unexplained is kept


class Profile(Record):
    n_bins: int
    level: float
    shape: Annotated[Floats, BINS]
    mean: float  # of the shape
    unexplained: Annotated[Floats, BINS]  # what the last visit's miss left unlearned
    visits: Annotated[Bytes, BINS]
    n_visits: int
    open_bin: int  # a visit is learned only when it ends, lest it predict itself
    open_count: int
    open_mean: float


@inlined
def cycle_bins(period: float) -> int:
    return place(period - 0.5, BINS) + 1


@inlined
def cycle_position(elapsed: float, period: float, n_bins: int) -> float:
    """Where a row lies among the bins. A regular rhythm falls on their middles, not their edges."""
    turns = elapsed / period + 0.5 / n_bins
    return (turns - np.floor(turns)) * n_bins


@routine
def shape_at(profile: Profile, position: float) -> float:
    """The shape at a position among the bins, or NaN if it is unknown.

    Within a bin it slopes only if both neighbours agree, so ramps are smooth and edges stay sharp.
    """
    at, shape, visits = place(position, profile.n_bins), profile.shape, profile.visits
    if math.isnan(position) or not visits[at]:
        return math.nan
    left = at - 1 if at > 0 else profile.n_bins - 1
    right = at + 1 if at + 1 < profile.n_bins else 0
    before, after, slope = shape[at] - shape[left], shape[right] - shape[at], 0.0
    if visits[left] and visits[right] and (min(before, after) > 0 or max(before, after) < 0):
        slope = 2 * before * (after / (before + after))
    return shape[at] + slope * (position - at - 0.5)


@routine
def learn(space: Workspace, profile: Profile, position: float, miss: float, reach: float) -> None:
    """Note a miss from the level and the shape. Those beyond `reach` must come twice."""
    at = place(position, profile.n_bins)
    if at != profile.open_bin and profile.open_count:
        _end_visit(profile, reach)
        if profile.n_visits % _VISITS_BETWEEN_LEVELS == 0:
            _move_level(space, profile, _PRECISION * reach)
    profile.open_bin = at
    profile.open_count += 1
    profile.open_mean += (miss - profile.open_mean) / profile.open_count


@inlined
def _end_visit(profile: Profile, reach: float) -> None:
    at, miss = profile.open_bin, profile.open_mean
    visits, before = profile.visits[at], profile.unexplained[at]
    if visits == 0 or abs(miss) <= reach:
        move = max(_RATE, 1 / (visits + 1)) * miss
    else:
        move = clip(miss, min(before, 0.0), max(before, 0.0))
    profile.shape[at] += move
    profile.mean += move / profile.n_bins
    profile.unexplained[at] = rounded(miss - move, _PRECISION * reach)
    profile.visits[at] = min(visits + 1, 255)
    profile.n_visits += 1
    profile.open_count, profile.open_mean = 0, 0.0


@routine
def _move_level(space: Workspace, profile: Profile, precision: float) -> None:
    misses, found = space.values[0], 0
    for at in range(profile.n_bins):
        misses[found] = profile.unexplained[at]
        found += profile.visits[at] > 0
    shift = median(misses[:found])
    profile.level += shift
    for at in range(profile.n_bins):
        left = profile.unexplained[at] - shift if profile.visits[at] else 0.0
        profile.unexplained[at] = rounded(left, precision)


@inlined
def share_seen(profile: Profile) -> float:
    return min(profile.n_visits / profile.n_bins, 1.0)


@routine
def extent(profile: Profile) -> tuple[float, float]:
    """The shape's lowest point and its highest."""
    low, high = math.inf, -math.inf
    for at in range(profile.n_bins):
        if profile.visits[at]:
            low, high = min(low, profile.shape[at]), max(high, profile.shape[at])
    return low, high


@inlined
def rescale(profile: Profile, gain: float, shift: float) -> None:
    profile.level, profile.mean = gain * profile.level + shift, gain * profile.mean
    for at in range(BINS):
        profile.shape[at], profile.unexplained[at] = gain * profile.shape[at], 0.0


@routine
def clear(profile: Profile, level: float) -> None:
    profile.level, profile.mean, profile.n_visits = level, 0.0, 0
    profile.open_count, profile.open_mean = 0, 0.0
    for at in range(BINS):
        profile.shape[at], profile.unexplained[at], profile.visits[at] = 0.0, 0.0, 0


@routine
def start_cycle(profile: Profile, period: float, level: float, values: Floats) -> None:
    """Begin anew with the mean course of values, the first of which is at the cycle's start."""
    profile.n_bins = cycle_bins(period)
    clear(profile, level)
    for k in range(len(values)):
        at = place(cycle_position(k, period, profile.n_bins), profile.n_bins)
        profile.visits[at] = min(profile.visits[at] + 1, 255)
        profile.shape[at] += (values[k] - level - profile.shape[at]) / profile.visits[at]
    for at in range(profile.n_bins):
        profile.mean += profile.shape[at] / profile.n_bins
