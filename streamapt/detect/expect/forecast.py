"""One account of what is usual: level, growth, rhythms, and the noise around them.

The value has running means at four speeds, and so has each profile. A mean of the value, moved by
as much as the profiles have since their own means, is a forecast by itself. One regression weighs
the profiles and another the speeds, so nothing has to choose a rhythm, and growth is a fast mean
that keeps ahead of a slow one. Values are learned clipped to the reach of the noise, so an
incident does not explain itself. One that persists becomes the new level all at once.
"""

import math

import numpy as np

from streamapt.detect.expect import noise, pace, period, profile, regression
from streamapt.detect.expect.pace import DAY, WEEK
from streamapt.detect.numeric import clip, median, standardise, toward, unroll
from streamapt.detect.workspace import Record, Workspace
from streamapt.jit import inlined, routine
from streamapt.model.likelihood import Floats

DAILY, WEEKLY, CYCLIC = range(3)
PERIODS, N_BINS = (DAY, WEEK), (288, profile.BINS)
_SLOWEST, _LATEST = 0, 3
_SPEEDS = (256.0, 32.0, 4.0, 1.0)  # the memory of each running mean
_MEMORY = 8192.0  # of the centre and of the profiles' weights; a quarter of it for the rest
_REACH = 4.0  # in mean misses
_SOLVE_EVERY = 16
_RIDGES = (4.0, 1.0)  # imagined cases in which the profiles, and the speeds, predicted nothing
RHYTHMIC = 0.1  # the share of the variance from which a stream is said to have a rhythm
# The level moves once this many values have missed it on one side, by this many mean misses.
_PERSISTS, _FAR = 32.0, 3.0
_LASTING = 128.0  # values after which such a move is no longer expected to be undone
_FRESH = 5  # values that show the new level, and what they are then worth

FORECAST = np.dtype(
    [
        ("n", "<i8"),  # values learned
        ("age", "<i8"),  # and since the level last moved
        ("profiles", profile.PROFILE, 3),
        ("period", "<f8"),  # of the cycle, in values; 0 if none was found
        ("cycle_start", "<i8"),
        ("means", "<f8", len(_SPEEDS)),
        ("profile_means", "<f8", (3, len(_SPEEDS))),
        ("rhythms", regression.REGRESSION),
        ("speeds", regression.REGRESSION),
        ("noise", noise.NOISE),
        ("slow_miss", "<f8"),  # the mean miss of the slowest forecast
        ("centre", "<f8"),  # of all values
        ("deviation", "<f8"),  # their mean distance from it
        ("season", "<f8"),  # the sum of the steps that the day and week accounted for
        ("run", "<i8"),  # of values far above the level, or below it if negative
        ("moved", "<f8"),  # by how much the level has moved, while that has yet to last
    ]
)

OUTLOOK = np.dtype(
    [
        ("usual", "<f8"),  # a forecast that the last few values have hardly moved
        ("next", "<f8"),  # the best forecast
        ("scale", "<f8"),  # its mean miss here and now
        ("loudness", "<f8"),  # and that over its mean miss at all times
        ("by_speed", "<f8", len(_SPEEDS)),
        ("positions", "<f8", 3),
        ("shapes", "<f8", 3),
        ("hour", "<i8"),  # the bins of the noise
        ("height", "<i8"),
    ]
)


@routine
def start(space: Workspace, forecast: Record, ring: Floats, n: int) -> None:
    """Begin from the first `n` values."""
    values = space.values[0, :n]
    unroll(ring, n, values)
    level = median(values)
    for k in range(n):
        values[k] = abs(values[k] - level)
    forecast.centre, forecast.n, forecast.age = level, _FRESH, _FRESH
    forecast.deviation = forecast.slow_miss = median(values)
    noise.start(forecast.noise, forecast.deviation)
    for speed in range(len(_SPEEDS)):
        forecast.means[speed] = level
    for k in range(3):
        forecast.profiles[k].n_bins = N_BINS[min(k, WEEKLY)]
        forecast.profiles[k].level = level


@inlined
def is_rhythmic(forecast: Record) -> bool:
    return regression.explained(forecast.rhythms) > RHYTHMIC


@inlined
def season(forecast: Record, outlook: Record) -> float:
    """The rhythms' part in the value just learned. Without it the level must not seem to move.

    A day is slow, so its part starts from nothing and goes on by steps. A cycle is quick, and is
    found anew at any phase, so its part is centred.
    """
    cyclic = outlook.shapes[CYCLIC] - forecast.profiles[CYCLIC].mean
    weight = forecast.rhythms.weights[CYCLIC]
    return forecast.season + (0.0 if math.isnan(cyclic) else weight * cyclic)


