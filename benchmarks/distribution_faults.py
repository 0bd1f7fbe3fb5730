"""A simulated service's latency histograms, and faults that its percentiles may hide.

Requests are cache hits, misses or a slow tail. Their shares and speeds wander, and follow the day.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter
from scipy.stats import norm

MINUTES_A_DAY = 1440
LAYOUTS = {  # upper bounds in seconds: prometheus-client's of old, and four to each doubling
    "12 buckets": np.array([0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, np.inf]),
    "64 buckets": np.append(2 ** np.arange(-11, 4.75, 0.25), np.inf),
}


class Path(NamedTuple):
    """One way through the service, with a log-normal latency. Each may vary by the minute."""

    share: np.ndarray | float
    median: np.ndarray | float
    spread: float


class Fault(NamedTuple):
    paths: Callable[[list[Path]], list[Path]]
    where: tuple[float, float] | None = None  # the latencies that gain, if it is local
    direction: str = "up"


def _times(paths: list[Path], share: float = 1.0, slower: float = 1.0) -> list[Path]:
    return [Path(share * path.share, slower * path.median, path.spread) for path in paths]


def _detour(share: float, median: float, spread: float) -> Fault:
    where = median * np.exp(-2 * spread), median * np.exp(2 * spread)
    return Fault(lambda paths: [*_times(paths, 1 - share), Path(share, median, spread)], where)


FAULTS = {
    "2% time out": _detour(0.02, 2.0, 0.01),
    "5% fail at once": _detour(0.05, 0.001, 0.2)._replace(direction="down"),
    "4% wait for a retry": _detour(0.04, 0.215, 0.03),
    "a tenth is 3 times slower": Fault(lambda p: _times(p, 0.9) + _times(p, 0.1, 3), (0.02, 0.7)),
    "fewer cache hits": Fault(lambda p: _times(p[:1], 0.6) + _times(p[1:], 1.5)),
    "all is 40% slower": Fault(lambda p: _times(p, slower=1.4)),
}


class Service:
    """Some days of a service with so many requests in an average minute."""

    def __init__(self, seed: int, rate: int, days: int) -> None:
        self._rng, n = np.random.default_rng([seed, rate]), days * MINUTES_A_DAY
        daily = np.sin(2 * np.pi * np.arange(n) / MINUTES_A_DAY)
        pace = np.exp(self._wander(0.95, 0.012, n) + 0.05 * daily)
        hits, tail = 0.55 + self._wander(0.9, 0.008, n), 0.01 * self._rng.lognormal(0, 0.3, n)
        self._traffic = rate * (1 + 0.7 * daily)
        self._paths = [
            Path(hits, 0.012 * pace, 0.35),
            Path(1 - hits - tail, 0.09 * pace, 0.45),
            Path(tail, 0.6 * pace, 0.7),
        ]

    def histograms(self, bounds: np.ndarray, fault: Fault | None = None) -> np.ndarray:
        """[minute, bucket]"""
        logs = np.log(bounds)[:, np.newaxis]
        paths = fault.paths(self._paths) if fault else self._paths
        below = sum(p.share * norm.cdf(logs, np.log(p.median), p.spread) for p in paths)
        shares = np.diff(below / below[-1], axis=0, prepend=0).clip(min=0)
        return self._rng.poisson(shares * self._traffic).T

    def _wander(self, kept: float, step: float, n: int) -> np.ndarray:
        return lfilter([1], [1, -kept], self._rng.normal(0, step, n))
