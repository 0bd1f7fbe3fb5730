"""Changes of level and of spread, judged against how this stream usually wanders.

Values are summed up in cells of several lengths. At each length, the last four cells
are compared with the median of the eight before. The same difference, over the stream's long
memory, has a tree that says how large it usually gets. A change must be large by that, rare
enough for the budget, and larger than most days' largest, which covers jobs and sawtooths.
"""

import math
from typing import Annotated

from streamapt.detect.expect import sampling
from streamapt.detect.expect.sampling import Cadence
from streamapt.detect.gauges import sizes
from streamapt.detect.numeric import clip, median_of_few, select, sort_few, unroll
from streamapt.detect.record import Record, Records
from streamapt.detect.workspace import SMOOTH, Workspace
from streamapt.durations import DAY
from streamapt.jit import inlined, routine
from streamapt.model.likelihood import Floats

LEVEL, SPREAD = range(2)
CELLS = (4, 8, 16, 32, 64, 256, 1024, 4096)  # the values in a cell at each scale
_SPARSER = tuple(math.log10(cell / CELLS[0]) for cell in CELLS)  # decades fewer comparisons
BEFORE, AFTER = 8, 4  # cells
_TAIL = 0.2
_FIRST_FIT, _MOST_BETWEEN_FITS = 12, 128  # differences
_LEAST_MEMORY = 200.0  # differences
# How many 98th percentiles a level must move at each scale. Brief bumps are common, and a long
# scale has had few comparisons to learn from.
_LARGE_LEVELS = (2.5, 1.55, 1.5, 1.55, 1.65, 1.8, 1.8, 1.8)
_LARGE_SPREAD = 1.75
_LEAST_SLOPE = 0.25
# How many powers of ten rarer than that percentile a level and a spread must be, at a run
# length of `_RUN_LENGTH` and the shortest scale. A young tree's doubt adds some over its support.
_DECADES, _RUN_LENGTH, _DOUBT = (0.4, 1.02), 10_000.0, 6.0
# No smaller differences count: in level this many typical steps or grains, and this in log spread.
_LEAST_STEPS, _LEAST_GRAINS, _LEAST_SPREAD = 0.5, 2.0, 0.25
# Nor does a level that the present noise could give: this many mean steps, over the root of the
# values in a cell. That is nearly four standard errors, if the values are independent. Its square
# grows by this share for each power of ten in a longer run length, as a normal tail asks.
_STANDARD_ERRORS, _PER_DECADE = 2.5, 0.32
_STILL = 0.1  # of a typical step: the spread of a cell that did not move
_HUSH = 0.5  # The level wanders more when the noise is loud, by this power of the volatility.
_DAYS, _MARGIN = 15, 1.35  # days whose peaks are kept, and by how much they must be passed
_JOB = 5.0  # 98th percentiles


class Scale(Record):
    cells: Annotated[Floats, 2, BEFORE + AFTER]  # [trait], a ring
    n: int  # cells closed
    open: Annotated[Floats, 2]  # the mean of the shorter cells in the next one
    sizes: Annotated[Records[sizes.Sizes], 2]
    next_fit: int
    fitted_at: int
    peaks: Annotated[Floats, 2, _DAYS]
    daily: Annotated[Floats, 2]  # the peak of most days, or of this day of the week
    before: Annotated[Floats, 2]  # the latest medians
    after: Annotated[Floats, 2]
    size: Annotated[Floats, 2]  # of their difference
    usual: Annotated[Floats, 2]  # its 98th percentile
    share: Annotated[Floats, 2]  # the size as a share of what a change takes


class Blocks(Record):
    scales: Annotated[Records[Scale], len(CELLS)]
    n: int  # values received
    values: Annotated[Floats, CELLS[0]]  # of the open cell
    step: float  # and their mean step
    day: float  # the one whose peaks are being noted
    n_days: int


@inlined
def log_spread(cadence: Cadence, step: float) -> float:
    return math.log(max(step + _STILL * sampling.step(cadence), 1e-300))


