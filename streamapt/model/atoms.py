"""Finite sample spaces. A node's atoms are halved, in the order given, until one is left."""

import math
import numbers
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamapt.model.checks import real_array
from streamapt.model.forward import ROOT, Ints
from streamapt.model.likelihood import Floats

_MOST_ATOMS = 2**20
# Below 1, which marks a node that is not split; and times any ν, still a normal float.
_SHARE_LIMITS = 1e-150, np.nextafter(1, 0)
_UNKNOWN = -1


class Atoms:
    """The `Space` of a finite set of numbers or strings. A point is an atom's index."""

    width = 1

    def __init__(self, weights: Mapping[Any, float]) -> None:
        self._weights = _checked_weights(weights)
        self._atoms = np.array(list(weights))
        self._index = {atom: index for index, atom in enumerate(weights)}
        self.depth = max(1, (len(weights) - 1).bit_length())
        self._first, self._end = _halve(len(weights), self.depth)

        n_leaves = 2**self.depth
        self._leaf = np.flatnonzero(self._end[n_leaves:] > self._first[n_leaves:])
        mass = np.zeros(n_leaves)
        mass[self._leaf] = np.maximum(self._weights / self._weights.max(), math.ulp(0))
        self.theta0 = _left_shares(mass, self.depth)
        # From the shares as they were rounded, so that the tree's probabilities sum to 1.
        self._log_mass = _log_leaf_masses(self.theta0, self.depth)[self._leaf]

    @classmethod
    def of_distribution(cls, base: Any) -> Self:
        """The atoms to which one of SciPy's discrete distributions gives some probability."""
        try:
            low, high = base.support()
        except TypeError as error:
            raise TypeError(f"base must be frozen, with all its parameters: {error}") from None
        if np.ndim(low) or not high - low < _MOST_ATOMS:
            raise ValueError(
                f"a discrete base must have a finite support of at most {_MOST_ATOMS} atoms, "
                f"not one from {low} to {high}"
            )
        family = getattr(base, "dist", base)
        if hasattr(family, "xk"):  # Built from a list of values, which need not be whole.
            atoms, chances = family.xk + (low - family.xk[0]), family.pk
        else:
            atoms = np.arange(low, high + 1)
            chances = base.pmf(atoms)
        return cls(dict(zip(atoms[chances > 0].tolist(), chances[chances > 0], strict=True)))

    def points(self, xs: ArrayLike) -> tuple[Floats, tuple[int, ...]]:
        values = np.asarray(xs, dtype=object)
        indices = []
        for value in values.flat:
            if not isinstance(value, str | numbers.Real | np.bool_) or value != value:
                raise ValueError(f"xs must hold numbers or strings, and no NaN; got {value!r}")
            indices.append(self._index.get(value, _UNKNOWN))
        return np.array(indices, np.float64).reshape(-1, 1), values.shape

    def log_base(self, points: Floats) -> Floats:
        indices = points[:, 0].astype(np.int64)
        return np.where(indices == _UNKNOWN, -np.inf, self._log_mass[indices])

    def leaves(self, points: Floats) -> Ints:
        return self._leaf[points[:, 0].astype(np.int64)]

    def position(self, points: Floats) -> tuple[Ints, Floats]:
        if (points == _UNKNOWN).any():
            raise ValueError("on a finite space, cdf is defined only at the atoms")
        return self.leaves(points), np.ones(len(points))

    def at_position(self, leaves: Ints, shares: Floats) -> NDArray[Any]:
        return self._atoms[self._first[2**self.depth + leaves]]

    def bounds(self, nodes: Ints) -> tuple[NDArray[Any], NDArray[Any]]:
        return self._atoms[self._first[nodes]], self._atoms[self._end[nodes] - 1]

    def same_as(self, other: object) -> bool:
        return (
            isinstance(other, Atoms)
            and self._index == other._index
            and np.allclose(self.theta0, other.theta0, rtol=1e-12, atol=0)
        )

    def describe(self) -> dict[str, Any]:
        return {"space": "atoms", "atoms": self._atoms.tolist(), "weights": self._weights.tolist()}


def _halve(n_atoms: int, depth: int) -> tuple[Ints, Ints]:
    """Each node's first atom and the one after its last. An odd atom out goes to the left."""
    first, end = np.zeros((2, 2 ** (depth + 1)), np.int64)
    end[ROOT] = n_atoms
    for level in range(depth):
        nodes = np.arange(2**level, 2 ** (level + 1))
        first[2 * nodes], end[2 * nodes + 1] = first[nodes], end[nodes]
        end[2 * nodes] = first[2 * nodes + 1] = (first[nodes] + end[nodes] + 1) // 2
    return first, end


def _left_shares(mass: Floats, depth: int) -> Floats:
    """Each node's θ₀, given the mass of each leaf. It is 1 if nothing lies to the right."""
    theta0 = np.ones(2**depth)
    for level in reversed(range(depth)):
        left, right = mass[::2], mass[1::2]
        mass, split = left + right, np.flatnonzero(right)
        theta0[2**level + split] = np.clip(left[split] / mass[split], *_SHARE_LIMITS)
    return theta0


def _log_leaf_masses(theta0: Floats, depth: int) -> Floats:
    log_mass = np.zeros(1)
    for level in range(depth):
        shares = theta0[2**level : 2 ** (level + 1)]
        with np.errstate(divide="ignore"):
            log_mass = (log_mass[:, None] + np.log(np.column_stack([shares, 1 - shares]))).ravel()
    return log_mass


def _checked_weights(weights: Mapping[Any, float]) -> Floats:
    if not 1 <= len(weights) <= _MOST_ATOMS:
        raise ValueError(f"base must have from 1 to {_MOST_ATOMS} atoms, not {len(weights)}")
    if not any(all(isinstance(atom, kind) for atom in weights) for kind in (str, numbers.Real)):
        raise TypeError("the atoms of base must be all numbers or all strings")
    values = real_array("the weights of base", list(weights.values()))
    if values.ndim != 1 or not (np.isfinite(values) & (values > 0)).all():
        raise ValueError("each atom of base must have one positive, finite weight")
    return values
