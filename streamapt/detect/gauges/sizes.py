"""How large some quantity gets on this stream, remembered for weeks in half a kilobyte.

Sizes are counted in bins of equal ratio, so they need no range and no raw value is kept. To read
the tail, the largest of them go into a Markov adaptive Pólya tree whose base measure is the
Pareto law that fits them best. The tree follows the counts where there are enough and that law
where there are few. It yields a high percentile, and a slope that says how rare larger sizes are.
"""

import math
from typing import Annotated

import numpy as np

from streamapt.detect import trees
from streamapt.detect.numeric import clip, place
from streamapt.detect.record import Record, Singles
from streamapt.detect.workspace import LUMPY, Priors, Workspace
from streamapt.jit import inlined, routine
from streamapt.model.likelihood import Floats

_BINS = 128
PER_E = 8 / math.log(2)  # bins in a factor of e
OFF_EDGE = 0.37  # The first size, and its ties and doubles, lie inside a bin.
_HOME = 48  # The bins slide to keep the start of the tail here.
_DEPTH = 5
_LEAVES = 2**_DEPTH
# In the Pareto fit no size counts as more than this many typical ones beyond the tail's start, so
# that a few incidents do not make it heavy. What this many sizes reach is no incident.
_CAP, _MANY = 3.0, 16.0
# The fit starts from this many imagined sizes, each this far into the tail in log size.
_PRIOR_COUNT, _PRIOR_EXCESS = 2.0, 0.3
_UNKNOWN_SLOPE = 0.6  # an exponential tail's
_LEAST_SLOPE = 0.4  # A tail is taken to be no lighter than a normal law's is at its start.
_TAIL = 0.1
_LEAST_RATIO, _MOST_RATIO = 1e-3, 1e9


class Sizes(Record):
    counts: Annotated[Singles, _BINS]
    zeros: float
    started: bool  # whether a size above zero has come
    log_unit: float  # of that first size
    origin: float  # the grade at which the bins start
    latest: float  # the last grade
    extreme: float  # the size that a tenth of the tail exceeds; 0 if none does
    slope: float  # the growth in log size that makes a size ten times rarer
    support: float  # the number of sizes in the tail


@inlined
def grade(sizes: Sizes, size: float) -> float:
    """A size on the scale of the bins. The first one above zero fixes that scale."""
    if not sizes.started:
        sizes.started, sizes.log_unit, sizes.origin = True, math.log(size), -_HOME
    return (math.log(size) - sizes.log_unit) * PER_E + OFF_EDGE


@inlined
def size_at(sizes: Sizes, grade: float) -> float:
    return math.exp((grade - OFF_EDGE) / PER_E + sizes.log_unit)


@routine
def add(sizes: Sizes, size: float) -> None:
    add_graded(sizes, size, grade(sizes, size) if size > 0 else 0.0)


@inlined
def add_graded(sizes: Sizes, size: float, grade: float) -> None:
    if size > 0:
        sizes.latest = grade
        sizes.counts[place(grade - sizes.origin, _BINS)] += 1
    else:
        sizes.zeros += 1


@routine
def fade(sizes: Sizes, kept: float) -> None:
    sizes.zeros *= kept
    for at in range(_BINS):
        sizes.counts[at] *= kept


@inlined
def rescale(sizes: Sizes, gain: float) -> None:
    """Take every size so far to have been so many times as large."""
    sizes.log_unit += math.log(gain)
    sizes.extreme *= gain


@inlined
def ratio(size: float, yardstick: float) -> float:
    return clip(size / yardstick, _LEAST_RATIO, _MOST_RATIO) if size > 0 else _LEAST_RATIO


@inlined
def rarer(sizes: Sizes, times: float) -> float:
    """How much less often a size comes than one so many times smaller."""
    return times ** (-math.log(10) / max(sizes.slope, _LEAST_SLOPE))


@inlined
def chance(sizes: Sizes, times: float) -> float:
    """How often a size is so many times the 99th percentile, if the tail goes on as it starts."""
    return _TAIL / 10 * rarer(sizes, times)


