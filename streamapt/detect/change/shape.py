"""New structure in a value range: a node whose posterior shrinkage state has dropped.

The backward pass runs twice on one partition, with and without the latest values.
"""

import math
from typing import Annotated

from numba.extending import register_jitable

from streamapt.detect import trees
from streamapt.detect.expect import sampling
from streamapt.detect.expect.sampling import Cadence
from streamapt.detect.gauges.density import Density, Fit, leaf_of, learned, most_held
from streamapt.detect.record import Record
from streamapt.detect.workspace import DEPTH, LEAVES, Workspace
from streamapt.jit import inlined, routine
from streamapt.model import forward
from streamapt.model.forward import Ints
from streamapt.model.likelihood import Floats

LATEST = 512
# Above this node's level a drop is a move of the whole distribution, which is a change.
_FIRST_NODE = 4
_LEAST_DROP = 0.7
# States are noisy, so one child's share of all traffic must also have grown,
# by this log likelihood ratio per visit. Chance gives that in far fewer than 1 refit in 1,000.
_LEAST_EVIDENCE = 14.0
# A stream that wanders has such drops all the time. So the evidence must also be this many times
# the most that it has lately had, leaving out the last looks, over which it may have built up.
_BEYOND_USUAL, _UNJUDGED = 2.5, 3
# A change that moved the distribution this far explains every drop, and has been reported.
_MOVED = 0.2
_LONG_STAY = 32  # rows


class Shape(Record):
    quiet_until: int  # one report, until its values have become the older ones
    latest: Annotated[Floats, _UNJUDGED]  # the evidence at the last looks
    usual: float  # the most before those, faded
    looked_at: int
    node: int  # the child that gained traffic
    state_before: float  # of its parent
    state_after: float


@register_jitable
def latest_for(window: int) -> int:
    return min(LATEST, window // 4)


@routine
def look(
    space: Workspace,
    density: Density,
    cadence: Cadence,
    shape: Shape,
    changed_at: int,
    crowding: float,
) -> bool:
    """Say whether a node lost shrinkage, and note the clearest such node in `shape`.

    One feature in a crowd, where `crowding` is 1, needs twice the evidence.
    """
    start, end = learned(density)
    if end - start < 2 * latest_for(density.fit.window):
        return False
    evidence = _clearest_drop(space, density, shape)
    shape.usual = max(shape.usual * sampling.kept(cadence, end - shape.looked_at), shape.latest[0])
    for k in range(_UNJUDGED):
        shape.latest[k] = shape.latest[k + 1] if k + 1 < _UNJUDGED else evidence
    shape.looked_at = end
    least = max(
        _LEAST_EVIDENCE + math.log(sampling.rows_per_minute(cadence)), _BEYOND_USUAL * shape.usual
    )
    if evidence <= (1 + crowding) * least or end < shape.quiet_until:
        return False
    if start < changed_at < end - 1 and _moved_since(space, density, changed_at) > _MOVED:
        return False
    shape.quiet_until = end + density.fit.window
    return True


@inlined
def overlook(shape: Shape, fit: Fit, rows: int) -> None:
    """A departure of so many rows explains every drop, until it has left the window."""
    if rows > _LONG_STAY:
        shape.quiet_until = fit.n + most_held(fit.window)


@routine
def _clearest_drop(space: Workspace, density: Density, shape: Shape) -> float:
    end, latest = learned(density)[1], latest_for(density.fit.window)
    older, prior, visits = space.spare, density.fit.prior, space.values[0]
    _set_latest_apart(density, end - latest, end, older.count, visits)
    then, now = space.values[1, :LEAVES], space.values[1, LEAVES:]
    trees.rebuild(space, older, DEPTH, prior)
    trees.mean_states(space, older, DEPTH, prior, then)
    trees.mean_states(space, density.tree, DEPTH, prior, now)

    best = 0.0
    for node in range(_FIRST_NODE, LEAVES):
        before, after = then[node], now[node]
        if before - after < _LEAST_DROP:
            continue
        child, evidence = _gaining_child(older.count, density.tree.count, visits, node)
        if evidence > best:
            best, shape.node, shape.state_before, shape.state_after = evidence, child, before, after
    return best


@routine
def _moved_since(space: Workspace, density: Density, changed_at: int) -> float:
    """The Kolmogorov distance between the window's values before and after a change."""
    start, end = learned(density)
    difference = space.values[0, :LEAVES]
    for leaf in range(LEAVES):
        difference[leaf] = 0.0
    for k in range(start, end):
        leaf = leaf_of(density.fit, density.ring[k % len(density.ring)])
        difference[leaf] += 1 / (start - changed_at if k < changed_at else end - changed_at)
    below = largest = 0.0
    for leaf in range(LEAVES):
        below += difference[leaf]
        largest = max(largest, abs(below))
    return largest


@routine
def _set_latest_apart(density: Density, start: int, end: int, older: Ints, visits: Floats) -> None:
    """Count the leaves without the latest values, and how often those entered each node."""
    for node in range(2 * LEAVES):
        older[node], visits[node] = density.tree.count[node], 0.0
    previous = 0
    for k in range(start, end):
        leaf = LEAVES + leaf_of(density.fit, density.ring[k % len(density.ring)])
        older[leaf] -= 1
        node = leaf
        while node != previous:
            visits[node] += 1
            node, previous = node >> 1, previous >> 1
        previous = leaf


@inlined
def _gaining_child(older: Ints, whole: Ints, visits: Floats, node: int) -> tuple[int, float]:
    """The child whose share of the node grew, and the evidence. A long stay counts once."""
    left, right = 2 * node, 2 * node + 1
    new_left, new_right = whole[left] - older[left], whole[right] - older[right]
    child = left if new_left * older[right] > new_right * older[left] else right
    old, new = older[child], whole[child] - older[child]
    n_old, n_new = older[forward.ROOT], whole[forward.ROOT] - older[forward.ROOT]
    if new * n_old <= old * n_new:
        return child, 0.0
    ratio = (
        _log_likelihood(new, n_new - new)
        + _log_likelihood(old, n_old - old)
        - _log_likelihood(old + new, n_old + n_new - old - new)
    )
    return child, ratio * visits[child] / new


@inlined
def _log_likelihood(a: int, b: int) -> float:
    """Of a split into `a` and `b` points, at the share that fits it best."""
    return a * math.log(a / (a + b)) + b * math.log(b / (a + b)) if a > 0 and b > 0 else 0.0
