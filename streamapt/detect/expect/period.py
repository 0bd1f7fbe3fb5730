"""Finding the period of a cycle from the values alone."""

from streamapt.detect.expect.profile import BINS, cycle_bins, cycle_position
from streamapt.detect.numeric import place
from streamapt.jit import routine
from streamapt.model.likelihood import Floats

LONGEST_SEARCH = 2048  # values; the work grows with the square
_LEAST_CYCLES = 3
# A cycle shows as a correlation that dips and then rises by at least this much, to at least this.
_LEAST_RISE = 0.4
# Multiples of the period correlate as well, so a longer lag must beat a shorter by this factor.
_BETTER_BY = 1.1
# The lag is refined twice in this many steps to each side, first over this share of it or a point.
_STEPS = 12
_REACH = 0.03
_SAME = 0.02


@routine
def find_period(values: Floats, known: float, work: Floats) -> float:
    """The period in points of values with mean zero, or 0 if they show none but the `known`."""
    correlation = work[: len(values) // _LEAST_CYCLES]
    _autocorrelate(values, correlation)
    lag = _best_lag(correlation)
    if lag == 0 or abs(lag / known - 1) < _SAME:
        return 0.0
    period, reach = float(lag), max(1.0, _REACH * lag)
    best = _explained(values, period, cycle_bins(lag), work)
    for _ in range(2):
        middle, step = period, reach / _STEPS
        for k in range(-_STEPS + 1, _STEPS):
            explained = _explained(values, middle + k * step, cycle_bins(lag), work)
            if explained > best:
                period, best = middle + k * step, explained
        reach = step
    # Most cycles are a whole number of values, so keep to one unless the values can tell.
    whole = float(round(period))
    return whole if abs(period - whole) * len(values) / period < 1 else period


@routine
def _autocorrelate(values: Floats, out: Floats) -> None:
    for lag in range(len(out)):
        out[lag] = 0.0
    for k in range(len(values)):
        x, later = values[k], values[k:]
        for lag in range(min(len(out), len(later))):
            out[lag] += x * later[lag]
    variance = out[0] / len(values)
    for lag in range(len(out)):
        out[lag] = out[lag] / (len(values) - lag) / variance if variance > 0 else 0.0


@routine
def _best_lag(correlation: Floats) -> int:
    """The top of the first hill of correlation that no later one clearly beats."""
    best, lowest = 0, 1.0
    for lag in range(1, len(correlation) - 1):
        height = correlation[lag]
        lowest = min(lowest, height)
        if height - max(lowest, 0.0) < _LEAST_RISE or height < correlation[lag + 1]:
            continue
        same_hill = lag < 1.25 * best
        if best == 0 or height > correlation[best] * (1.0 if same_hill else _BETTER_BY):
            best = lag
    return best


@routine
def _explained(values: Floats, period: float, n_bins: int, work: Floats) -> float:
    """The sum of squares that a profile with this period accounts for."""
    total, count = work[:BINS], work[BINS : 2 * BINS]
    for at in range(n_bins):
        total[at] = count[at] = 0.0
    for k in range(len(values)):
        at = place(cycle_position(k, period, n_bins), n_bins)
        total[at] += values[k]
        count[at] += 1
    explained = 0.0
    for at in range(n_bins):
        explained += total[at] ** 2 / max(count[at], 1.0)
    return explained