@inlined
def read_tail(space: Workspace, sizes: Sizes, kept: float) -> None:
    """Read the 99th percentile anew. Jobs and bursts make lumps in such a tail."""
    refit(space, sizes, _TAIL, LUMPY, kept)


@routine
def refit(space: Workspace, sizes: Sizes, tail: float, priors: Priors, kept: float) -> None:
    """Fade the counts to the share `kept`, and read anew the top share `tail` of them."""
    above = space.values[0, : _BINS + 1]  # the count in each bin and those over it
    above[_BINS] = 0.0
    fade(sizes, kept)
    for at in range(_BINS - 1, -1, -1):
        above[at] = above[at + 1] + sizes.counts[at]
    beyond = tail * (above[0] + sizes.zeros) / 10
    sizes.support = count = min(10 * beyond, above[0])
    if sizes.extreme > 0 and 10 * beyond < 1:  # Too little is left to overrule the last reading.
        return
    sizes.extreme, sizes.slope = 0.0, _UNKNOWN_SLOPE
    if count < max(beyond, 1.0):
        return
    start = _position(above, count)
    scale = _pareto_scale(above, start, count)
    excess = -scale * math.log(_base_share(space, priors, above, start, scale, beyond / count))
    sizes.extreme = size_at(sizes, sizes.origin + start + excess)
    if count > 2 * beyond:
        sizes.slope = excess / PER_E / math.log10(count / beyond)
    _slide(sizes, above, place(_position(above, min(count, above[0] / 2)), _BINS))


@routine
def _position(above: Floats, count: float) -> float:
    """The point among the bins that `count` sizes exceed."""
    at = _BINS - 1
    while at > 0 and above[at] < count:
        at -= 1
    return at + (above[at] - count) / (above[at] - above[at + 1])


@routine
def _pareto_scale(above: Floats, start: float, count: float) -> float:
    """Hill's estimate, in bins: the mean distance of the tail's sizes from its start."""
    cap = _CAP * max(_position(above, count / 2) - start, 0.5) / math.log(2)
    cap = max(cap, _position(above, min(_MANY, count)) - start)
    total = _PRIOR_COUNT * _PRIOR_EXCESS * PER_E
    for at in range(place(start, _BINS), _BINS):
        low = max(at, start)
        total += (above[at] - above[at + 1]) * (at + 1 - low) * min((low + at + 1) / 2 - start, cap)
    return total / (count + _PRIOR_COUNT)


@inlined
def _count_beyond(above: Floats, position: float) -> int:
    at = place(position, _BINS)
    return round(above[at] + min(position - at, 1.0) * (above[at + 1] - above[at]))


@routine
def _base_share(
    space: Workspace, priors: Priors, above: Floats, start: float, scale: float, share: float
) -> float:
    """The base measure's mass beyond the size that has `share` of the tree's beyond it."""
    tree, counted = space.spare, 0
    for back in range(1, _LEAVES + 1):
        beyond = _count_beyond(above, start - scale * math.log(back / _LEAVES))
        tree.count[2 * _LEAVES - back], counted = max(beyond - counted, 0), beyond
    prior = trees.choose_prior(space, tree, _DEPTH, priors)
    for back in range(_LEAVES):
        gain = trees.log_predictive(space, tree, _DEPTH, prior, _LEAVES - 1 - back)
        mass = math.exp(gain) / _LEAVES
        if mass >= share:
            return (back + share / mass) / _LEAVES
        share -= mass
    return 1.0


@routine
def _slide(sizes: Sizes, above: Floats, tail_at: int) -> None:
    """Move the bins under the tail. If it has left them, they held nothing true: start again."""
    lost, shift = tail_at in (0, _BINS - 1), tail_at - _HOME
    for at in range(_BINS):
        low = 0 if at == 0 else place(at + shift, _BINS + 1)
        high = _BINS if at == _BINS - 1 else place(at + shift + 1, _BINS + 1)
        sizes.counts[at] = 0.0 if lost else above[low] - above[high]
    sizes.origin += shift
    if lost:
        sizes.origin, sizes.zeros = np.floor(sizes.latest) - _HOME, 0.0
