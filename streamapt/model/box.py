"""Continuous sample spaces: a line, or a rectangle whose axes are split in turn.

A node is always cut at its median under the base measure, so the partition is the dyadic one of
the unit cube, carried over by each axis's quantile function.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamapt.model.checks import real_array
from streamapt.model.forward import Ints
from streamapt.model.likelihood import Floats

# Two distributions count as the same if they agree at these quantiles.
_PROBES = np.linspace(0, 1, 65)


class _UnitInterval:
    """The default axis. SciPy's uniform takes a second to import and 50 µs to answer a call."""

    def logpdf(self, x: Floats) -> Floats:
        return np.where((x >= 0) & (x <= 1), 0.0, -np.inf)

    def cdf(self, x: Floats) -> Floats:
        return np.minimum(np.maximum(x, 0.0), 1.0)

    def ppf(self, q: Floats) -> Floats:
        return q


_UNIT_INTERVAL = _UnitInterval()


class Box:
    """The `Space` of a product of continuous distributions."""

    def __init__(self, bases: Sequence[Any], depth: int, is_line: bool) -> None:
        if not bases:
            raise ValueError("base must have at least one axis")
        self.axes = [_checked_axis(base) for base in bases]
        self.depth, self.width, self.is_line = depth, len(bases), is_line
        self.theta0 = np.full(2**depth, 0.5)

    def points(self, xs: ArrayLike) -> tuple[Floats, tuple[int, ...]]:
        values = real_array("xs", xs)
        if self.is_line or values.shape == (0,):
            return values.reshape(-1, self.width), values.shape
        if values.shape[-1:] != (self.width,):
            raise ValueError(
                f"xs must have {self.width} coordinates along its last axis, "
                f"but has shape {values.shape}"
            )
        return values.reshape(-1, self.width), values.shape[:-1]

    def log_base(self, points: Floats) -> Floats:
        with np.errstate(all="ignore"):
            log = sum(axis.logpdf(x) for axis, x in zip(self.axes, points.T, strict=True))
        return np.fmax(log, -np.inf)  # Some densities are NaN, not 0, at infinity.

    def leaves(self, points: Floats) -> Ints:
        if self.width == 1:
            return self.position(points)[0]
        leaves = np.zeros(len(points), np.int64)
        for a, (axis, x) in enumerate(zip(self.axes, points.T, strict=True)):
            levels = range(a, self.depth, self.width)
            cells, _ = _cells(axis, x, len(levels))
            for bit, level in enumerate(reversed(levels)):
                leaves |= (cells >> bit & 1) << (self.depth - 1 - level)
        return leaves

    def position(self, points: Floats) -> tuple[Ints, Floats]:
        return _cells(self._only_axis(), points[:, 0], self.depth)

    def at_position(self, leaves: Ints, shares: Floats) -> Floats:
        return self._only_axis().ppf((leaves + shares) / 2**self.depth)

    def _only_axis(self) -> Any:
        if self.width > 1:
            raise ValueError(f"cdf and ppf need one dimension, but the base has {self.width}")
        return self.axes[0]

    def bounds(self, nodes: Ints) -> tuple[Floats, Floats]:
        start, size = np.zeros((self.width, len(nodes))), np.ones((self.width, len(nodes)))
        n_cuts = np.frexp(nodes)[1] - 1
        for level in range(self.depth):
            cut, a = n_cuts > level, level % self.width
            size[a, cut] /= 2
            start[a, cut] += size[a, cut] * (nodes[cut] >> (n_cuts[cut] - 1 - level) & 1)
        return self._quantiles(start), self._quantiles(start + size)

    def _quantiles(self, qs: Floats) -> Floats:
        values = [axis.ppf(q) for axis, q in zip(self.axes, qs, strict=True)]
        return values[0] if self.is_line else np.column_stack(values)

    def same_as(self, other: object) -> bool:
        if not isinstance(other, Box) or other.width != self.width:
            return False
        probes = np.tile(_PROBES, (self.width, 1))
        return np.array_equal(self._quantiles(probes), other._quantiles(probes))

    def describe(self) -> dict[str, Any]:
        axes = [_describe_axis(axis) for axis in self.axes]
        return {"space": "line" if self.is_line else "rectangle", "axes": axes}

    @staticmethod
    def restore_base(description: dict[str, Any]) -> Any:
        axes = [_restore_axis(axis) for axis in description["axes"]]
        return axes[0] if description["space"] == "line" else axes


def _cells(axis: Any, x: Floats, n_cuts: int) -> tuple[Ints, Floats]:
    """Which of an axis's 2**n_cuts equally likely cells holds each x, and how far into it."""
    with np.errstate(all="ignore"):
        scaled = axis.cdf(x) * 2**n_cuts
    # The kernels do not check indices, so this must hold even for a cdf that misbehaves.
    cells = np.fmin(np.fmax(scaled, 0), 2**n_cuts - 1).astype(np.int64)
    return cells, scaled - cells


def _checked_axis(base: Any) -> Any:
    if base is None:
        return _UNIT_INTERVAL
    if not all(hasattr(base, method) for method in ("logpdf", "cdf", "ppf")):
        raise TypeError(
            "base must be a frozen scipy.stats distribution such as norm(0, 1), a list of "
            f"continuous ones, or a mapping from atoms to weights; got {base!r}"
        )
    try:
        with np.errstate(all="ignore"):
            median = base.ppf(0.5)
    except TypeError as error:
        raise TypeError(f"base must be frozen, with all its parameters: {error}") from None
    if np.ndim(median) or not np.isfinite(median):
        raise ValueError(f"base must have valid, scalar parameters, but its median is {median}")
    return base


def _describe_axis(axis: Any) -> Any:
    """One of SciPy's own distributions by name, which outlasts a pickle of its insides."""
    if axis is _UNIT_INTERVAL:
        return None
    from scipy import stats

    if not hasattr(axis, "dist"):
        return axis
    name = str(axis.dist.name)
    if type(axis.dist) is not type(getattr(stats, name, None)):
        return axis
    return {
        "name": name,
        "args": [float(value) for value in axis.args],
        "kwds": {key: float(value) for key, value in axis.kwds.items()},
    }


def _restore_axis(description: Any) -> Any:
    if not isinstance(description, dict):
        return description
    from scipy import stats

    return getattr(stats, description["name"])(*description["args"], **description["kwds"])
