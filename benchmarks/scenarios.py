"""The five densities of the paper's study, each a mixture of rescaled Beta distributions."""

from dataclasses import dataclass

import numpy as np
from scipy import stats


def beta(a: float, b: float, low: float = 0, high: float = 1):
    return stats.beta(a, b, loc=low, scale=high - low)


def uniform(low: float = 0, high: float = 1):
    return beta(1, 1, low, high)


@dataclass(frozen=True)
class Scenario:
    title: str
    components: list  # Of (weight, frozen distribution).

    def pdf(self, xs: np.ndarray) -> np.ndarray:
        return sum(weight * part.pdf(xs) for weight, part in self.components)

    def sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        weights, parts = zip(*self.components, strict=True)
        counts = rng.multinomial(n, weights)
        pieces = [part.rvs(k, random_state=rng) for part, k in zip(parts, counts, strict=True)]
        return rng.permutation(np.concatenate(pieces))


_BROAD_BUMP = [(0.1, uniform()), (0.3, uniform(0.25, 0.5)), (0.4, beta(2, 2, 0.25, 0.5))]

SCENARIOS = {
    1: Scenario(
        "spikes",
        [(0.2, uniform()), *((0.2, uniform(x, x + 0.005)) for x in (0.2, 0.4, 0.6, 0.8))],
    ),
    2: Scenario("two scales, apart", [*_BROAD_BUMP, (0.2, beta(6000, 4000))]),
    3: Scenario("two scales, overlapping", [*_BROAD_BUMP, (0.2, beta(4000, 6000))]),
    4: Scenario(
        "sharp edges",
        [
            (0.1, beta(2, 2)),
            (0.25, uniform(0.3, 0.55)),
            (0.05, beta(2, 2, 0.3, 0.55)),
            (0.55, uniform(0.55, 0.8)),
            # Printed as Beta(0.55, 0.8), but the paper's text describes a second local mode.
            (0.05, beta(2, 2, 0.55, 0.8)),
        ],
    ),
    5: Scenario("smooth", [(1.0, beta(10, 20))]),
}
