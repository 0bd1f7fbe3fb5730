"""One interval's counts: pool them with the last few, weigh them, and learn them."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from streamapt.detect.numeric import clip, toward
from streamapt.detect.workspace import Record
from streamapt.distribution import tree as trees
from streamapt.distribution import usual
from streamapt.distribution.tree import Tree
from streamapt.distribution.usual import FORMER, NEXT, PRESENT, Table
from streamapt.durations import DAY, MINUTE, WEEK
from streamapt.jit import entry_point, inlined, kernel
from streamapt.model.forward import Ints, n_leaves
from streamapt.model.likelihood import Floats

MOST_REQUESTS = 1e12  # in one bucket. Far beyond it, rounding would pass for evidence.
# Intervals are pooled until they hold enough requests to show a fault in 1 of 50, but only so many.
_ENOUGH, _MOST_POOLED = 1000.0, 12
_SHORTEST, _LONGEST = 1.0, 15 * MINUTE  # that an interval counts for, so that a gap erases nothing
_WANDERING_MEMORY = 2 * DAY
# The former distribution is back once the counts have been this far towards it, in a running mean.
_RETURNED, _RETURN_MEMORY = 0.99, 16.0

PROGRESS = np.dtype(
    [
        ("n", "<i8"),  # intervals that had requests
        ("clock", "<f8"),  # the last one's local time, made up if it had none
        ("seconds", "<f8"),  # and its length
        ("clocks", "<f8", _MOST_POOLED),  # the local times of those in the ring
        ("streak", "<i8"),  # of intervals outside a departure, or if negative inside one
        ("former_left", "<f8"),  # the seconds for which FORMER is still remembered
        ("way_back", "<f8"),  # a running mean of how far the counts have gone towards it
    ]
)


class State(NamedTuple):
    """Attributes:
    progress: One PROGRESS record.
    latest: A ring of the last intervals' counts.
    tables: The usual distributions.
    tree: The tree, as the last interval left it.
    pooled: Working space for the counts that are judged,
    former: and for the former distribution.
    """

    progress: Record
    latest: Floats
    tables: Table
    tree: Tree
    pooled: Floats
    former: Floats


def empty_state(n_buckets: int) -> State:
    return State(
        progress=np.zeros(1, PROGRESS),
        latest=np.zeros((_MOST_POOLED, n_buckets)),
        tables=usual.empty_tables(n_buckets),
        tree=trees.empty_tree(n_buckets),
        pooled=np.zeros(n_buckets),
        former=np.zeros(n_buckets),
    )


def stored(state: State) -> list[np.ndarray]:
    """The arrays from which the rest is recomputed."""
    return [state.progress, state.latest, state.tables.reshape(-1), state.tree.wandering]


def merged(state: State, firsts: Ints) -> State:
    """The same state in fewer buckets, which start at these. Their wandering is learned anew."""
    fewer, n_buckets = empty_state(len(firsts)), len(state.pooled)
    fewer.progress[:], fewer.latest[:] = state.progress, np.add.reduceat(state.latest, firsts, 1)
    fewer.tables[..., : len(firsts)] = np.add.reduceat(state.tables[..., :n_buckets], firsts, 2)
    return fewer


def newest_first(state: State) -> Floats:
    """The counts of the last intervals."""
    return np.roll(state.latest, -state.progress["n"].item(), axis=0)[::-1]


def accept(state: State) -> None:
    """Take what a departure has shown for the usual, and remember the old one for a week."""
    state.tables[FORMER], state.tables[PRESENT] = state.tables[PRESENT], state.tables[NEXT]
    state.progress["former_left"], state.progress["way_back"] = WEEK, 0.0
    state.progress["streak"] = 0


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


@inlined
def _expect(state: State) -> None:
    progress, first = state.progress[0], n_leaves(state.tree.nodes)
    expected = state.tree.usual[first : first + len(state.pooled)]
    usual.look_up(state.tables[PRESENT], progress.clock, expected)
    if progress.former_left > 0:
        usual.look_up(state.tables[FORMER], progress.clock, state.former)
        share = usual.follow_back(expected, state.former, state.pooled)
        progress.way_back = toward(progress.way_back, share, _RETURN_MEMORY)


@kernel
def weigh(state: State, counts: Floats, clock: float) -> tuple[float, float]:
    """An interval's evidence, and if there is any, the share of requests that moved upwards.

    The evidence is NaN for an empty interval, and infinite for bad counts. Neither changes a thing.
    """
    progress, tree, total = state.progress[0], state.tree, 0.0
    for count in counts:
        total += count if 0 <= count <= MOST_REQUESTS else math.inf
    if not 0 < total < math.inf:
        return total if total else math.nan, 0.0
    clock = progress.clock + MINUTE if math.isnan(clock) else clock
    progress.seconds, progress.clock = clip(clock - progress.clock, _SHORTEST, _LONGEST), clock
    _pool(state, counts)
    _expect(state)
    evidence = trees.weigh(tree, state.pooled)
    if progress.n <= _MOST_POOLED:  # Nothing is usual yet.
        return 0.0, 0.0
    return evidence, trees.moved_up(tree) if evidence > 0 else 0.0


@inlined
def _copy(source: Table, factor: float, target: Table) -> None:
    for hour, k in np.ndindex(target.shape):
        target[hour, k] = factor * source[hour, k]


@inlined
def _teach(state: State, table: int, age: int) -> None:
    progress = state.progress[0]
    at = (progress.n - 1 - age) % _MOST_POOLED
    usual.learn(state.tables[table], progress.clocks[at], progress.seconds, state.latest[at])


@kernel
def learn(state: State, is_away: bool) -> None:
    """Learn after `weigh`. A departure teaches only NEXT.

    PRESENT takes an interval only as it leaves the ring, and if no departure has begun since.
    Otherwise it would learn a fault as fast as the pool gathers evidence of it.
    """
    progress = state.progress[0]
    if progress.n <= _MOST_POOLED:  # New buckets need a usual distribution, whatever goes on.
        _teach(state, PRESENT, 0)
    elif is_away:
        if progress.streak >= 0:
            _copy(state.tables[NEXT], 0.0, state.tables[NEXT])
        progress.streak = min(progress.streak, 0) - 1
        _teach(state, NEXT, 0)
    else:
        progress.streak = max(progress.streak, 0) + 1
        trees.learn(state.tree, progress.seconds / _WANDERING_MEMORY)
        if progress.streak >= _MOST_POOLED:
            _teach(state, PRESENT, _MOST_POOLED - 1)
    progress.former_left -= progress.seconds
    if progress.way_back > _RETURNED:
        _copy(state.tables[FORMER], 1.0, state.tables[PRESENT])
        progress.former_left, progress.way_back, progress.streak = 0.0, 0.0, 0


@cache
def entry_points() -> tuple[Callable[..., tuple[float, float]], Callable[..., None]]:
    """`weigh` and `learn`, without Numba's look at the types."""
    state = empty_state(2)
    return entry_point(weigh, state, state.pooled, 0.0), entry_point(learn, state, True)