@inlined
def position(clock: float, rhythm: int, interval: float) -> float:
    """Where a time lies among a profile's bins. A row stands for the interval that it opens."""
    turns = (clock + min(interval, PERIODS[rhythm] / N_BINS[rhythm]) / 2) / PERIODS[rhythm]
    return (turns - np.floor(turns)) * N_BINS[rhythm]


@inlined
def _moves(forecast: Record, outlook: Record, speed: int) -> regression.Three:
    """How far each profile stands from its own mean. The week's counts beyond the day's."""
    shapes, means = outlook.shapes, forecast.profile_means
    daily = 0.0 if math.isnan(shapes[DAILY]) else shapes[DAILY] - means[DAILY, speed]
    weekly = 0.0 if math.isnan(shapes[WEEKLY]) else shapes[WEEKLY] - means[WEEKLY, speed] - daily
    cyclic = 0.0 if math.isnan(shapes[CYCLIC]) else shapes[CYCLIC] - means[CYCLIC, speed]
    return daily, weekly, cyclic


@inlined
def _leads(outlook: Record) -> regression.Three:
    """How far each speed's forecast is ahead of the next slower one's."""
    by_speed = outlook.by_speed
    return by_speed[1] - by_speed[0], by_speed[2] - by_speed[1], by_speed[3] - by_speed[2]


@routine
def look_ahead(forecast: Record, beat: Record, clock: float, outlook: Record) -> None:
    """Fill the outlook for a value at a local time. Learns nothing."""
    for rhythm in (DAILY, WEEKLY):
        outlook.positions[rhythm] = position(clock, rhythm, pace.interval(beat))
    outlook.positions[CYCLIC] = _cycle_position(forecast, forecast.n)
    for k in range(3):
        outlook.shapes[k] = profile.shape_at(forecast.profiles[k], outlook.positions[k])
    for speed in range(len(_SPEEDS)):
        moved = regression.predict(forecast.rhythms, _moves(forecast, outlook, speed))
        outlook.by_speed[speed] = forecast.means[speed] + moved
    slow, leads = outlook.by_speed[_SLOWEST], _leads(outlook)
    outlook.usual = slow + forecast.speeds.alone * leads[0]
    outlook.next = slow + regression.predict(forecast.speeds, leads)

    outlook.hour = noise.hour_bin(clock)
    outlook.height = noise.level_bin(
        forecast.noise, outlook.usual - forecast.centre, forecast.deviation
    )
    mean, least = forecast.noise.mean, pace.grain(beat) / math.sqrt(2)
    outlook.scale = max(mean * noise.factor(forecast.noise, outlook.hour, outlook.height), least)
    outlook.loudness = outlook.scale / max(mean, least) if outlook.scale > 0 else 1.0


@inlined
def _cycle_position(forecast: Record, n: int) -> float:
    if forecast.period == 0:
        return math.nan
    n_bins = forecast.profiles[CYCLIC].n_bins
    return profile.cycle_position(n - forecast.cycle_start, forecast.period, n_bins)


