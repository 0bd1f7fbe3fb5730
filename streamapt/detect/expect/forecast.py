"""One account of what is usual: level, growth, rhythms, and the noise around them.

The value has running means at four speeds, and so has each profile. A mean of the value, moved by
as much as the profiles have since their own means, is a forecast by itself. One regression weighs
the profiles and another the speeds, so nothing has to choose a rhythm, and growth is a fast mean
that keeps ahead of a slow one. Values are learned clipped to the reach of the noise, so an
odd one does not explain itself. Those of a departure are not learned at all.
"""

import math
from typing import Annotated

import numpy as np

from streamapt.detect.expect import noise, profile, regression, sampling
from streamapt.detect.expect.sampling import Cadence
from streamapt.detect.numeric import clip, median, toward, unroll
from streamapt.detect.record import Record, Records
from streamapt.detect.workspace import Workspace
from streamapt.durations import DAY, WEEK
from streamapt.jit import inlined, routine
from streamapt.model.likelihood import Floats

DAILY, WEEKLY, CYCLIC = range(3)
PERIODS, N_BINS = (DAY, WEEK), (288, profile.BINS)
SLOWEST, _LATEST = 0, 3
SPEEDS = (256.0, 32.0, 4.0, 1.0)  # the memory of each running mean
_MEMORY = 8192.0  # of the centre and of the profiles' weights; a quarter of it for the rest
_REACH = 4.0  # in mean misses
_SOLVE_EVERY = 16
_RIDGES = (4.0, 1.0)  # imagined cases in which the profiles, and the speeds, predicted nothing
RHYTHMIC = 0.1  # the share of the variance from which a stream is said to have a rhythm
_FRESH = 5  # values that show the new level, and what they are then worth


class Forecast(Record):
    n: int  # values learned
    age: int  # and since the level last moved
    profiles: Annotated[Records[profile.Profile], 3]
    period: float  # of the cycle, in values; 0 if none was found
    cycle_start: int
    means: Annotated[Floats, len(SPEEDS)]
    profile_means: Annotated[Floats, 3, len(SPEEDS)]
    rhythms: regression.Regression
    speeds: regression.Regression
    noise: noise.Noise
    slow_miss: float  # the mean miss of the slowest forecast
    centre: float  # of all values
    deviation: float  # their mean distance from it
    season: float  # the sum of the steps that the day and week accounted for


class Prediction(Record):
    usual: float  # a forecast that the last few values have hardly moved
    next: float  # the best forecast
    scale: float  # its mean miss here and now
    volatility: float  # and that over its mean miss at all times
    by_speed: Annotated[Floats, len(SPEEDS)]
    positions: Annotated[Floats, 3]
    shapes: Annotated[Floats, 3]
    hour: int  # the bins of the noise
    height: int


@routine
def start(space: Workspace, forecast: Forecast, ring: Floats, n: int) -> None:
    """Begin from the first `n` values."""
    values = space.values[0, :n]
    unroll(ring, n, values)
    level = median(values)
    for k in range(n):
        values[k] = abs(values[k] - level)
    forecast.centre, forecast.n, forecast.age = level, _FRESH, _FRESH
    forecast.deviation = forecast.slow_miss = median(values)
    noise.start(forecast.noise, forecast.deviation)
    for speed in range(len(SPEEDS)):
        forecast.means[speed] = level
    for k in range(3):
        forecast.profiles[k].n_bins = N_BINS[min(k, WEEKLY)]
        forecast.profiles[k].level = level


@inlined
def is_rhythmic(forecast: Forecast) -> bool:
    return regression.explained(forecast.rhythms) > RHYTHMIC


@inlined
def season(forecast: Forecast, prediction: Prediction) -> float:
    """The rhythms' part in the value just learned. Without it the level must not seem to move.

    A day is slow, so its part starts from nothing and goes on by steps. A cycle is quick, and is
    found anew at any phase, so its part is centred.
    """
    cyclic = prediction.shapes[CYCLIC] - forecast.profiles[CYCLIC].mean
    weight = forecast.rhythms.weights[CYCLIC]
    return forecast.season + (0.0 if math.isnan(cyclic) else weight * cyclic)


