"""Simulated streams, unchanged and changed, for the benchmarks and the tests."""

from collections.abc import Callable

import numpy as np
from scipy.signal import lfilter

Draw = Callable[[np.random.Generator, int], np.ndarray]

STEP = 300.0  # seconds between two points of the daily cycle
DAY = 86_400.0
NARROW_MODE = 0.7


def times(n: int) -> np.ndarray:
    return 1.7e9 + STEP * np.arange(n)


def daily_cycle(rng: np.random.Generator, n: int) -> np.ndarray:
    return 10 * np.sin(2 * np.pi * STEP * np.arange(n) / DAY) + rng.normal(size=n)


STATIONARY: dict[str, Draw] = {
    "normal": lambda rng, n: rng.normal(size=n),
    "log-normal": lambda rng, n: rng.lognormal(size=n),
    "Cauchy": lambda rng, n: rng.standard_cauchy(n),
    "Poisson": lambda rng, n: rng.poisson(3, n).astype(float),
    "Bernoulli": lambda rng, n: (rng.random(n) < 0.2).astype(float),
    "zero-inflated": lambda rng, n: rng.exponential(size=n) * (rng.random(n) < 0.1),
    "AR(1) at 0.9": lambda rng, n: lfilter([1], [1, -0.9], rng.normal(size=n)),
    "daily cycle": daily_cycle,
}
TIED = ("Poisson", "Bernoulli", "zero-inflated")

# What follows a stretch of N(0, 1). The two modes keep its mean and variance.
CHANGED: dict[str, Draw] = {
    "mean +1": lambda rng, n: rng.normal(1, 1, n),
    "mean +0.5": lambda rng, n: rng.normal(0.5, 1, n),
    "spread × 2": lambda rng, n: rng.normal(0, 2, n),
    "spread × 0.5": lambda rng, n: rng.normal(0, 0.5, n),
    "two modes": lambda rng, n: rng.choice([-0.9, 0.9], n) + rng.normal(0, 0.19**0.5, n),
    "narrow 10% mode": lambda rng, n: np.where(
        rng.random(n) < 0.1, rng.normal(NARROW_MODE, 0.01, n), rng.normal(size=n)
    ),
}


def stationary(name: str, n: int, seed: int) -> tuple[np.ndarray, np.ndarray | None]:
    """Values, and times if the stream has a daily cycle."""
    values = STATIONARY[name](np.random.default_rng(seed), n)
    return values, times(n) if name == "daily cycle" else None


def changed(name: str, seed: int, before: int = 1000, after: int = 1000) -> np.ndarray:
    rng = np.random.default_rng(seed)
    return np.concatenate([rng.normal(size=before), CHANGED[name](rng, after)])
