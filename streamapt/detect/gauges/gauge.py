"""One quantity's memory, and how large and how rare a new size of it is.

A size is *large* by its ratio to a yardstick: the 99th percentile, or what recurs at this time if
that is more. It is *rare* by the chance that the tail of the sizes gives it.
"""

from streamapt.detect.expect import sampling
from streamapt.detect.expect.sampling import Cadence
from streamapt.detect.gauges import seasonal, sizes
from streamapt.detect.gauges.seasonal import ZERO, Seasonal
from streamapt.detect.gauges.sizes import Sizes
from streamapt.detect.record import Record
from streamapt.detect.workspace import Workspace
from streamapt.durations import HOUR
from streamapt.jit import inlined, routine

NOTHING, PEAK, ALL = range(3)  # how much of a size is learned
# A departure's first sizes are learned, so that a heavy tail is, and an outage teaches what a spike
# does. For a while longer its peaks are noted, so that a job is seen to recur.
_TAUGHT_ROWS, _NOTED = 2, 2 * HOUR
_MOST_BETWEEN_REVIEWS = 512
_ABOUT = 1.3  # A job may be this many times its usual size.
_WILDEST = 5.0  # No size is learned as more than this many times the 99th percentile.


class Gauge(Record):
    sizes: Sizes
    seasonal: Seasonal
    slot: int  # the half hour last learned
    recurring: float  # the size that recurs in it, by the calendar
    hourly: float  # the size that recurs by the hour
    hourly_share: float  # of the hours that reach it
    n: int  # sizes offered
    reviewed_at: int


class Measure(Record):
    slot: int
    extreme: float  # the 99th percentile, or the least size that matters
    recurring: float  # as in `Gauge`
    size: float
    ratio: float
    chance: float


@inlined
def _size_of(gauge: Gauge, peak: int) -> float:
    return sizes.size_at(gauge.sizes, peak - ZERO + 0.5) if peak > 0 else 0.0


@inlined
def look_up(gauge: Gauge, slot: int, least: float, measure: Measure) -> None:
    """Say what is usual in a half hour, before its size is known."""
    measure.slot, measure.extreme = slot, max(gauge.sizes.extreme, least)
    measure.recurring = gauge.recurring
    if slot != gauge.slot:
        measure.recurring = _size_of(gauge, seasonal.by_calendar(gauge.seasonal, slot))


@inlined
def is_daily_job(gauge: Gauge, measure: Measure) -> bool:
    """Whether a size is about that of the peak which recurs at this time of day or week."""
    is_alike = measure.recurring / _ABOUT < measure.size < _ABOUT * measure.recurring
    return is_alike and measure.recurring > _ABOUT**2 * gauge.hourly


@inlined
def at_interval(gauge: Gauge, slot: int, start: int, previous: int) -> float:
    """The most that a job may have in a half hour, if one runs at the interval of two starts."""
    return _ABOUT * _size_of(gauge, seasonal.by_interval(gauge.seasonal, slot, start, previous))


@inlined
def usual(measure: Measure) -> float:
    return max(measure.extreme, measure.recurring)


@inlined
def take(gauge: Gauge, cadence: Cadence, size: float, measure: Measure) -> None:
    """Complete a measure that has been looked up. Learns nothing."""
    measure.size, measure.chance = size, 1.0
    measure.ratio = sizes.ratio(size, max(usual(measure), gauge.hourly))
    # A fast stream's budget lies far out in the tail, where its hourly peaks know better.
    if size > gauge.hourly > measure.extreme and sampling.rows_per_minute(cadence) > 1:
        by_row = gauge.hourly_share * sampling.interval(cadence) / HOUR
        measure.chance = by_row * sizes.rarer(gauge.sizes, sizes.ratio(size, gauge.hourly))
    elif size > measure.extreme:
        measure.chance = sizes.chance(gauge.sizes, sizes.ratio(size, measure.extreme))


@inlined
def lesson(rows: int, age: float) -> int:
    """How much is learned of a value that is away, in a departure of so many rows and seconds."""
    return ALL if rows <= _TAUGHT_ROWS else PEAK if age < _NOTED else NOTHING


@inlined
def learn(gauge: Gauge, measure: Measure, negligible: float, lesson: int) -> None:
    """A size that is `negligible` counts as none, lest a tail be fitted to rounding."""
    gauge.slot, gauge.recurring, gauge.n = measure.slot, measure.recurring, gauge.n + 1
    size = measure.size if measure.size >= negligible else 0.0
    grade = sizes.grade(gauge.sizes, size) if size > 0 else 0.0
    if lesson != NOTHING:
        seasonal.note(gauge.seasonal, measure.slot, seasonal.peak_of(grade) * (size > 0))
    if lesson == ALL and size > _WILDEST * measure.extreme > 0:
        sizes.add(gauge.sizes, _WILDEST * measure.extreme)
    elif lesson == ALL:
        sizes.add_graded(gauge.sizes, size, grade)


@routine
def review(space: Workspace, gauge: Gauge, cadence: Cadence) -> None:
    """Read the tail anew, if enough has been learned since the last time."""
    fresh = gauge.n - gauge.reviewed_at
    if fresh >= min(gauge.n // 16, _MOST_BETWEEN_REVIEWS):
        gauge.reviewed_at = gauge.n
        sizes.read_tail(space, gauge.sizes, sampling.kept_of_sizes(cadence, fresh))
        peak, gauge.hourly_share = seasonal.by_hour(space, gauge.seasonal, gauge.slot)
        gauge.hourly = _size_of(gauge, peak)


@inlined
def rescale(gauge: Gauge, gain: float) -> None:
    """Take every size so far to have been so many times as large."""
    sizes.rescale(gauge.sizes, gain)
    gauge.hourly, gauge.recurring = gain * gauge.hourly, gain * gauge.recurring
