"""Evidence that a stream's distribution has changed, within a false-alarm budget.

With no change the ranks are uniform, so any model of them has a Bayes factor of mean 1 against
the uniform. The evidence adds up such factors over models and over starting points, as in the
Shiryaev–Roberts procedure: it grows by at most 1 a point on average, and so takes at least as
many points as its threshold to reach it.

The models are trees over the latest ranks, which can learn any shape, and fully shrunk trees whose
base measure is tilted by a shift or a rescaling, which notice those two sooner. All this needs
independent values, so on a stream that wanders the evidence is discounted, or not gathered at all.
"""

import math
from typing import Annotated

import numpy as np

from streamapt.detect import trees
from streamapt.detect.change import ranks, wandering
from streamapt.detect.change.ranks import CELLS, DEPTH, SCORES
from streamapt.detect.record import Bytes, Record
from streamapt.detect.workspace import FOR_RANKS, Shared, Workspace
from streamapt.jit import inlined, kernel, routine
from streamapt.model import forward
from streamapt.model.likelihood import Floats

LOOKBACK = 512

# Each window's length, the depth of its tree, and the points between two of its evaluations.
_WINDOWS = np.array(
    [
        (16, 2, 4),
        (24, 3, 4),
        (32, 3, 4),
        (48, 4, 8),
        (64, 4, 8),
        (96, 5, 8),
        (128, 6, 16),
        (192, 6, 16),
        (256, 6, 16),
        (384, 6, 32),
        (LOOKBACK, 6, 64),
    ]
)
# A window stands for the starting points nearer to it than to its neighbours.
_STARTS_PER_POINT = 0.35
_TREE_WEIGHT = 0.6
# Each tilt's mean and standard deviation for the ranks' normal scores, and its weight.
_TILTS = np.array(
    [
        (0.5, 1.0, 0.12),
        (-0.5, 1.0, 0.12),
        (1.1, 1.0, 0.14),
        (-1.1, 1.0, 0.14),
        (0.0, 1.9, 0.04),
        (0.0, 0.5, 0.04),
    ]
)
# The bound is loose, because evidence overshoots and windows end. With the threshold at this
# share of the run length, simulated streams still run somewhat longer than asked.
_THRESHOLD_PER_POINT = 0.7
_SHORT_RUN = 1000.0  # Up to this run length the bound is tight, and is the threshold.
# Below this power the ranks are too far from independent to say anything.
_LEAST_POWER = 0.3


def _log_tilt(mean: float, deviation: float) -> np.ndarray:
    ratio = np.exp((SCORES**2 - ((SCORES - mean) / deviation) ** 2) / 2)
    return np.log(ratio / ratio.mean())


_LOG_TILTS = np.array([_log_tilt(mean, deviation) for mean, deviation, _ in _TILTS]).T.copy()


class Evidence(Record):
    wandering: wandering.Wandering
    n: int  # ranks received
    start: int  # the first value of the current regime
    fresh: int  # ranks since the last restart
    cells: Annotated[Bytes, LOOKBACK]
    tilts: Annotated[Floats, len(_TILTS)]
    windows: Annotated[Floats, len(_WINDOWS)]


@routine
def update(space: Workspace, evidence: Evidence, ring: Floats, n: int, run_length: float) -> float:
    """Rank the last of `n` values. Return the log evidence as a share of what a change takes."""
    cell = ranks.cell_of(ring, evidence.start, n)
    evidence.cells[evidence.fresh % LOOKBACK] = cell
    evidence.fresh += 1
    evidence.n += 1
    wandering.update(evidence.wandering, cell, evidence.n)
    power = wandering.power(evidence.wandering)
    if power < _LEAST_POWER:
        restart(evidence, evidence.start)
        return 0.0
    total = 0.0
    for k in range(len(_TILTS)):
        evidence.tilts[k] = (evidence.tilts[k] + 1) * math.exp(power * _LOG_TILTS[cell, k])
        total += _TILTS[k, 2] * evidence.tilts[k]
    for k in range(len(_WINDOWS)):
        length, depth, stride = _WINDOWS[k, 0], _WINDOWS[k, 1], _WINDOWS[k, 2]
        if evidence.fresh & (stride - 1) == 0 and evidence.fresh >= length:
            factor = math.exp(min(power * _log_factor(space, evidence, length, depth), 700.0))
            evidence.windows[k] = _STARTS_PER_POINT * length * factor
        total += _TREE_WEIGHT * evidence.windows[k]
    threshold = max(_THRESHOLD_PER_POINT * run_length, min(run_length, _SHORT_RUN))
    return math.log1p(total) / math.log1p(threshold)


@inlined
def is_exact(evidence: Evidence) -> bool:
    """Whether the values seem independent, so that the evidence is not discounted."""
    return wandering.power(evidence.wandering) == 1


@inlined
def _cell(evidence: Evidence, back: int) -> int:
    return evidence.cells[(evidence.fresh - 1 - back) % LOOKBACK] % CELLS


@routine
def _log_factor(space: Workspace, evidence: Evidence, length: int, depth: int) -> float:
    """The log Bayes factor of a tree over the latest ranks."""
    tree = space.spare
    trees.empty(tree, depth)
    for back in range(length):
        tree.count[(CELLS + _cell(evidence, back)) >> (DEPTH - depth)] += 1
    return trees.rebuild(space, tree, depth, FOR_RANKS)


@routine
def age(space: Workspace, evidence: Evidence) -> int:
    """How many of the latest values follow the change: the stretch with the best Bayes factor."""
    tree = space.spare
    trees.empty(tree, DEPTH)
    trees.rebuild(space, tree, DEPTH, FOR_RANKS)
    log_tilts = space.values[0][: len(_TILTS)]
    for k in range(len(_TILTS)):
        log_tilts[k] = math.log(_TILTS[k, 2])
    best, best_length = -math.inf, 1
    for back in range(min(evidence.fresh, LOOKBACK)):
        cell = _cell(evidence, back)
        trees.add(space, tree, DEPTH, FOR_RANKS, cell)
        log_factor = math.log(_TREE_WEIGHT) + trees.log_evidence(space, tree)
        for k in range(len(_TILTS)):
            log_tilts[k] += _LOG_TILTS[cell, k]
            log_factor = max(log_factor, log_tilts[k])
        if log_factor > best:
            best, best_length = log_factor, back + 1
    return best_length


@kernel
def node_states(shared: Shared, counts: forward.Ints, out: Floats) -> None:
    """The expected shrinkage state of each node, given the count of ranks in each cell."""
    space = shared[0]
    for cell in range(CELLS):
        space.spare.count[CELLS + cell] = counts[cell]
    trees.rebuild(space, space.spare, DEPTH, FOR_RANKS)
    trees.mean_states(space, space.spare, DEPTH, FOR_RANKS, out)


@routine
def restart(evidence: Evidence, start: int) -> None:
    """Drop the evidence, and from now on rank among the values from number `start`."""
    evidence.start, evidence.fresh = max(evidence.start, start), 0
    for k in range(len(_TILTS)):
        evidence.tilts[k] = 0.0
    for k in range(len(_WINDOWS)):
        evidence.windows[k] = 0.0
