"""Shorthand for the monitor's tests."""

import numpy as np

from streamapt import Monitor


def noise(n, seed=0):
    return np.random.default_rng(seed).normal(size=n)


def alerts_of(values, times=None, kind=None, after=0, names=None, **options):
    batch = Monitor(**options).update_many(values, times, names)
    return [a for a in batch.alerts if kind in (None, a.kind) and a.index >= after]


def indices(alerts):
    return [alert.index for alert in alerts]


def near(alerts, start, end):
    return [alert for alert in alerts if start <= alert.index < end]
