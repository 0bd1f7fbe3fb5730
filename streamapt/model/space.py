"""Sample spaces: how a base measure is cut into a tree's nodes, and where each value falls."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamapt.model.atoms import Atoms
from streamapt.model.box import Box
from streamapt.model.forward import Ints
from streamapt.model.likelihood import Floats


class Space(Protocol):
    """A base measure and its partition. A *point* is a value as a row of `width` floats.

    Attributes:
        depth: Levels of splits.
        theta0: The base measure's share for each node's left child, which is 1 if the node is
            not split.
    """

    depth: int
    width: int
    theta0: Floats

    def points(self, xs: ArrayLike) -> tuple[Floats, tuple[int, ...]]:
        """The values as points, and the shape of a result with one entry for each."""

    def log_base(self, points: Floats) -> Floats:
        """The base measure's log density, which is -inf outside its support."""

    def leaves(self, points: Floats) -> Ints:
        """The leaf of each point. One outside the support gets some leaf too."""

    def position(self, points: Floats) -> tuple[Ints, Floats]:
        """The leaf of each point, and the share of that leaf's base measure up to the point."""

    def at_position(self, leaves: Ints, shares: Floats) -> NDArray[Any]:
        """The values at such positions."""

    def bounds(self, nodes: Ints) -> tuple[NDArray[Any], NDArray[Any]]:
        """The first and last value of each node."""

    def same_as(self, other: "Space") -> bool:
        """Whether the two base measures agree."""

    def describe(self) -> Any:
        """The base measure as plain data, where it can be, for `restore_base`."""


def space_of(base: Any, depth: int) -> Space:
    if isinstance(base, Mapping):
        return Atoms(base)
    if hasattr(base, "pmf"):
        return Atoms.of_distribution(base)
    if isinstance(base, Sequence) and not isinstance(base, str):
        return Box(base, depth, is_line=False)
    return Box([base], depth, is_line=True)


def restore_base(description: dict[str, Any]) -> Any:
    if description["space"] == "atoms":
        return dict(zip(description["atoms"], description["weights"], strict=True))
    return Box.restore_base(description)


def split_nodes(space: Space) -> Ints:
    """The nodes that are split, in heap order: the root, then level by level from the left."""
    return 1 + np.flatnonzero(space.theta0[1:] < 1)
