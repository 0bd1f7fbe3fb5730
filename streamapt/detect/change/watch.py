"""Following one stream for changes: finding each, and dating it.

Blocks find what is large beside the stream's own wandering. Ranks find what is small, and changes
of shape, but only where values are independent. Blocks soon take a leak for wandering, so a level
that has changed is also followed for a while.
"""

import math
from typing import Annotated, NamedTuple

from streamapt.detect.change import blocks, event, evidence
from streamapt.detect.change.blocks import AFTER, BEFORE, CELLS, LEVEL, SPREAD
from streamapt.detect.change.event import MUCH_WORSE, SETTLING, Change
from streamapt.detect.expect import sampling
from streamapt.detect.expect.sampling import Cadence
from streamapt.detect.numeric import clip, median, rounded, unroll
from streamapt.detect.record import Record
from streamapt.detect.workspace import Workspace
from streamapt.durations import DAY
from streamapt.jit import inlined, routine
from streamapt.model.likelihood import Floats

RANKS = 2  # the trait after LEVEL and SPREAD: the distribution as a whole
TRAIL = 384  # how far back a start is sought value by value
_PRECISION = 1 / 64  # of a grain: how exactly those levels are kept
_LEAST_PAST = 16  # With fewer values before it, the stream was only getting started.
# A change of level is followed for this many times its age, by medians of this many values.
_PURSUIT, _FOLLOWED = 8, 32
_LATEST = 5  # values that show the present level
# Ranks that find this many more changes within memory than the budget allows are finding routine.
_TOO_MANY = 3.0
# Blocks misjudge the tails of a stream that takes few values. So where ranks keep the budget
# exactly, they must have this share of the evidence that a change takes.
_BORNE_OUT = 0.8
_FIRST_DAY = 288  # With more values than this, an unknown daily curve shows as wandering.
_NO_CHANGE = Change(LEVEL, 0, 0, 0.0, 0.0, 0.0, 0.0)


class Watch(Record):
    blocks: blocks.Blocks
    evidence: evidence.Evidence
    levels: Annotated[Floats, TRAIL]  # the latest values, less their season
    by_ranks: float  # faded count of the changes that ranks found
    nearness: float  # to a change, which is found at 1
    event: event.Event


class Sample(NamedTuple):
    """What is known of the latest value besides itself."""

    season: float
    volatility: float  # of the noise here and now, over its mean
    ordered: bool  # not a category's code
    rhythmic: bool
    least_change: float  # of level, that is wanted
    least_size: float  # of any change, for it to matter among the other features


@routine
def update(
    space: Workspace,
    watch: Watch,
    cadence: Cadence,
    ring: Floats,
    n: int,
    sample: Sample,
    run_length: float,
) -> bool:
    """Receive the last of `n` values in a ring, and say whether there is a change to report."""
    x, run_length = ring[(n - 1) % len(ring)], run_length * sampling.rows_per_minute(cadence)
    watch.levels[(n - 1) % TRAIL] = rounded(x - sample.season, _PRECISION * sampling.grain(cadence))
    by_ranks = _by_ranks(space, watch, cadence, ring, n, sample.rhythmic, run_length)
    if sample.ordered:
        blocks.keep_calendar(space, watch.blocks, cadence)
        step = abs(x - ring[max(n - 2, 0) % len(ring)])
        level = x - sample.season
        blocks.update(space, watch.blocks, cadence, level, step, sample.volatility, run_length)
    by_blocks, k, trait = _clearest(watch, n)
    if 0 < by_ranks < _BORNE_OUT and evidence.is_exact(watch.evidence):
        by_blocks = min(by_blocks, by_ranks)
    watch.nearness = max(by_ranks, min(by_blocks, 2.0) ** 2)

    if by_blocks >= 1:
        change = _of_blocks(space, watch, cadence, ring, n, k, trait)
    elif by_ranks >= 1:
        change = _of_ranks(space, watch, n)
    else:
        change = _of_growth(space, watch, n)
    if change.age == 0:
        watch.nearness *= watch.nearness < 1  # What was found has been dismissed.
        return False
    evidence.restart(watch.evidence, n - change.age)
    latest = _level(space, watch, n, min(change.age, _LATEST))
    return event.note(watch.event, change, n, latest, sample.least_change, sample.least_size)


@inlined
def prolong(watch: Watch, since: int, n: int) -> None:
    """Have a change that was reported after value number `since` go on until number `n`."""
    if watch.event.reports and watch.event.found_at > since:
        close_event(watch, n)


@inlined
def close_event(watch: Watch, n: int) -> None:
    """Compare no later value with those before number `n`."""
    watch.event.found_at = n
    evidence.restart(watch.evidence, n)


