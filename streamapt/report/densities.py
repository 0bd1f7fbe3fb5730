"""Markov adaptive Pólya trees fitted to recorded values, as curves to draw."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from streamapt.detect.results import Range
from streamapt.model.tree import MarkovAPT
from streamapt.report.outline import Floats

# 256 leaves are about as many steps as a chart of this size can show.
_DEPTH = 8
_CENTRES = (np.arange(2**_DEPTH) + 0.5) / 2**_DEPTH
_DRAWS = 200
_LEAST_VALUES = 5
# Values further than this many central spans from the centre would squeeze the rest to a line.
_REACH = 3
_MARGIN = 0.04
# In leaves, and different modulo 4, so that the shifted partitions share no coarse edge.
_SHIFTS = (23, 94, 165, 232)
_RUG_MARKS = 100


class _Frame:
    """The range that a chart of some extents covers, mapped onto [0, 1]."""

    def __init__(self, *extents: tuple[float, float]) -> None:
        low, high = min(low for low, _ in extents), max(high for _, high in extents)
        self.low, self.width = low - _MARGIN * (high - low), (1 + 2 * _MARGIN) * (high - low)

    def places(self, values: Floats) -> Floats:
        """The places of those values that lie inside."""
        inside = values[(values >= self.low) & (values <= self.low + self.width)]
        return np.clip((inside - self.low) / self.width, 0, 1)


def fitted_density(values: Floats, tune: bool = True) -> dict[str, Any] | None:
    """A tree's density, its 95% credible band, and each node's shrinkage.

    Densities are relative to the uniform one on the frame. The shrinkage is a list for each
    level, from 0 in the least shrunk state to 1 in the completely shrunk one.
    """
    if len(values) < _LEAST_VALUES:
        return None
    values, step = _unrounded(values)
    frame = _Frame(_extent(values, step, tail=0.02))
    tree = MarkovAPT(depth=_DEPTH)
    tree.update(frame.places(values))
    if tune:
        tree.tune()
    low, high = tree.band(_CENTRES, draws=_DRAWS, seed=0)
    nodes = tree.shrinkage()
    # A node with fewer than two points has nothing to say about its split.
    shrunk = np.where(nodes.count > 1, nodes.mean_state / (nodes.states.shape[1] - 1), np.nan)
    return {
        "low": frame.low,
        "width": frame.width,
        "n": len(values),
        "outside": len(values) - len(tree),
        "density": tree.pdf(_CENTRES).round(3),
        "band": [low.round(3), high.round(3)],
        "shrinkage": [shrunk[nodes.level == level].round(2) for level in range(_DEPTH)],
    }


def compared_densities(
    before: Floats, after: Floats, ranges: Sequence[Range]
) -> dict[str, Any] | None:
    """The densities of two samples, framed on the bulk before, the values after and `ranges`."""
    if len(before) == 0 or len(after) == 0:
        return None
    both, step = _unrounded(np.concatenate([before, after]))
    before, after = np.split(both, [len(before)])
    bounds = [(r.low, r.high) for r in ranges if r.low is not None and r.high is not None]
    named = [both[(both >= low) & (both <= high)] for low, high in bounds]
    frame = _Frame(
        _extent(before, step, tail=0.15),
        *(_extent(sample, step, tail=0.02) for sample in (after, *named) if len(sample)),
    )
    places = [frame.places(before), frame.places(after)]
    return {
        "low": frame.low,
        "width": frame.width,
        "n": [len(before), len(after)],
        "outside": len(both) - sum(map(len, places)),
        "densities": [
            (_smooth_density(inside) * len(inside) / len(sample)).round(3)
            for inside, sample in zip(places, (before, after), strict=True)
        ],
        "rug": places[1][:: len(after) // _RUG_MARKS + 1].round(3),
    }


def _smooth_density(places: Floats) -> Floats:
    """The mean over trees twice the frame's width, shifted so that their edges average out."""
    densities = []
    for shift in np.divide(_SHIFTS, 2**_DEPTH):
        tree = MarkovAPT(depth=_DEPTH + 1)
        tree.update((places + shift) / 2)
        densities.append(tree.pdf((_CENTRES + shift) / 2) / 2)
    return np.mean(densities, axis=0)


def category_shares(categories: Sequence[str], *samples: Floats) -> dict[str, Any] | None:
    """Each sample's share of each category, where the samples hold positions in `categories`."""
    if not all(map(len, samples)):
        return None
    counts = [np.bincount(x.astype(int), minlength=len(categories)) for x in samples]
    return {
        "n": [len(x) for x in samples],
        "categories": list(categories),
        "shares": [(count / count.sum()).round(4) for count in counts],
    }


def _unrounded(values: Floats) -> tuple[Floats, float]:
    """The values spread over their rounding step, lest ties fit as a comb; and that step."""
    values = np.clip(values, -1e200, 1e200)
    distinct = np.unique(values)
    size = max(float(np.quantile(np.abs(values), 0.5, method="lower")), 1e-200)
    if len(distinct) == 1:
        step = size / 100 if distinct[0] else 0.01
    else:
        gap = float(np.quantile(np.diff(distinct), 0.25, method="lower"))
        step = max(gap, 1024 * float(np.spacing(size)))
    if len(distinct) < len(values):
        values = values + np.random.default_rng(0).uniform(-step / 2, step / 2, len(values))
    return values, step


def _extent(values: Floats, step: float, tail: float) -> tuple[float, float]:
    """The range of the values, but for those far beyond the `tail` share at either end."""
    low, high = np.quantile(values, [tail, 1 - tail], method="nearest")
    reach = _REACH * (high - low)
    inside = values[(values >= low - reach) & (values <= high + reach)]
    return float(inside.min()) - step / 2, float(inside.max()) + step / 2
