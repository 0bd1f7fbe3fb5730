"""A forecast's cycle: the rhythm that no calendar gives, and that is sought in the values."""

import math

from streamapt.detect.expect import period, profile, sampling
from streamapt.detect.expect.forecast import (
    CYCLIC,
    SLOWEST,
    SPEEDS,
    Forecast,
    Prediction,
    cycle_position,
)
from streamapt.detect.expect.sampling import Cadence
from streamapt.detect.numeric import clip, standardise, toward
from streamapt.detect.workspace import Workspace
from streamapt.durations import DAY
from streamapt.jit import routine
from streamapt.model.likelihood import Floats

_OFF_PHASE = 0.02  # the share of a cycle by which its edges may come early or late


@routine
def seek(
    space: Workspace, forecast: Forecast, cadence: Cadence, values: Floats, low: float, high: float
) -> None:
    """Look for a cycle in the latest values, which are clipped to a range and overwritten."""
    centred, cycle = space.values[1, : len(values)], forecast.profiles[CYCLIC]
    if forecast.period > 0:  # What has come in each cycle is no outlier.
        least, most = profile.extent(cycle)
        low, high = min(low, cycle.level + least), max(high, cycle.level + most)
    for k in range(len(values)):
        centred[k] = values[k] = clip(values[k], low, high)
    standardise(centred, low, high)
    day, work = DAY / cadence.interval, space.values[1, len(values) :]
    forecast.period = period.find_period(centred, day, work)
    if forecast.period == 0:
        return
    forecast.cycle_start = forecast.n - len(values)
    profile.start_cycle(cycle, forecast.period, forecast.centre, values)
    for k in range(len(values)):
        shape = profile.shape_at(cycle, cycle_position(forecast, forecast.cycle_start + k))
        for speed in range(len(SPEEDS)):
            memory = min(
                k + 1,
                SPEEDS[speed] * (sampling.rows_per_minute(cadence) if speed == SLOWEST else 1.0),
            )
            mean = forecast.profile_means[CYCLIC, speed]
            forecast.profile_means[CYCLIC, speed] = toward(mean, shape, memory)


@routine
def leeway(forecast: Forecast, cadence: Cadence, prediction: Prediction) -> tuple[float, float]:
    """How much lower and higher the cycle is a little earlier or later. Days are punctual."""
    cycle, here, low, high = forecast.profiles[CYCLIC], prediction.shapes[CYCLIC], 0.0, 0.0
    if not math.isnan(here) and forecast.period * sampling.interval(cadence) % DAY:
        slack, at = int(_OFF_PHASE * cycle.n_bins), int(prediction.positions[CYCLIC])
        for near in range(at - slack, at + slack + 1):
            shape = cycle.shape[near % cycle.n_bins]
            low, high = min(low, shape - here), max(high, shape - here)
    weight = clip(forecast.rhythms.weights[CYCLIC], 0.0, 1.0)
    return weight * low, weight * high
