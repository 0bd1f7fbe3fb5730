"""One interval's counts: pool them with the last few, weigh them, and learn them."""

import math
from collections.abc import Callable
from functools import cache
from typing import Annotated, Any, NamedTuple

import numpy as np

from streamapt.detect.numeric import clip, toward
from streamapt.detect.record import Record, Records, empty
from streamapt.distribution import fault as faults
from streamapt.distribution import tree as trees
from streamapt.distribution import usual, week
from streamapt.distribution.fault import Fault
from streamapt.distribution.tree import Tree
from streamapt.distribution.usual import FORMER, NEXT, PRESENT, Table
from streamapt.durations import DAY, MINUTE, WEEK
from streamapt.jit import entry_point, inlined, kernel
from streamapt.model.likelihood import Floats

MOST_REQUESTS = 1e12  # in one bucket. Far beyond it, rounding would pass for evidence.
# Intervals are pooled until they hold enough requests to show a fault in 1 of 50, but only so many.
_ENOUGH, _MOST_POOLED = 1000.0, 12
_SHORTEST, _LONGEST = 1.0, 15 * MINUTE  # that an interval counts for, so that a gap erases nothing
_WANDERING_MEMORY = 2 * DAY
# The former distribution is back once the counts have been this far towards it, in a running mean.
_RETURNED, _RETURN_MEMORY = 0.99, 16.0
_MOSTLY = 0.5  # of the way to what past weeks had, and of the time


class Progress(Record):
    n: int  # intervals that had requests
    clock: float  # the last one's local time, made up if it had none
    seconds: float  # and its length
    clocks: Annotated[Floats, _MOST_POOLED]  # the local times of those in the ring
    moved: float  # the share that moved upwards in the last one, if there was evidence
    streak: int  # of intervals outside a departure, or if negative inside one
    former_left: float  # the seconds for which FORMER is still remembered
    way_back: float  # a running mean of how far the counts have gone towards it
    is_weekly: bool  # whether the last counts were usual only for their time of the week
    weekly_share: float  # a running mean of that


class State(NamedTuple):
    """Attributes:
    progress: One record.
    latest: A ring of the last intervals' counts.
    tables: The usual distributions.
    weeks: The counts of the last two weeks.
    fault: What the present departure has shown.
    tree: The tree, as the last interval left it.
    pooled: Working space for the counts that are judged,
    expected: for the usual ones, which are the tree's leaves,
    other: and for a distribution that the usual one may give way to.
    """

    progress: Records[Progress]
    latest: Floats
    tables: Table
    weeks: Table
    fault: Fault
    tree: Tree
    pooled: Floats
    expected: Floats
    other: Floats


