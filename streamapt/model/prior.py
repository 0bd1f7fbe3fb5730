"""The paper's family of priors, and their translation into what the kernels read."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from streamapt.model.checks import number_between, real_array, whole_number
from streamapt.model.forward import Model
from streamapt.model.likelihood import Floats, tabulate

Table = tuple[tuple[float, ...], ...]

_FORMAT = 1
_SUM_TOLERANCE = 1e-6
# ν stays a normal float after it is multiplied by any reasonable θ₀.
_LOG10_NU_LIMIT = 100
# Zeros in γ are raised to this, so that no ξ underflows and none is divided by zero. The product
# of two such and of the smallest likelihood, 2**-300, is still a normal float.
_LEAST_CHANCE = 1e-100


@dataclass(frozen=True, init=False, repr=False)
class Prior:
    """How strongly each split of a tree is shrunk towards the base measure.

    Every node is in one of a few states, drawn given its parent's. The state sets the law of a
    precision ν, and the node's share θ for its left child is Beta(θ₀ν, (1 - θ₀)ν), where θ₀ is
    the base measure's share. The class methods build the paper's priors.

    Args:
        nu_grid: For each state, its equally likely values of ν, or None for ν = ∞.
        initial: The law of the root's state.
        transition: `transition[i][j]` is the chance of state j under a parent in state i.

    Attributes:
        family: The name of the class method that built the prior, or "custom".

    >>> Prior.optional(stop=0.25)
    Prior.optional(stop=0.25)
    >>> _ == Prior([[1], None], initial=[0.75, 0.25], transition=[[0.75, 0.25], [0, 1]])
    True
    """

    nu_grid: Table
    initial: tuple[float, ...]
    transition: Table
    family: str = field(compare=False)
    _parameters: dict[str, Any] = field(compare=False)
    _level_power: int  # ν is multiplied by this power of the node's level, from 1 at the root.

    def __init__(
        self, nu_grid: Iterable[ArrayLike | None], initial: ArrayLike, transition: ArrayLike
    ) -> None:
        if not isinstance(nu_grid, Iterable):
            raise TypeError(f"nu_grid must have one entry for each state, not be {nu_grid!r}")
        grid = tuple(_precisions(f"nu_grid[{i}]", state) for i, state in enumerate(nu_grid))
        if not grid:
            raise ValueError("nu_grid must have at least one state")
        n = len(grid)
        vars(self).update(
            nu_grid=grid,
            initial=tuple(_laws("initial", initial, (n,))),
            transition=tuple(map(tuple, _laws("transition", transition, (n, n)))),
            family="custom",
            _parameters={},
            _level_power=0,
        )

    @classmethod
    def markov(
        cls,
        n_states: int = 6,
        stickiness: float = 0.5,
        grid_points: int = 5,
        log10_nu_range: tuple[float, float] = (-1, 4),
    ) -> Self:
        """The Markov adaptive Pólya tree, in which shrinkage can only grow along a branch.

        Args:
            n_states: The paper's I, counting the last state, whose ν is infinite.
            stickiness: The paper's β. A rise of k states has a weight of exp(-βk).
            grid_points: Values of ν in each finite state.
            log10_nu_range: The range that the finite states divide evenly among them.
        """
        grid, parameters = _log_uniform_grid(n_states, grid_points, log10_nu_range)
        beta = number_between("stickiness", stickiness, 0, math.inf)
        n = len(grid)
        prior = cls(grid, np.full(n, 1 / n), _exponential_kernel(n, beta))
        return prior._named("markov", **{"n_states": n, "stickiness": beta} | parameters)

    @classmethod
    def independent(
        cls, n_states: int = 6, grid_points: int = 5, log10_nu_range: tuple[float, float] = (-1, 4)
    ) -> Self:
        """The adaptive Pólya tree: the states of `markov`, equally likely at every node."""
        grid, parameters = _log_uniform_grid(n_states, grid_points, log10_nu_range)
        n = len(grid)
        prior = cls(grid, np.full(n, 1 / n), np.full((n, n), 1 / n))
        return prior._named("independent", **parameters)

    @classmethod
    def optional(cls, stop: float = 0.5) -> Self:
        """The optional Pólya tree: ν is 1 until a branch stops, with chance `stop` at each node."""
        stop = number_between("stop", stop, 0, 1)
        prior = cls([[1], None], [1 - stop, stop], [[1 - stop, stop], [0.0, 1.0]])
        return prior._named("optional", stop=stop)

    @classmethod
    def polya_tree(cls) -> Self:
        """The Pólya tree: an even split at level k, from 1 at the root, is Beta(k², k²)."""
        prior = cls([[2]], [1], [[1]])
        vars(prior).update(_level_power=2)
        return prior._named("polya_tree")

    @property
    def parameters(self) -> Mapping[str, Any]:
        """The arguments of the class method that built the prior, by name."""
        return MappingProxyType(self._parameters)

    def _named(self, family: str, **parameters: Any) -> Self:
        vars(self).update(family=family, _parameters=parameters)
        return self

    def __repr__(self) -> str:
        if self.family == "custom":
            grid = tuple(None if state == (math.inf,) else state for state in self.nu_grid)
            return f"Prior(nu_grid={grid}, initial={self.initial}, transition={self.transition})"
        arguments = ", ".join(f"{name}={value}" for name, value in self.parameters.items())
        return f"Prior.{self.family}({arguments})"

    def __getstate__(self) -> dict[str, Any]:
        return {"format": _FORMAT, **vars(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] > _FORMAT:
            raise ValueError("this Prior was stored by a newer release of streamapt")
        vars(self).update({name: value for name, value in state.items() if name != "format"})


def _log_uniform_grid(
    n_states: int, grid_points: int, log10_nu_range: tuple[float, float]
) -> tuple[list[Floats | None], dict[str, Any]]:
    """Midpoints in log10 ν, dealt out to the finite states in order; and the checked arguments."""
    n_states = whole_number("n_states", n_states, 2)
    grid_points = whole_number("grid_points", grid_points, 1)
    ends = real_array("log10_nu_range", log10_nu_range)
    if ends.shape != (2,) or not -_LOG10_NU_LIMIT <= ends[0] < ends[1] <= _LOG10_NU_LIMIT:
        raise ValueError(
            f"log10_nu_range must be (low, high), rising and within ±{_LOG10_NU_LIMIT}, "
            f"not {log10_nu_range!r}"
        )
    low, high = ends.tolist()
    edges = np.linspace(low, high, (n_states - 1) * grid_points + 1)
    nu = 10 ** ((edges[:-1] + edges[1:]) / 2)
    checked = {"n_states": n_states, "grid_points": grid_points, "log10_nu_range": (low, high)}
    return [*nu.reshape(n_states - 1, grid_points), None], checked


def _exponential_kernel(n_states: int, beta: float) -> Floats:
    """γ_ij ∝ exp(-β(j - i)) for j ≥ i."""
    states = np.arange(n_states)
    weights = np.triu(math.exp(-beta) ** np.abs(states - states[:, None]))
    return weights / weights.sum(axis=1, keepdims=True)


def _precisions(name: str, state: ArrayLike | None) -> tuple[float, ...]:
    if state is None:
        return (math.inf,)
    nu = np.atleast_1d(real_array(name, state))
    if nu.ndim != 1 or not len(nu) or nu.min() < 10.0**-_LOG10_NU_LIMIT:
        raise ValueError(
            f"{name} must be None or a list of positive precisions "
            f"(1e-{_LOG10_NU_LIMIT} or more), not {state!r}"
        )
    return tuple(nu.tolist())


def _laws(name: str, chances: ArrayLike, shape: tuple[int, ...]) -> list[Any]:
    """Check probability distributions that lie along the last axis."""
    laws = real_array(name, chances)
    if laws.shape != shape:
        raise ValueError(f"{name} must have shape {shape} for {shape[0]} states, not {laws.shape}")
    if laws.min() < 0:
        raise ValueError(f"{name} must not contain a negative probability")
    if np.abs(laws.sum(axis=-1) - 1).max() > _SUM_TOLERANCE:
        rows = "each row of " if laws.ndim == 2 else ""
        raise ValueError(f"{rows}{name} must sum to 1, not {laws.sum(axis=-1).tolist()}")
    return laws.tolist()


def compile_prior(prior: Prior, depth: int, theta0: Floats | None = None) -> Model:
    """The prior of a tree with `depth` levels of splits, as the kernels read it.

    Args:
        theta0: The base measure's share for each node's left child, a half by default.
            A share of 1 marks a node that is not split.
    """
    like = _stand_ins(prior)
    gamma = np.array([[prior.initial] * len(like), [prior.transition[i] for i in like]])
    gamma /= gamma.sum(axis=-1, keepdims=True)
    kind, kinds = _kinds(prior, depth, theta0)
    splits = tabulate(tuple(prior.nu_grid[i] for i in like), kinds)
    return Model(splits, kind, np.maximum(gamma, _LEAST_CHANCE))


def _stand_ins(prior: Prior) -> list[int]:
    """For each state, itself if a node can be in it, and otherwise one that can.

    Raising the zeros of γ would let the data choose a state that the prior rules out. As a copy
    of another state, it has nothing to offer them.
    """
    reachable = np.array(prior.initial) > 0
    while not reachable.all():
        further = reachable | (reachable @ np.array(prior.transition) > 0)
        if np.array_equal(further, reachable):
            break
        reachable = further
    return np.where(reachable, np.arange(len(reachable)), reachable.argmax()).tolist()


def _kinds(prior: Prior, depth: int, theta0: Floats | None) -> tuple[Any, Any]:
    """Each node's kind, and each kind's θ₀ and factor on ν."""
    share = np.full(2**depth, 0.5) if theta0 is None else theta0
    if not prior._level_power and (share == 0.5).all():
        return np.zeros(2**depth, np.int32), ((0.5, 1.0),)
    level = np.frexp(np.arange(2**depth).clip(min=1))[1]
    factor = level.astype(float) ** prior._level_power
    # Under complete shrinkage a split says nothing, whatever its θ₀: the same as no split.
    pairs = np.where(share == 1, complex(0.5, math.inf), share + 1j * factor)
    kinds, kind = np.unique(pairs, return_inverse=True)
    return kind.astype(np.int32), tuple((z.real, z.imag) for z in kinds.tolist())
