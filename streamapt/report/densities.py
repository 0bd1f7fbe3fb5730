"""Markov adaptive Pólya trees fitted to recorded values, as curves to draw."""

from collections.abc import Sequence
from typing import Any

import numpy as np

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


class _Canvas:
    """A range of values that covers some samples but for far outliers, mapped onto [0, 1]."""

    def __init__(self, *samples: Floats) -> None:
        rng = np.random.default_rng(0)
        clipped = [np.clip(sample, -1e200, 1e200) for sample in samples]
        step = _resolution(np.concatenate(clipped))
        # Rounded readings stand for an interval each; left as they are, they would fit as a comb.
        spread = [x + rng.uniform(-step / 2, step / 2, len(x)) for x in clipped]
        lows, highs = zip(*map(_extent, spread), strict=True)
        span = max(highs) - min(lows)
        self.low, self.width = min(lows) - _MARGIN * span, (1 + 2 * _MARGIN) * span
        self._shares = [
            (x[(x >= min(lows)) & (x <= max(highs))] - self.low) / self.width for x in spread
        ]
        self.n_outside = sum(map(len, samples)) - sum(map(len, self._shares))

    def fit(self, sample: int) -> MarkovAPT:
        tree = MarkovAPT(depth=_DEPTH)
        tree.update(np.clip(self._shares[sample], 0, 1))
        return tree

    def frame(self) -> dict[str, Any]:
        return {"low": self.low, "width": self.width, "outside": self.n_outside}


def fitted_density(values: Floats) -> dict[str, Any] | None:
    """The tuned tree's density, its 95% credible band, and each node's shrinkage.

    Densities are relative to the uniform one on the frame. The shrinkage is a list for each
    level, from 0 in the least shrunk state to 1 in the completely shrunk one.
    """
    if len(values) < _LEAST_VALUES:
        return None
    canvas = _Canvas(values)
    tree = canvas.fit(0)
    tree.tune()
    low, high = tree.band(_CENTRES, draws=_DRAWS, seed=0)
    nodes = tree.shrinkage()
    # A node with fewer than two points has nothing to say about its split.
    shrunk = np.where(nodes.count > 1, nodes.mean_state / (nodes.states.shape[1] - 1), np.nan)
    return canvas.frame() | {
        "n": len(values),
        "density": tree.pdf(_CENTRES).round(3),
        "band": [low.round(3), high.round(3)],
        "shrinkage": [shrunk[nodes.level == level].round(2) for level in range(_DEPTH)],
    }


def compared_densities(before: Floats, after: Floats) -> dict[str, Any] | None:
    """The densities of two samples on one frame."""
    if len(before) == 0 or len(after) == 0:
        return None
    canvas = _Canvas(before, after)
    return canvas.frame() | {
        "n": [len(before), len(after)],
        "densities": [canvas.fit(sample).pdf(_CENTRES).round(3) for sample in (0, 1)],
    }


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


def _resolution(values: Floats) -> float:
    """The step to which values seem to be rounded, and never below what floats can tell apart."""
    distinct = np.unique(values)
    size = max(float(np.median(np.abs(distinct))), 1e-200)
    if len(distinct) == 1:
        return size / 100 if distinct[0] else 0.01
    gaps = np.diff(distinct)
    return max(float(np.quantile(gaps, 0.25, method="lower")), 1024 * float(np.spacing(size)))


def _extent(values: Floats) -> tuple[float, float]:
    low, high = np.quantile(values, [0.02, 0.98], method="nearest")
    reach = _REACH * (high - low)
    inside = values[(values >= low - reach) & (values <= high + reach)]
    return float(inside.min()), float(inside.max())
