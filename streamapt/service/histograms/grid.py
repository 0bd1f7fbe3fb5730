"""Fixed buckets for a sparse histogram, which lists only those that have requests.

An exponential histogram of scale s has bounds at the powers of 2^(2^-s). The grid takes some of
those: fine ones where the first requests lay, and ever fewer beyond. It is as fine whatever
their scale was, which may yet get finer.
"""

import math

import numpy as np

from streamapt.records.block import Floats
from streamapt.records.formats.histograms import FINEST_SCALE, exponential_bound
from streamapt.records.record import Histogram

_OUTSIDE = 0.005  # the share of requests that may lie on each side of the fine buckets
_N_FINE = 36
# On each side: so many buckets of at most this scale. With the fine ones they are at most 64.
_FLANKS = ((4, 1), (6, 0), (3, -2))
_TOLERANCE = 1e-4  # of a bucket's width, for bounds that were rounded


def choose(histogram: Histogram) -> Floats:
    """Upper bounds, the last infinite. Buckets that are not exponential are kept as they are."""
    highs, counts = np.array(histogram.bounds), np.array(histogram.counts)
    lows = np.r_[-np.inf, highs[:-1]]
    chosen = (counts > 0) & ~((lows < 0) & (highs > 0) & (lows == -highs))  # not the zero bucket
    if not chosen.any():
        return _around(np.zeros(1), np.ones(1), 0)
    inner, outer = np.sort(np.abs([lows[chosen], highs[chosen]]), axis=0)
    if inner.min() == 0 or outer.max() == np.inf:
        return highs
    scale = round(-math.log2((np.log2(outer) - np.log2(inner)).max()))
    indices = np.log2(outer) * 2.0**scale
    if np.abs(indices - indices.round()).max() > _TOLERANCE:
        return highs
    bounds = _around(np.log2(outer), counts[chosen], FINEST_SCALE)
    return np.r_[-bounds[-2::-1], bounds] if highs[chosen][0] < 0 else bounds


def _around(octaves: Floats, counts: Floats, scale: int) -> Floats:
    """Positive bounds, for requests whose binary logarithms are these."""
    order = octaves.argsort()
    below = counts[order].cumsum() / counts.sum()
    low, high = octaves[order][below.searchsorted([_OUTSIDE, 1 - _OUTSIDE])]
    while (high - low) * 2.0**scale > _N_FINE - 2:
        scale -= 1
    first = round((low + high) / 2 * 2.0**scale) - _N_FINE // 2
    places = [index / 2.0**scale for index in range(first, first + _N_FINE + 1)]
    for n_buckets, flank in _FLANKS:
        width = 2.0 ** -min(flank, scale)
        for _ in range(n_buckets):  # at whole widths, so that a coarser scale still has them
            down, up = math.ceil(places[0] / width) - 1, math.floor(places[-1] / width) + 1
            places = [down * width, *places, up * width]
    return np.unique([*map(exponential_bound, places), np.inf])
