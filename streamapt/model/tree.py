"""The Markov adaptive Pólya tree as a density estimator that learns and forgets."""

import math
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamapt.model import forward, posterior
from streamapt.model.checks import number_between, real_array, whole_number
from streamapt.model.descent import FIND, descend
from streamapt.model.forward import Ints
from streamapt.model.ledger import Ledger
from streamapt.model.likelihood import Floats
from streamapt.model.posterior import Draws, Shrinkage
from streamapt.model.prior import Prior
from streamapt.model.space import restore_base, space_of, split_nodes
from streamapt.model.tuning import best_prior, fit

Seed = int | np.random.Generator | None

_FORMAT = 1
_MAX_DEPTH = 24  # About 1 GB under the default prior.


class MarkovAPT:
    """The exact posterior of a Markov adaptive Pólya tree, updated one point at a time.

    It suits densities with features at several scales, such as spikes and edges on a smooth
    background. Its estimate is a step function times the base density, so a mixture model does
    better on a density that is smooth everywhere.

    Methods take one value or an array of any shape, and answer in the same shape. A call that
    raises an error leaves the tree as it was.

    Args:
        prior: `Prior.markov()` by default.
        depth: Levels of splits. A finite space takes as many as its atoms need instead.
        base: The prior mean, which also sets the sample space. A frozen `scipy.stats`
            distribution, or None for the uniform on [0, 1]; a list of those for a rectangle;
            or a mapping from atoms to weights for a finite space.
        window: The most points to hold, the oldest being forgotten first. None holds all.

    >>> tree = MarkovAPT()
    >>> scores = tree.update(np.random.default_rng(0).beta(10, 20, size=2000))
    >>> tree.ppf([0.05, 0.5, 0.95]).round(1)
    array([0.2, 0.3, 0.5])
    >>> tree.pdf(0.3) > 100 * tree.pdf(0.9)
    True
    """

    def __init__(
        self,
        prior: Prior | None = None,
        depth: int = 12,
        base: Any = None,
        window: int | None = None,
    ) -> None:
        if not isinstance(prior, Prior | None):
            raise TypeError(f"prior must be a Prior, such as Prior.markov(), not {prior!r}")
        self._window = None if window is None else whole_number("window", window, 1)
        self._base = base
        self._space = space_of(base, whole_number("depth", depth, 1, _MAX_DEPTH))
        self._ledger = Ledger(self._space.width, self._window)
        self._adopt(prior or Prior.markov(), np.zeros(2**self.depth, np.int64))

    @property
    def prior(self) -> Prior:
        return self._prior

    @property
    def depth(self) -> int:
        return self._space.depth

    @property
    def base(self) -> Any:
        return self._base

    @property
    def window(self) -> int | None:
        return self._window

    def __len__(self) -> int:
        """The number of points held."""
        return len(self._ledger)

    def __repr__(self) -> str:
        return (
            f"<MarkovAPT of {len(self)} points: "
            f"depth={self.depth}, window={self.window}, prior={self.prior}>"
        )

    def update(self, xs: ArrayLike) -> Any:
        """Learn values in order. Returns the log density of each just before it was learned."""
        points, shape = self._space.points(xs)
        log_base = self._space.log_base(points)
        if (outside := log_base == -np.inf).any():
            value = _value_at(xs, shape, int(outside.argmax()))
            raise ValueError(f"{value!r} is outside the support: the base density there is 0")
        leaves, scores = self._space.leaves(points), np.empty(len(points))
        forward.learn(self._model, self._nodes, leaves, self._ledger.push(points, leaves), scores)
        return _shaped(scores + log_base, shape)

    def remove(self, xs: ArrayLike) -> None:
        """Forget values, exactly. Of equal values the oldest goes, making room in a window."""
        points, shape = self._space.points(xs)
        if (missing := self._ledger.first_missing(points)) is not None:
            raise ValueError(
                f"cannot remove {_value_at(xs, shape, missing)!r}: it was never added, "
                "or has already been removed or left the window"
            )
        leaves, counts = np.unique(self._space.leaves(points), return_counts=True)
        self._ledger.strike(points)
        for leaf, count in zip(leaves.tolist(), counts.tolist(), strict=True):
            forward.add(self._model, self._nodes, leaf, -count)

    def merge(self, other: "MarkovAPT") -> Self:
        """Learn another tree's points, as if they came after this one's. Returns this tree."""
        if not isinstance(other, MarkovAPT):
            raise TypeError(f"can only merge another MarkovAPT, not {type(other).__name__}")
        if not self._space.same_as(other._space):
            raise ValueError("cannot merge trees that differ in base measure")
        for name in "depth", "window", "prior":
            if (mine := getattr(self, name)) != (theirs := getattr(other, name)):
                raise ValueError(f"cannot merge trees that differ in {name}: {mine} and {theirs}")
        self._absorb(other._ledger.points())
        return self

    def tune(self) -> Prior:
        """Adopt and return the prior of the same family with the highest marginal likelihood.

        This is empirical Bayes over `n_states` from 2 to 11, `stickiness` from 0 to 2 and `stop`
        from 0 to 1, whichever the family has. A prior with none of them is kept.
        """
        self._adopt(best_prior(self.prior, self._space, self._leaf_counts), self._leaf_counts)
        return self.prior

    @property
    def log_marginal_likelihood(self) -> float:
        """The log of the joint density of the points held."""
        log_base = math.fsum(self._space.log_base(self._ledger.points()).tolist())
        return forward.log_evidence(self._nodes) + log_base

    def logpdf(self, xs: ArrayLike) -> Any:
        """The log of `pdf`."""
        return _shaped(*self._logpdf(xs))

    def pdf(self, xs: ArrayLike) -> Any:
        """The posterior predictive density, or an atom's probability; 0 outside the support."""
        log_density, shape = self._logpdf(xs)
        return _shaped(np.exp(log_density), shape)

    def _logpdf(self, xs: ArrayLike) -> tuple[Floats, tuple[int, ...]]:
        points, shape = self._space.points(xs)
        relative = np.empty(len(points))
        forward.log_predictives(self._model, self._nodes, self._space.leaves(points), relative)
        return relative + self._space.log_base(points), shape

    def cdf(self, xs: ArrayLike) -> Any:
        """The posterior predictive probability of a value at most x, in one dimension."""
        points, shape = self._space.points(xs)
        leaves, shares = self._space.position(points)
        lower, upper = descend(self._model, self._nodes, self._space.theta0, leaves, shares)
        return _shaped(np.where(shares < 1, lower + shares * (upper - lower), upper), shape)

    def ppf(self, qs: ArrayLike) -> Any:
        """The posterior predictive quantiles: the inverse of `cdf`."""
        levels = real_array("qs", qs)
        if (outside := (levels < 0) | (levels > 1)).any():
            raise ValueError(f"qs must be from 0 to 1, not {levels[outside][0]}")
        wanted, leaves = levels.flatten(), np.full(levels.size, FIND, np.int64)
        lower, upper = descend(self._model, self._nodes, self._space.theta0, leaves, wanted)
        shares = (wanted - lower) / np.maximum(upper - lower, math.ulp(0))
        return _shaped(self._space.at_position(leaves, shares), levels.shape)

    def shrinkage(self) -> Shrinkage:
        """The backward pass: each split node's extent, count and posterior state."""
        return posterior.shrinkage(self._model, self._nodes, self._space)

    def sample(self, n: int, seed: Seed = None) -> Draws:
        """Exact, independent draws of every split's state, ν and θ, and so of the density."""
        return self._draw(split_nodes(self._space), whole_number("n", n, 0), seed)

    def band(
        self, xs: ArrayLike, level: float = 0.95, draws: int = 1000, seed: Seed = None
    ) -> tuple[Any, Any]:
        """A pointwise, equal-tailed credible band for the density, as (low, high)."""
        tail = (1 - number_between("level", level, 0, 1)) / 2
        points, shape = self._space.points(xs)
        leaves, inverse = np.unique(self._space.leaves(points), return_inverse=True)
        chosen = posterior.branches(self._space, leaves)
        sample = self._draw(chosen, whole_number("draws", draws, 1), seed)
        band = np.quantile(posterior.relative_densities(sample, leaves), [tail, 1 - tail], axis=0)
        low, high = band[:, inverse] * np.exp(self._space.log_base(points))
        return _shaped(low, shape), _shaped(high, shape)

    def __getstate__(self) -> dict[str, Any]:
        return {
            "format": _FORMAT,
            "prior": self.prior,
            "depth": self.depth,
            "base": self._space.describe(),
            "window": self.window,
            "points": self._ledger.points().astype("<f8").tobytes(),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] > _FORMAT:
            raise ValueError("this MarkovAPT was stored by a newer release of streamapt")
        base = restore_base(state["base"])
        MarkovAPT.__init__(self, state["prior"], state["depth"], base, state["window"])
        self._absorb(np.frombuffer(state["points"], "<f8").reshape(-1, self._space.width))

    @property
    def _leaf_counts(self) -> Ints:
        return self._nodes.count[2**self.depth :]

    def _adopt(self, prior: Prior, leaf_counts: Ints) -> None:
        self._model, self._nodes = fit(prior, self._space, leaf_counts)
        self._prior = prior

    def _absorb(self, points: Floats) -> None:
        """Learn many points without scoring them."""
        arriving = self._space.leaves(points)
        leaving = self._ledger.push(points, arriving)
        np.add.at(self._leaf_counts, arriving, 1)
        np.subtract.at(self._leaf_counts, leaving[leaving >= 0], 1)
        forward.rebuild(self._model, self._nodes)

    def _draw(self, chosen: Ints, n: int, seed: Seed) -> Draws:
        rng = np.random.default_rng(seed)
        return posterior.draw(self._model, self._nodes, self._space, chosen, n, rng)


def _shaped(results: NDArray[Any], shape: tuple[int, ...]) -> Any:
    return results.reshape(shape) if shape else results.item()


def _value_at(xs: ArrayLike, shape: tuple[int, ...], index: int) -> Any:
    """One of the caller's values, for an error message."""
    return np.asarray(np.asarray(xs, dtype=object)[np.unravel_index(index, shape)]).tolist()
