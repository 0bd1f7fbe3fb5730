"""A generated week of a fleet's metrics, with five incidents planted in it."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

MONDAY = 1_772_409_600  # 2026-03-02 00:00 UTC
STEP = 300
HOUR, DAY, WEEK = 12, 288, 2016  # in rows
INCIDENTS = ("CPU pinned", "hosts slow", "leak", "silent host", "lasting step")


class Planted(NamedTuple):
    feature: str | None  # None for a silence
    hosts: frozenset[str]
    start: float
    end: float


def write_week(path: Path, seed: int, n_hosts: int = 50, weekend: float = 1.0) -> list[Planted]:
    """Write CPU, memory and latency every five minutes, and return the `INCIDENTS`.

    All hosts follow one daily load, which is `weekend` times as high on the last two days. Each
    has its own levels, wandering and noise. The incidents come on the last five days, one a day.
    """
    rng, rows = np.random.default_rng(seed), np.arange(WEEK)
    hosts = [f"web-{i:0{len(str(n_hosts))}}" for i in range(1, n_hosts + 1)]

    def wandering(size: float, memory: float, n: int = n_hosts) -> np.ndarray:
        shocks = rng.normal(0, size * np.sqrt(1 - memory**2), (n, DAY + WEEK))
        return lfilter([1], [1, -memory], shocks)[:, DAY:]

    def levels(low: float, high: float) -> np.ndarray:
        return rng.uniform(low, high, (n_hosts, 1))

    load = 1 + 0.4 * np.cos(2 * np.pi * (rows - 14 * HOUR) / DAY)
    load *= np.interp(rows, [5 * DAY - 3 * HOUR, 5 * DAY + 3 * HOUR], [1, weekend])
    load = load * np.exp(wandering(0.03, 0.95, 1))
    cpu = levels(20, 40) * load * np.exp(wandering(0.06, 0.7)) + wandering(1, 0)
    memory = levels(35, 55) + 2 * load + wandering(0.7, 0.98) + wandering(0.2, 0)
    latency = levels(80, 140) * (0.85 + 0.15 * load) * np.exp(wandering(0.08, 0.3))
    reports = np.ones((n_hosts, WEEK), bool)

    planted = []

    def plant(feature: str | None, day: int, n_rows: int, victims: np.ndarray) -> slice:
        start = day * DAY + int(rng.integers(2 * HOUR, 16 * HOUR))
        end = min(start + n_rows, WEEK)
        names = frozenset(hosts[i] for i in victims)
        planted.append(Planted(feature, names, MONDAY + STEP * start, MONDAY + STEP * end))
        return slice(start, end)

    pinned, leaking, silent, stepped = rng.choice(n_hosts, (4, 1), replace=False)
    slow, days = rng.choice(n_hosts, n_hosts * 3 // 5, replace=False), rng.permutation([2, 3, 4, 6])
    cpu[pinned, plant("cpu", days[0], 2 * HOUR, pinned)] = rng.uniform(99, 100, 2 * HOUR)
    span = plant("latency", days[1], HOUR, slow)
    for host in slow:
        latency[host, span.start + rng.integers(3) : span.stop] *= rng.uniform(2, 4)
    span = plant("memory", 5, WEEK, leaking)
    memory[leaking, span] += np.arange(span.stop - span.start) / HOUR  # a point an hour
    reports[silent, plant(None, days[2], 6 * HOUR, silent)] = False
    latency[stepped, plant("latency", days[3], WEEK, stepped)] *= 1.5

    with path.open("w") as file:
        file.write("time,host,cpu,memory,latency\n")
        for row in rows:
            time = np.datetime64(MONDAY + STEP * int(row), "s")
            file.writelines(
                f"{time},{hosts[i]},{cpu[i, row]:.1f},{memory[i, row]:.1f},{latency[i, row]:.1f}\n"
                for i in np.flatnonzero(reports[:, row])
            )
    return planted