@inlined
def skip(watch: Watch, n: int, level: float) -> None:
    """Let the `n`th value go by, and rank no later one against it."""
    watch.levels[(n - 1) % TRAIL], watch.nearness = level, 0.0
    evidence.restart(watch.evidence, n)


@routine
def _of_blocks(
    space: Workspace, watch: Watch, cadence: Cadence, ring: Floats, n: int, k: int, trait: int
) -> Change:
    scale, age = watch.blocks.scales[k], _age(space, watch, cadence, ring, n, k, trait)
    if age < 2 * CELLS[k]:  # It is already over.
        scale.share[trait] = 0.0
        return _NO_CHANGE
    after = _level(space, watch, n, age) if age <= TRAIL else scale.after[LEVEL]
    # A leak has no start of its own: it may have been going on in all the cells compared.
    earliest = n - ((BEFORE + AFTER) * CELLS[k] if trait == LEVEL else age)
    before, size = scale.before[LEVEL], abs(after - scale.before[LEVEL])
    if trait == SPREAD:
        size = 2 * abs(math.exp(scale.after[SPREAD]) - math.exp(scale.before[SPREAD]))
    return Change(trait, age, earliest, before, after, blocks.severity(scale, trait), size)


@routine
def _of_ranks(space: Workspace, watch: Watch, n: int) -> Change:
    age = evidence.age(space, watch.evidence)
    if n - age - watch.evidence.start < _LEAST_PAST:
        evidence.restart(watch.evidence, n - age)
        return _NO_CHANGE
    recent = min(age, TRAIL - SETTLING)
    before = _level(space, watch, n - recent, min(SETTLING, n - recent))
    after, usual = _level(space, watch, n, recent), watch.blocks.scales[0].usual[LEVEL]
    severity = abs(after - before) / usual if usual > 0 else 1.0
    return Change(RANKS, age, n - age, before, after, severity, abs(after - before))


@inlined
def _of_growth(space: Workspace, watch: Watch, n: int) -> Change:
    """The last change of level, if it has gone on to be much worse."""
    last = watch.event
    if n % _FOLLOWED or not last.reports or last.trait != LEVEL or last.found_at < _FIRST_DAY:
        return _NO_CHANGE
    if n - last.start > _PURSUIT * (last.found_at - last.start):
        return _NO_CHANGE
    after = _level(space, watch, n, _FOLLOWED)
    now, then = abs(after - last.before), abs(last.after - last.before)
    if then == 0 or not now > MUCH_WORSE * max(last.reported, then):
        return _NO_CHANGE
    severity = last.severity * (now / then)
    return Change(LEVEL, n - last.found_at, last.start, last.before, after, severity, now)


@routine
def _by_ranks(
    space: Workspace,
    watch: Watch,
    cadence: Cadence,
    ring: Floats,
    n: int,
    rhythmic: bool,
    run_length: float,
) -> float:
    """The evidence of ranks, or 0 where it may be finding a rhythm or a routine."""
    if rhythmic:
        evidence.restart(watch.evidence, n)
    share = 0.0 if rhythmic else evidence.update(space, watch.evidence, ring, n, run_length)
    if cadence.interval == 0:
        return share
    memory = sampling.memory(cadence)
    watch.by_ranks += (share >= 1) - watch.by_ranks / memory
    first_day = n < min(DAY / cadence.interval, _FIRST_DAY)
    if not (first_day or watch.by_ranks > _TOO_MANY + 1 + memory / run_length):
        return share
    if share >= 1:
        evidence.restart(watch.evidence, n - evidence.age(space, watch.evidence))
    return 0.0


@inlined
def _clearest(watch: Watch, n: int) -> tuple[float, int, int]:
    """The largest share, its scale and its trait, among blocks that follow the last change."""
    best, found_at = (0.0, 0, LEVEL), watch.event.found_at
    for k in range(len(CELLS)):
        end = n - watch.blocks.n % CELLS[k]
        if found_at and end - (BEFORE + AFTER) * CELLS[k] < found_at:
            break
        for trait in (LEVEL, SPREAD):
            if watch.blocks.scales[k].share[trait] > best[0]:
                best = watch.blocks.scales[k].share[trait], k, trait
    return best


@routine
def _level(space: Workspace, watch: Watch, end: int, length: int) -> float:
    levels = space.values[0, :length]
    unroll(watch.levels[:], end, levels)
    return median(levels)


@routine
def _age(
    space: Workspace, watch: Watch, cadence: Cadence, ring: Floats, n: int, k: int, trait: int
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
            x = blocks.log_spread(cadence, abs(step))
        total += clip((x - before) / (after - before), 0.0, 1.0) - 0.5
        if total > best:
            best, age = total, back
    return age
