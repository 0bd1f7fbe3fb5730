"""Following one stream for changes: finding each, dating it, and reporting it once.

Blocks find what is large beside the stream's own wandering. Ranks find what is small, and changes
of shape, but only where values are independent. A change that starts as the last one ends is the
same event, as a leak or the end of an outage is, and is reported again only if much worse.
"""

import math
from typing import NamedTuple

import numpy as np

from streamapt.detect.change import blocks, evidence
from streamapt.detect.change.blocks import AFTER, BEFORE, CELLS, LEVEL, SPREAD
from streamapt.detect.expect import pace
from streamapt.detect.numeric import clip, median, unroll
from streamapt.detect.workspace import Record, Workspace
from streamapt.model.compiler import inlined, routine
from streamapt.model.likelihood import Floats

RANKS = 2  # the trait after LEVEL and SPREAD: the distribution as a whole
TRAIL = 384  # how far back a start is sought value by value
SETTLING = 32  # values after one change within which the next is the same event
_LEAST_PAST = 16  # With fewer values before it, the stream was only getting started.
_MUCH_WORSE = 3.0
# A change of level is followed for this many times its age, by medians of this many values.
_PURSUIT, _FOLLOWED = 8, 32
# A step within this many values is an event of its own if it is this many times the last one.
_SUDDEN, _ITS_OWN = 20, 1.5
_LATEST = 5  # values that show its size
# Ranks that find this many more changes within memory than the budget allows are finding routine.
_TOO_MANY = 3.0
_FIRST_DAY = 288  # With more values than this, an unknown daily curve shows as wandering.

WATCH = np.dtype(
    [
        ("blocks", blocks.BLOCKS),
        ("evidence", evidence.EVIDENCE),
        ("levels", "<f8", TRAIL),  # the latest values, less their season
        ("by_ranks", "<f8"),  # faded count of the changes that ranks found
        ("nearness", "<f8"),  # to a change, which is found at 1
        ("found_at", "<i8"),  # the count of values when the last one was; 0 if none was
        ("trait", "<i8"),  # This and the rest describe its event.
        ("start", "<i8"),  # its first value
        ("regime", "<i8"),  # the first value after the event before
        ("before", "<f8"),  # the level, less the season
        ("after", "<f8"),
        ("severity", "<f8"),
        ("reports", "<i8"),
        ("reported", "<f8"),  # the difference in level at the last of those
    ]
)


class Sample(NamedTuple):
    """What is known of the latest value besides itself."""

    season: float
    loudness: float  # of the noise here and now, over its mean
    ordered: bool  # not a category's code
    rhythmic: bool
    least_change: float


@routine
def update(
    space: Workspace,
    watch: Record,
    beat: Record,
    ring: Floats,
    n: int,
    sample: Sample,
    run_length: float,
) -> bool:
    """Receive the last of `n` values in a ring, and say whether there is a change to report."""
    x, run_length = ring[(n - 1) % len(ring)], run_length * pace.haste(beat)
    watch.levels[(n - 1) % TRAIL] = x - sample.season
    by_ranks = _by_ranks(space, watch, beat, ring, n, sample.rhythmic, run_length)
    if sample.ordered:
        blocks.keep_calendar(space, watch.blocks, beat)
        step = abs(x - ring[max(n - 2, 0) % len(ring)])
        level = x - sample.season
        blocks.update(space, watch.blocks, beat, level, step, sample.loudness, run_length)
    by_blocks, k, trait = _clearest(watch, n)
    watch.nearness = max(by_ranks, min(by_blocks, 2.0) ** 2)

    if by_blocks >= 1:
        scale = watch.blocks.scales[k]
        age = _age(space, watch, beat, ring, n, k, trait)
        if age < 2 * CELLS[k]:  # It is already over.
            scale.share[trait] = watch.nearness = 0.0
            return False
        before, after = scale.before[LEVEL], scale.after[LEVEL]
        if age <= TRAIL:
            after = _level(space, watch, n, age)
        severity = blocks.severity(scale, trait)
        # A leak has no start of its own: it may have been going on in all the cells compared.
        earliest = n - ((BEFORE + AFTER) * CELLS[k] if trait == LEVEL else age)
    elif by_ranks >= 1:
        age, trait = evidence.age(space, watch.evidence), RANKS
        if n - age - watch.evidence.start < _LEAST_PAST:
            evidence.restart(watch.evidence, n - age)
            watch.nearness = 0.0
            return False
        recent = min(age, TRAIL - SETTLING)
        before = _level(space, watch, n - recent, min(SETTLING, n - recent))
        after, usual = _level(space, watch, n, recent), watch.blocks.scales[0].usual[LEVEL]
        severity, earliest = abs(after - before) / usual if usual > 0 else 1.0, n - age
    elif _has_grown(space, watch, n):
        trait, age, earliest, severity = LEVEL, n - watch.found_at, watch.start, watch.severity
        before, after = watch.before, _level(space, watch, n, _FOLLOWED)
        severity *= abs((after - before) / (watch.after - before))
    else:
        return False

    evidence.restart(watch.evidence, n - age)
    leap = abs(_level(space, watch, n, min(age, _LATEST)) - before)
    sudden = watch.reports and age <= _SUDDEN and leap > _ITS_OWN * watch.reported
    goes_on = _goes_on(watch, earliest, after - before if trait == LEVEL else 0.0)
    if not goes_on or (sudden and severity > _ITS_OWN):
        watch.regime, watch.start, watch.before = watch.start, n - age, before
        watch.reports = 0
    if trait == LEVEL and abs(after - watch.before) > abs(after - before) > 0:
        severity *= abs((after - watch.before) / (after - before))  # It is all one move.
    watch.found_at, watch.trait, watch.after = n, trait, after
    watch.severity = clip(severity, 1.0, 1e9)
    return _is_news(watch, sample)


