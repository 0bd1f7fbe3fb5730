"""Estimate a density with a narrow spike on a broad bump, then follow it as the spike ends."""

import numpy as np
from scipy import stats

from streamapt import MarkovAPT

rng = np.random.default_rng(0)


def latencies(n: int, timeouts: float) -> np.ndarray:
    """Milliseconds. A share of the requests hits a timeout at 250."""
    return np.where(rng.random(n) < timeouts, rng.normal(250, 1, n), rng.gamma(6, 10, n))


def describe(tree: MarkovAPT) -> None:
    median, p99 = tree.ppf([0.5, 0.99])
    low, high = tree.band(250, seed=0)
    print(f"  median {median:.0f} ms, 99th percentile {p99:.0f} ms")
    print(f"  chance of 245 to 255 ms: {tree.cdf(255) - tree.cdf(245):.4f}")
    print(f"  density at 250 ms: {tree.pdf(250):.1e} (95% band {low:.1e} to {high:.1e})")


# The base is a rough guess, which the data correct wherever they can.
tree = MarkovAPT(base=stats.lognorm(1, scale=100), window=2000)
tree.update(latencies(2000, timeouts=0.05))
print(f"With timeouts, under {tree.tune()}:")
describe(tree)

tree.update(latencies(2000, timeouts=0))
print("Once they have left the window:")
describe(tree)