@routine
def update(
    space: Workspace,
    blocks: Blocks,
    cadence: Cadence,
    x: float,
    step: float,
    volatility: float,
    run_length: float,
) -> None:
    """Receive a value and its step, and compare anew at each scale where a cell closes."""
    blocks.values[blocks.n % CELLS[0]] = x
    blocks.step += step / volatility / CELLS[0]
    blocks.n += 1
    if blocks.n % CELLS[0]:
        return
    cell = median_of_few(blocks.values[:]), blocks.step
    blocks.step = 0.0
    for k in range(len(CELLS)):
        scale = blocks.scales[k]
        if k > 0:
            for trait in range(2):
                scale.open[trait] += cell[trait] / (CELLS[k] // CELLS[k - 1])
            if blocks.n % CELLS[k]:
                return
            cell = scale.open[LEVEL], scale.open[SPREAD]
        for trait in range(2):
            scale.cells[trait, scale.n % (BEFORE + AFTER)], scale.open[trait] = cell[trait], 0.0
        scale.n += 1
        if scale.n >= 2 * AFTER:
            _measure(space, scale, cadence, volatility, blocks.n_days)
            _judge(scale, blocks.scales[max(k - 1, 0)], k, cadence, volatility, run_length)
            _refit_if_due(space, scale, cadence, CELLS[k])


@routine
def _measure(space: Workspace, scale: Scale, cadence: Cadence, volatility: float, day: int) -> None:
    cells = space.values[0, : min(scale.n, BEFORE + AFTER)]
    for trait in range(2):
        unroll(scale.cells[trait], scale.n, cells)
        before = median_of_few(cells[:-AFTER])
        # Of the two middle cells the nearer counts, so that three of the four must have moved.
        sort_few(cells[-AFTER:])
        low, high = cells[-AFTER // 2 - 1], cells[-AFTER // 2]
        after = clip(before, low, high)
        if trait == SPREAD:
            before, after = log_spread(cadence, before), log_spread(cadence, after)
        size = abs(after - before) / (volatility**_HUSH if trait == LEVEL else 1.0)
        scale.before[trait], scale.after[trait], scale.size[trait] = before, after, size
        sizes.add(scale.sizes[trait], size)
        # A job that fills two cells today may fill three tomorrow.
        half = max(high - before, before - low) / volatility**_HUSH if trait == LEVEL else 0.0
        peak = half if half > _JOB * scale.usual[trait] else size
        scale.peaks[trait, day % _DAYS] = max(scale.peaks[trait, day % _DAYS], peak)


@routine
def _judge(
    scale: Scale, shorter: Scale, k: int, cadence: Cadence, volatility: float, run_length: float
) -> None:
    """Neighbouring comparisons share most cells, so the bar rises at half the budget's pace.

    While they are few, the stream is taken to wander as far as it does at the `shorter` scale.
    """
    step = math.exp(max(scale.before[SPREAD], scale.after[SPREAD])) * volatility ** (1 - _HUSH)
    longer = math.log10(run_length / _RUN_LENGTH)
    by_noise = _STANDARD_ERRORS * step * math.sqrt((1 + _PER_DECADE * max(longer, 0.0)) / CELLS[k])
    for trait in range(2):
        seen = scale.sizes[trait]
        doubt = _DOUBT / max(seen.support, 1.0)
        extreme = max(seen.extreme, shorter.sizes[trait].extreme * min(doubt / 2, 1.0))
        if trait == LEVEL:
            usual = max(
                extreme,
                _LEAST_STEPS * sampling.step(cadence),
                _LEAST_GRAINS * sampling.grain(cadence),
            )
            large = max(_LARGE_LEVELS[k] * usual, by_noise)
        else:
            usual = max(extreme, _LEAST_SPREAD)
            large = _LARGE_SPREAD * usual
        decades = _DECADES[trait] + (longer - _SPARSER[k]) / 2
        rare = extreme * math.exp(max(seen.slope, _LEAST_SLOPE) * (decades + doubt))
        bar, size = max(large, rare, _MARGIN * scale.daily[trait]), scale.size[trait]
        scale.usual[trait] = usual
        scale.share[trait] = size / bar if scale.fitted_at and size > 0 else 0.0


@inlined
def severity(scale: Scale, trait: int) -> float:
    """The latest difference in 98th percentiles, and less while that is in doubt."""
    trust = min(_TAIL * (scale.n - 2 * AFTER + 1) / _DOUBT, 1.0)
    return scale.size[trait] / scale.usual[trait] * trust**2


@inlined
def _refit_if_due(space: Workspace, scale: Scale, cadence: Cadence, length: int) -> None:
    if scale.n >= max(scale.next_fit, 2 * AFTER + _FIRST_FIT - 1):
        fresh = scale.n - scale.fitted_at
        kept = max(
            sampling.kept_of_sizes(cadence, fresh * length), math.exp(-fresh / _LEAST_MEMORY)
        )
        for trait in range(2):
            sizes.refit(space, scale.sizes[trait], _TAIL, SMOOTH, kept)
        scale.fitted_at = scale.n
        scale.next_fit = scale.n + clip(scale.n // 8, 2, _MOST_BETWEEN_FITS)


@routine
def keep_calendar(space: Workspace, blocks: Blocks, cadence: Cadence) -> None:
    """Close the day's peaks once a day's worth of values has come."""
    blocks.day += sampling.interval(cadence) / DAY
    if blocks.day < 1:
        return
    blocks.day, blocks.n_days = min(blocks.day - 1, 0.5), blocks.n_days + 1
    today, week = blocks.n_days, space.values[0, : clip(blocks.n_days, 2, 7)]
    for k in range(len(CELLS)):
        for trait in range(2):
            peaks = blocks.scales[k].peaks[trait]
            peaks[today % _DAYS] = 0.0
            unroll(peaks, today, week)
            weekly = min(peaks[(today - 7) % _DAYS], peaks[(today - 14) % _DAYS])
            blocks.scales[k].daily[trait] = max(select(week, (len(week) - 1) // 2), weekly)


@routine
def rescale(blocks: Blocks, gain: float) -> None:
    """Take the level's past wandering to have been so many times as large."""
    for k in range(len(CELLS)):
        sizes.rescale(blocks.scales[k].sizes[LEVEL], gain)


@routine
def fade(blocks: Blocks, kept: float) -> None:
    for k in range(len(CELLS)):
        for trait in range(2):
            sizes.fade(blocks.scales[k].sizes[trait], kept)