@routine
def _by_ranks(
    space: Workspace,
    watch: Record,
    beat: Record,
    ring: Floats,
    n: int,
    rhythmic: bool,
    run_length: float,
) -> float:
    """The evidence of ranks, or 0 where it may be finding a rhythm or a routine."""
    if rhythmic:
        evidence.restart(watch.evidence, n)
    share = 0.0 if rhythmic else evidence.update(space, watch.evidence, ring, n, run_length)
    if beat.interval == 0:
        return share
    memory = pace.MEMORY * pace.haste(beat)
    watch.by_ranks += (share >= 1) - watch.by_ranks / memory
    first_day = n < min(pace.DAY / beat.interval, _FIRST_DAY)
    if not (first_day or watch.by_ranks > _TOO_MANY + 1 + memory / run_length):
        return share
    if share >= 1:
        evidence.restart(watch.evidence, n - evidence.age(space, watch.evidence))
    return 0.0


@inlined
def _has_grown(space: Workspace, watch: Record, n: int) -> bool:
    """Whether the last change of level has gone on. Blocks soon take a leak for wandering."""
    if n % _FOLLOWED or not watch.reports or watch.trait != LEVEL or watch.found_at < _FIRST_DAY:
        return False
    if n - watch.start > _PURSUIT * (watch.found_at - watch.start):
        return False
    now, then = _level(space, watch, n, _FOLLOWED) - watch.before, watch.after - watch.before
    return then != 0 and abs(now) > _MUCH_WORSE * max(watch.reported, abs(then))


@inlined
def _goes_on(watch: Record, earliest: int, move: float) -> bool:
    """Whether a change continues the last event. A leak may pause for as long as it has lasted."""
    leaks = watch.reports > 1 and move * (watch.after - watch.before) > 0
    pause = watch.found_at - watch.start if leaks else SETTLING
    return watch.found_at > 0 and earliest <= watch.found_at + pause


@inlined
def _is_news(watch: Record, sample: Sample) -> bool:
    moved = abs(watch.after - watch.before)
    if watch.trait == LEVEL and moved < sample.least_change:
        return False
    if watch.reports and not (watch.trait == LEVEL and moved > _MUCH_WORSE * watch.reported):
        return False
    watch.reports, watch.reported = watch.reports + 1, moved
    return True


@inlined
def _clearest(watch: Record, n: int) -> tuple[float, int, int]:
    """The largest share, its scale and its trait, among blocks that follow the last change."""
    best = 0.0, 0, LEVEL
    for k in range(len(CELLS)):
        end = n - watch.blocks.n % CELLS[k]
        if watch.found_at and end - (BEFORE + AFTER) * CELLS[k] < watch.found_at:
            break
        for trait in (LEVEL, SPREAD):
            if watch.blocks.scales[k].share[trait] > best[0]:
                best = watch.blocks.scales[k].share[trait], k, trait
    return best


@routine
def _level(space: Workspace, watch: Record, end: int, length: int) -> float:
    levels = space.values[0, :length]
    unroll(watch.levels[:], end, levels)
    return median(levels)


@routine
def _age(
    space: Workspace, watch: Record, beat: Record, ring: Floats, n: int, k: int, trait: int
) -> int:
    """How many of the latest values follow the change: as many as lean most to its side."""
    scale, length = watch.blocks.scales[k], (AFTER + 2) * CELLS[k]
    if length > TRAIL:
        return AFTER * CELLS[k]
    before, after = scale.before[trait], scale.after[trait]
    total, best, age = 0.0, -math.inf, 1
    for back in range(1, min(length, n - 1) + 1):
        x = watch.levels[(n - back) % TRAIL]
        if trait == SPREAD:
            step = ring[(n - back) % len(ring)] - ring[(n - back - 1) % len(ring)]
            x = blocks.log_spread(beat, abs(step))
        total += clip((x - before) / (after - before), 0.0, 1.0) - 0.5
        if total > best:
            best, age = total, back
    return age
