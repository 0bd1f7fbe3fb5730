"""A distribution's axis of values: few enough bands to draw, whatever buckets its intervals had.

Each band is drawn equally wide. So the axis is logarithmic where the buckets are, and it has a
place for zero, for negative values and for infinity.
"""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import coo_array

from streamapt.report.histograms import Histograms
from streamapt.report.outline import Floats
from streamapt.report.spool import Points

MAX_BANDS = 80
_NEAR = 4  # Empty buckets further than this from any request are drawn as one band.
_NARROWEST = 1e-6  # of a band, so that every bucket lies somewhere


class Bands:
    """Band k is from place k to k + 1, and ends at `bounds[k]`. The last has no end."""

    def __init__(self, histograms: Histograms) -> None:
        ends = np.array(list(histograms.buckets))
        bounds = _commonest_bounds(ends, histograms.n_intervals)
        bounds = _near_requests(bounds, ends[histograms.requests > 0])
        every = math.ceil(len(bounds) / (MAX_BANDS - 2))
        self.bounds = np.union1d(bounds[::every], bounds[-1:])
        low, high = self.places(ends).T[..., np.newaxis]
        low = np.minimum(low, len(self) - _NARROWEST)
        below = (np.arange(len(self) + 1) - low) / np.maximum(high - low, _NARROWEST)
        self._shares = np.diff(below.clip(0, 1))  # [bucket, band]

    def __len__(self) -> int:
        return len(self.bounds) + 1

    def places(self, values: ArrayLike) -> Floats:
        inner = np.arange(1, len(self))
        return np.interp(np.asarray(values, float), self.bounds, inner, 0, len(self))

    def count(self, cells: Points, groups: NDArray[np.intp], n_groups: int) -> Floats:
        """[group, band]: the requests in some cells. A bucket across bands is spread over them."""
        where, shape = (groups, cells["bucket"]), (n_groups, len(self._shares))
        return coo_array((cells["count"].astype(float), where), shape) @ self._shares


def _commonest_bounds(ends: Floats, n_intervals: Floats) -> Floats:
    """The bounds of the buckets that most intervals had, and of any others that fit beside them."""
    bounds = np.unique(ends[np.isfinite(ends)])
    is_kept, is_covered = np.zeros((2, len(bounds)), bool)
    is_kept[[0, -1]] = True
    ends = ends[np.argsort(-n_intervals, kind="stable")]
    for low, high in np.searchsorted(bounds, ends[np.isfinite(ends).all(axis=1)]):
        if not is_covered[low:high].any():
            is_covered[low:high] = is_kept[[low, high]] = True
    return bounds[is_kept]


def _near_requests(bounds: Floats, used_ends: Floats) -> Floats:
    used = np.searchsorted(bounds, used_ends[np.isfinite(used_ends)])
    near = np.add.outer(used, np.arange(-_NEAR, _NEAR + 1))
    return bounds[np.unique(near.clip(used.min(), used.max()))]