@inlined
def position(clock: float, rhythm: int, interval: float) -> float:
    """Where a time lies among a profile's bins. A row stands for the interval that it opens."""
    turns = (clock + min(interval, PERIODS[rhythm] / N_BINS[rhythm]) / 2) / PERIODS[rhythm]
    return (turns - np.floor(turns)) * N_BINS[rhythm]


@inlined
def _moves(forecast: Forecast, prediction: Prediction, speed: int) -> regression.Three:
    """How far each profile stands from its own mean. The week's counts beyond the day's."""
    shapes, means = prediction.shapes, forecast.profile_means
    daily = 0.0 if math.isnan(shapes[DAILY]) else shapes[DAILY] - means[DAILY, speed]
    weekly = 0.0 if math.isnan(shapes[WEEKLY]) else shapes[WEEKLY] - means[WEEKLY, speed] - daily
    cyclic = 0.0 if math.isnan(shapes[CYCLIC]) else shapes[CYCLIC] - means[CYCLIC, speed]
    return daily, weekly, cyclic


@inlined
def _leads(prediction: Prediction) -> regression.Three:
    """How far each speed's forecast is ahead of the next slower one's."""
    by_speed = prediction.by_speed
    return by_speed[1] - by_speed[0], by_speed[2] - by_speed[1], by_speed[3] - by_speed[2]


@routine
def look_ahead(forecast: Forecast, cadence: Cadence, clock: float, prediction: Prediction) -> None:
    """Fill the prediction for a value at a local time. Learns nothing."""
    for rhythm in (DAILY, WEEKLY):
        prediction.positions[rhythm] = position(clock, rhythm, sampling.interval(cadence))
    prediction.positions[CYCLIC] = cycle_position(forecast, forecast.n)
    for k in range(3):
        prediction.shapes[k] = profile.shape_at(forecast.profiles[k], prediction.positions[k])
    for speed in range(len(SPEEDS)):
        moved = regression.predict(forecast.rhythms, _moves(forecast, prediction, speed))
        prediction.by_speed[speed] = forecast.means[speed] + moved
    slow, leads = prediction.by_speed[SLOWEST], _leads(prediction)
    prediction.usual = slow + forecast.speeds.alone * leads[0]
    prediction.next = slow + regression.predict(forecast.speeds, leads)

    prediction.hour = noise.hour_bin(clock)
    prediction.height = noise.level_bin(
        forecast.noise, prediction.usual - forecast.centre, forecast.deviation
    )
    mean, least = forecast.noise.mean, sampling.grain(cadence) / math.sqrt(2)
    prediction.scale = max(
        mean * noise.factor(forecast.noise, prediction.hour, prediction.height), least
    )
    prediction.volatility = prediction.scale / max(mean, least) if prediction.scale > 0 else 1.0


@inlined
def cycle_position(forecast: Forecast, n: int) -> float:
    if forecast.period == 0:
        return math.nan
    n_bins = forecast.profiles[CYCLIC].n_bins
    return profile.cycle_position(n - forecast.cycle_start, forecast.period, n_bins)


@routine
def learn(
    space: Workspace,
    forecast: Forecast,
    cadence: Cadence,
    prediction: Prediction,
    x: float,
    bounded: float,
) -> None:
    """Learn the value of a prediction. `bounded` is that value, clipped to the range of all."""
    least, rows_per_minute = sampling.step(cadence) / 2, sampling.rows_per_minute(cadence)
    reach, far = _REACH * max(prediction.scale, least), _REACH * max(forecast.slow_miss, least)
    low, high = (
        min(prediction.usual, prediction.next) - reach,
        max(prediction.usual, prediction.next) + reach,
    )
    tame, slow = clip(x, low, high), prediction.by_speed[SLOWEST]
    forecast.n += 1
    forecast.age += 1
    long, short = (
        min(forecast.n, _MEMORY * rows_per_minute),
        min(forecast.n, _MEMORY * rows_per_minute / 4),
    )

    _advance_season(forecast, prediction)
    if far > 0 and forecast.noise.mean > 0:
        moves, unit = _moves(forecast, prediction, SLOWEST), max(far, abs(x - slow)) / _REACH
        regression.learn(forecast.rhythms, moves, x - forecast.means[SLOWEST], unit, long)
        unit = max(forecast.noise.mean, least)
        regression.learn(forecast.speeds, _leads(prediction), tame - slow, unit, short)
    if forecast.n % _SOLVE_EVERY == 0:
        regression.solve(forecast.rhythms, _RIDGES[0] / min(forecast.n, _MEMORY / 16))
        regression.solve(forecast.speeds, _RIDGES[1] / min(forecast.n, _MEMORY / 8))
    miss, interval = min(abs(x - prediction.next), reach), sampling.interval(cadence)
    noise.learn(forecast.noise, prediction.hour, prediction.height, miss, forecast.n, interval)
    forecast.slow_miss = toward(forecast.slow_miss, abs(tame - slow), short)
    forecast.centre = toward(forecast.centre, tame, long)
    forecast.deviation = toward(forecast.deviation, abs(tame - forecast.centre), long)

    _advance_means(forecast, prediction, tame, rows_per_minute)
    for k in range(3):
        one, shape = forecast.profiles[k], prediction.shapes[k]
        if not math.isnan(prediction.positions[k]):
            # A bin's first visit has nothing to be checked against but the range of all values.
            first = clip(x, min(low, bounded), max(high, bounded))
            miss = first - one.level if math.isnan(shape) else x - one.level - shape
            profile.learn(space, one, prediction.positions[k], miss, max(reach, far))


