"""Shorthand for the monitor's tests."""

import numpy as np

from streamapt import Monitor

MINUTE, HOUR, DAY, WEEK = 60, 3600, 86_400, 604_800
START = 1_746_403_200  # a Monday's midnight, UTC


def clock(days, interval):
    return np.arange(0, days * DAY, interval, dtype=float)


def during(t, start, length):
    return (start <= t) & (t < start + length)


def sunlight(t):
    """0 at 04:00 and 1 at 16:00."""
    return np.sin(np.pi * (t / DAY - 1 / 6)) ** 2


def noise(n, seed=0):
    return np.random.default_rng(seed).normal(size=n)


def alerts_of(values, times=None, kind=None, after=0, names=None, **options):
    batch = Monitor(**options).update_many(values, times, names)
    return [a for a in batch.alerts if kind in (None, a.kind) and a.index >= after]


def indices(alerts):
    return [alert.index for alert in alerts]


def near(alerts, start, end):
    return [alert for alert in alerts if start <= alert.index < end]