@routine
def learn(
    space: Workspace, forecast: Record, beat: Record, outlook: Record, x: float, bounded: float
) -> None:
    """Learn the value of an outlook. `bounded` is that value, clipped to the range of all."""
    least, haste = pace.step(beat) / 2, pace.haste(beat)
    reach, far = _REACH * max(outlook.scale, least), _REACH * max(forecast.slow_miss, least)
    low, high = min(outlook.usual, outlook.next) - reach, max(outlook.usual, outlook.next) + reach
    tame, slow = clip(x, low, high), outlook.by_speed[_SLOWEST]
    forecast.n += 1
    forecast.age += 1
    long, short = min(forecast.n, _MEMORY * haste), min(forecast.n, _MEMORY * haste / 4)

    if is_rhythmic(forecast):
        daily, weekly, _ = _moves(forecast, outlook, _LATEST)
        forecast.season += regression.predict(forecast.rhythms, (daily, weekly, 0.0))
    if far > 0 and forecast.noise.mean > 0:
        moves, unit = _moves(forecast, outlook, _SLOWEST), max(far, abs(x - slow)) / _REACH
        regression.learn(forecast.rhythms, moves, x - forecast.means[_SLOWEST], unit, long)
        unit = max(forecast.noise.mean, least)
        regression.learn(forecast.speeds, _leads(outlook), tame - slow, unit, short)
    if forecast.n % _SOLVE_EVERY == 0:
        regression.solve(forecast.rhythms, _RIDGES[0] / min(forecast.n, _MEMORY / 16))
        regression.solve(forecast.speeds, _RIDGES[1] / min(forecast.n, _MEMORY / 8))
    miss, interval = min(abs(x - outlook.next), reach), pace.interval(beat)
    if miss < reach or abs(forecast.run) <= _FRESH:  # A long run beyond reach is no noise.
        noise.learn(forecast.noise, outlook.hour, outlook.height, miss, forecast.n, interval)
    forecast.slow_miss = toward(forecast.slow_miss, abs(tame - slow), short)
    forecast.centre = toward(forecast.centre, tame, long)
    forecast.deviation = toward(forecast.deviation, abs(tame - forecast.centre), long)

    _advance_means(forecast, outlook, tame, haste)
    for k in range(3):
        one, shape = forecast.profiles[k], outlook.shapes[k]
        if not math.isnan(outlook.positions[k]):
            # A bin's first visit has nothing to be checked against but the range of all values.
            first = clip(x, min(low, bounded), max(high, bounded))
            miss = first - one.level if math.isnan(shape) else x - one.level - shape
            profile.learn(space, one, outlook.positions[k], miss, max(reach, far))

    side = int(np.sign(x - slow)) if abs(x - slow) > far * (_FAR / _REACH) else 0
    if side == 0:
        forecast.run -= clip(forecast.run, -2, 2)
    else:
        forecast.run = forecast.run + side if side * forecast.run >= 0 else 0


@inlined
def _advance_means(forecast: Record, outlook: Record, x: float, haste: float) -> None:
    """A profile that has no shape here is about to take it from the value."""
    for speed in range(len(_SPEEDS)):
        rate = 1 / min(forecast.age, _SPEEDS[speed] * (haste if speed == _SLOWEST else 1.0))
        forecast.means[speed] += rate * (x - forecast.means[speed])
        for k in range(3):
            shape = outlook.shapes[k]
            shape = x - forecast.profiles[k].level if math.isnan(shape) else shape
            forecast.profile_means[k, speed] += rate * (shape - forecast.profile_means[k, speed])


@routine
def follow_level(
    space: Workspace, forecast: Record, beat: Record, outlook: Record, ring: Floats, n: int
) -> None:
    """Take up a level that has persisted, and once it has lasted move the centre with it."""
    if abs(forecast.run) >= pace.patience(beat, _PERSISTS):
        latest = space.values[0, :_FRESH]
        unroll(ring, n, latest)
        level = median(latest)
        forecast.moved += level - outlook.by_speed[_SLOWEST]
        forecast.run = 0
        _restart_means(forecast, outlook, level)
    elif forecast.age >= pace.patience(beat, _LASTING):
        forecast.centre, forecast.moved = forecast.centre + forecast.moved, 0.0


@inlined
def _restart_means(forecast: Record, outlook: Record, level: float) -> None:
    forecast.age = _FRESH
    for speed in range(len(_SPEEDS)):
        forecast.means[speed] = level
        for k in range(3):
            shape = outlook.shapes[k]
            shape = level - forecast.profiles[k].level if math.isnan(shape) else shape
            forecast.profile_means[k, speed] = shape


@routine
def seek_cycle(
    space: Workspace, forecast: Record, beat: Record, values: Floats, low: float, high: float
) -> None:
    """Look for a cycle in the latest values, which are clipped to a range and overwritten."""
    centred = space.values[1, : len(values)]
    for k in range(len(values)):
        centred[k] = values[k] = clip(values[k], low, high)
    standardise(centred, low, high)
    day, work = DAY / beat.interval, space.values[1, len(values) :]
    forecast.period = period.find_period(centred, day, work)
    if forecast.period == 0:
        return
    cycle, forecast.cycle_start = forecast.profiles[CYCLIC], forecast.n - len(values)
    profile.start_cycle(cycle, forecast.period, forecast.centre, values)
    for k in range(len(values)):
        shape = profile.shape_at(cycle, _cycle_position(forecast, forecast.cycle_start + k))
        for speed in range(len(_SPEEDS)):
            memory = min(k + 1, _SPEEDS[speed] * (pace.haste(beat) if speed == _SLOWEST else 1.0))
            mean = forecast.profile_means[CYCLIC, speed]
            forecast.profile_means[CYCLIC, speed] = toward(mean, shape, memory)