@inlined
def coast(forecast: Forecast, prediction: Prediction) -> None:
    """Let a value go by unlearned. The rhythms move on, and the level stays."""
    forecast.n += 1
    _advance_season(forecast, prediction)
    forecast.means[_LATEST] = prediction.by_speed[_LATEST]
    for k in range(3):
        if not math.isnan(prediction.shapes[k]):
            forecast.profile_means[k, _LATEST] = prediction.shapes[k]


@inlined
def _advance_season(forecast: Forecast, prediction: Prediction) -> None:
    if is_rhythmic(forecast):
        daily, weekly, _ = _moves(forecast, prediction, _LATEST)
        forecast.season += regression.predict(forecast.rhythms, (daily, weekly, 0.0))


@inlined
def _advance_means(
    forecast: Forecast, prediction: Prediction, x: float, rows_per_minute: float
) -> None:
    """A profile that has no shape here is about to take it from the value."""
    for speed in range(len(SPEEDS)):
        rate = 1 / min(forecast.age, SPEEDS[speed] * (rows_per_minute if speed == SLOWEST else 1.0))
        forecast.means[speed] += rate * (x - forecast.means[speed])
        for k in range(3):
            shape = prediction.shapes[k]
            shape = x - forecast.profiles[k].level if math.isnan(shape) else shape
            forecast.profile_means[k, speed] += rate * (shape - forecast.profile_means[k, speed])


@inlined
def grow(forecast: Forecast, growth: float) -> None:
    """Carry the slow levels along with a trend, which the profiles would take for a rhythm."""
    forecast.centre += growth
    for k in range(3):
        forecast.profiles[k].level += growth


@inlined
def note_trend(forecast: Forecast, change: float) -> None:
    """The daily growth has changed by so much. A shape that was mostly that growth is dropped."""
    for rhythm in (DAILY, WEEKLY):
        one = forecast.profiles[rhythm]
        days = profile.share_seen(one) * PERIODS[rhythm] / DAY
        low, high = profile.extent(one)
        if low < high < low + 2 * abs(change) * days:
            profile.clear(one, forecast.means[_LATEST])
            for speed in range(len(SPEEDS)):
                forecast.profile_means[rhythm, speed] = 0.0


@routine
def rescale(forecast: Forecast, gain: float, shift: float, noise: float) -> None:
    """Map the levels and rhythms to a new normal, which is so many times as noisy."""
    forecast.centre = gain * forecast.centre + shift
    for k in range(3):
        profile.rescale(forecast.profiles[k], gain, shift)
    forecast.noise.mean *= noise
    forecast.slow_miss *= noise
    forecast.deviation *= noise


@routine
def restart(forecast: Forecast, prediction: Prediction, level: float) -> None:
    """Go on from a level, whatever the last values were."""
    forecast.age = _FRESH
    for speed in range(len(SPEEDS)):
        forecast.means[speed] = level
        for k in range(3):
            shape = prediction.shapes[k]
            shape = level - forecast.profiles[k].level if math.isnan(shape) else shape
            forecast.profile_means[k, speed] = shape