def empty_state(n_buckets: int) -> State:
    tree = trees.empty_tree(n_buckets)
    return State(
        progress=empty(Progress, 1),
        latest=np.zeros((_MOST_POOLED, n_buckets)),
        tables=usual.empty_tables(n_buckets),
        weeks=week.empty_ring(n_buckets),
        fault=faults.empty_fault(n_buckets),
        tree=tree,
        pooled=np.zeros(n_buckets),
        expected=tree.usual[len(tree.usual) // 2 :][:n_buckets],
        other=np.zeros(n_buckets),
    )


def stored(state: State) -> list[Any]:
    """The arrays from which the rest is recomputed."""
    tables = state.tables.reshape(-1), state.weeks.reshape(-1)
    fault = state.fault.belief, state.fault.counts
    return [state.progress, state.latest, *tables, state.tree.wandering, *fault]


def transferred(state: State, transfer: Floats, n_requests: float) -> State:
    """The same state in other buckets, outside a departure. Their wandering is learned anew.

    Args:
        transfer: [old bucket, new bucket]: the share of the first that goes to the second.
        n_requests: Those that the shares rest on. What is usual gets no surer than that.
    """
    n_old, n_new = transfer.shape
    new = empty_state(n_new)
    new.progress[:], new.latest[:] = state.progress, state.latest @ transfer
    new.weeks[:, :n_new] = state.weeks[:, :n_old] @ transfer
    new.tables[..., :n_new] = state.tables[..., :n_old] @ transfer
    usual.limit(new.tables[PRESENT], n_requests)
    return new


def expectations(state: State, clock: float) -> tuple[Floats, Floats | None]:
    """What is usual at a local time, going by the last interval, and the fault if one goes on."""
    clock = state.progress["clock"].item() if math.isnan(clock) else clock
    _expect(state, clock, newest_first(state)[0].copy())
    if state.fault.belief["log_odds"].item() <= 0:
        return state.expected, None
    faults.expect(state.fault, state.expected)
    return state.expected, state.fault.shares


def newest_first(state: State) -> Floats:
    """The counts of the last intervals."""
    return np.roll(state.latest, -state.progress["n"].item(), axis=0)[::-1]


def accept(state: State) -> None:
    """Take what a departure has shown for the usual, and remember the old one for a week."""
    state.tables[FORMER], state.tables[PRESENT] = state.tables[PRESENT], state.tables[NEXT]
    state.progress["former_left"], state.progress["way_back"] = WEEK, 0.0
    state.progress["streak"], state.fault.belief[:] = 0, 0


@inlined
def _pool(state: State, counts: Floats) -> None:
    progress, pooled, total = state.progress[0], state.pooled, 0.0
    newest = state.latest[progress.n % _MOST_POOLED]
    for k in range(len(counts)):
        newest[k], pooled[k] = counts[k], 0.0
    for back in range(_MOST_POOLED):
        row = state.latest[(progress.n - back) % _MOST_POOLED]
        for k in range(len(row)):
            pooled[k] += row[k]
            total += row[k]
        if total >= _ENOUGH:
            break
    progress.clocks[progress.n % _MOST_POOLED] = progress.clock
    progress.n += 1


@kernel
def _expect(state: State, clock: float, counts: Floats) -> tuple[float, float]:
    """Fill `state.expected`. Returns how far the counts have gone to FORMER, and to past weeks."""
    expected, way_back, weekly = state.expected, 0.0, 0.0
    usual.look_up(state.tables[PRESENT], clock, expected)
    if state.progress[0].former_left > 0:
        usual.look_up(state.tables[FORMER], clock, state.other)
        way_back = usual.give_way(expected, state.other, counts)
    for ahead in 0, -1, 1:  # A weekend need not begin where a slot does.
        if week.look_up(state.weeks, clock, ahead, expected, state.other):
            weekly = max(weekly, usual.give_way(expected, state.other, counts))
    return way_back, weekly


@kernel
def weigh(state: State, counts: Floats, clock: float) -> tuple[float, float]:
    """An interval's evidence, and the share of requests that moved upwards.

    Without evidence that share is 0, or the known fault's while the odds are that it goes on.
    The evidence is NaN for an empty interval, and infinite for bad counts. Neither changes a thing.
    """
    progress, tree, total = state.progress[0], state.tree, 0.0
    for count in counts:
        total += count if 0 <= count <= MOST_REQUESTS else math.inf
    if not 0 < total < math.inf:
        return total if total else math.nan, 0.0
    clock = progress.clock + MINUTE if math.isnan(clock) else clock
    week.advance(state.weeks, progress.clock, clock)
    progress.seconds, progress.clock = clip(clock - progress.clock, _SHORTEST, _LONGEST), clock
    _pool(state, counts)
    way_back, weekly = _expect(state, clock, state.pooled)
    progress.is_weekly = weekly > _MOSTLY
    progress.way_back = toward(progress.way_back, way_back, _RETURN_MEMORY)
    evidence = trees.weigh(tree, state.pooled)
    if progress.n <= _MOST_POOLED:  # Nothing is usual yet.
        return 0.0, 0.0
    progress.moved = trees.moved_up(tree) if evidence > 0 else 0.0
    belief = state.fault.belief[0]
    if belief.n:
        faults.weigh(state.fault, counts, state.expected)
    return evidence, belief.moved if evidence <= 0 < belief.log_odds else progress.moved


@inlined
def _copy(source: Table, factor: float, target: Table) -> None:
    for hour, k in np.ndindex(target.shape):
        target[hour, k] = factor * source[hour, k]


@inlined
def _teach(state: State, table: int, age: int) -> None:
    progress = state.progress[0]
    at = (progress.n - 1 - age) % _MOST_POOLED
    usual.learn(state.tables[table], progress.clocks[at], progress.seconds, state.latest[at])


@inlined
def _is_exception(progress: Progress) -> bool:
    """Whether an interval is like a weekend: usual for its time of the week, but not for most."""
    memory = WEEK / progress.seconds
    progress.weekly_share = toward(progress.weekly_share, progress.is_weekly, memory)
    return bool(progress.is_weekly and progress.weekly_share < _MOSTLY)


@kernel
def learn(state: State, is_away: bool) -> None:
    """Learn after `weigh`. A departure teaches NEXT and the fault, but not PRESENT.

    PRESENT takes an interval only as it leaves the ring, and if no departure has begun since.
    Otherwise it would learn a fault as fast as the pool gathers evidence of it. Nor does it
    take a weekend, which would blur the weekdays.
    """
    progress = state.progress[0]
    newest = state.latest[(progress.n - 1) % _MOST_POOLED]
    if progress.n <= _MOST_POOLED:  # Nothing is usual yet, so there is nothing to wait for.
        _teach(state, PRESENT, 0)
    elif is_away:
        if progress.streak >= 0:
            _copy(state.tables[NEXT], 0.0, state.tables[NEXT])
        progress.streak = min(progress.streak, 0) - 1
        _teach(state, NEXT, 0)
        if progress.moved:
            counts = newest if state.fault.belief[0].n else state.pooled
            faults.learn(state.fault, counts, state.expected, progress.moved)
    else:
        faults.forget(state.fault)
        progress.streak = 0 if _is_exception(progress) else max(progress.streak, 0) + 1
        trees.learn(state.tree, progress.seconds / _WANDERING_MEMORY)
        if progress.streak >= _MOST_POOLED:
            _teach(state, PRESENT, _MOST_POOLED - 1)
    week.learn(state.weeks, progress.clock, newest)
    progress.former_left -= progress.seconds
    if progress.way_back > _RETURNED:
        _copy(state.tables[FORMER], 1.0, state.tables[PRESENT])
        progress.former_left, progress.way_back, progress.streak = 0.0, 0.0, 0


@cache
def entry_points() -> tuple[Callable[..., tuple[float, float]], Callable[..., None]]:
    """`weigh` and `learn`, without Numba's look at the types."""
    state = empty_state(2)
    return entry_point(weigh, state, state.pooled, 0.0), entry_point(learn, state, True)
