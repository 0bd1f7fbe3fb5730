"""Simulated histograms, a minute apart, and feeding them to a monitor."""

import numpy as np
from scipy.stats import norm

from streamapt import DistributionMonitor

MONDAY, DAY = 1_767_571_200.0, 1440
BOUNDS = np.append(2.0 ** np.arange(-10, 4, 0.5), np.inf)


def shares(median=0.05, spread=0.5, bounds=BOUNDS):
    return np.diff(norm.cdf(np.log(bounds), np.log(median), spread), prepend=0)


def detour(share, median, bounds=BOUNDS):
    """The usual shares, but for some requests that take another time."""
    return (1 - share) * shares(bounds=bounds) + share * shares(median, 0.01, bounds)


def feed(monitor, minutes, mix=None, rate=2000, bounds=BOUNDS):
    """The results. The counts depend only on the arguments and on how far the monitor is."""
    first, mix = monitor.n_seen, shares(bounds=bounds) if mix is None else mix
    rows = np.random.default_rng(first).poisson(rate * mix, (minutes, len(bounds)))
    return [monitor.update_counts(bounds, c, MONDAY + 60 * k) for k, c in enumerate(rows, first)]


def settled(minutes=600, rate=2000, bounds=BOUNDS, **options):
    monitor = DistributionMonitor(**options)
    assert not alerts(feed(monitor, minutes, rate=rate, bounds=bounds))
    return monitor


def alerts(results):
    return [alert for result in results for alert in result.alerts]


def outcomes(results):
    return [result.ended.outcome for result in results if result.ended]
