"""The stream behind the stored fixtures.

`python -m tests.detect.stored` writes fixtures for a new format version. Those of a released
version are never rewritten: they prove that it still opens.
"""

import pickle
from pathlib import Path

import numpy as np

from streamapt import AnomalyDetector, DriftDetector, Monitor
from streamapt.detect.store.snapshot import VERSION

FIXTURES = Path(__file__).parent / "fixtures"
LEARNED = 900


def observations(n):
    """Hourly latency with a daily cycle, a load, and a status."""
    rng = np.random.default_rng(7)
    for k in range(n):
        latency = round(100 + 30 * np.sin(2 * np.pi * k / 24) + rng.normal(), 1)
        status = "ok" if rng.random() < 0.9 else "error"
        yield {"latency": latency, "load": float(rng.poisson(9)), "status": status}, 3600.0 * k


def _scene(interval, learned, ahead, usual):
    times = 1.7e9 + interval * np.arange(learned + ahead)
    return (
        usual(times - times[0]) + np.random.default_rng(8).normal(size=len(times)),
        times,
        learned,
    )


def _traffic(t):
    return 60 + 40 * np.sin(np.pi * t / 86_400) ** 2 * np.where(t % 604_800 < 432_000, 1, 0.3)


INTO_OUTAGE = 8  # rows, by which both its point and its change alert were raised
# Single streams: each one's values, its times, and how many of them its fixture has learned.
SCENES = {
    "daily": lambda: _scene(20, 26_000, 9000, lambda t: 40 * np.sin(2 * np.pi * t / 86_400)),
    "weekly": lambda: _scene(
        1800, 2000, 400, lambda t: 30.0 * (t % 86_400 < 36_000) * (t % 604_800 < 432_000)
    ),
    "nightly_job": lambda: _scene(
        60, 9000, 4000, lambda t: 50.0 * ((t - 9000 - 400 * (t // 86_400 % 3)) % 86_400 < 300)
    ),
    "outage": lambda: _scene(60, 3000 + INTO_OUTAGE, 500, lambda t: -40.0 * (t >= 180_000)),
    "long_outage": lambda: _scene(
        60, 4800, 900, lambda t: _traffic(t) * ((t < 270_000) | (t > 300_000))
    ),
    "day_long_outage": lambda: _scene(
        600,
        1600,
        300,
        lambda t: (
            (100 + 30 * np.sin(t * np.pi / 43_200))
            * np.where((t >= 840_000) & (t < 990_000), 0.2, 1)
        ),
    ),
    "new_level": lambda: _scene(
        300, 3400, 1500, lambda t: _traffic(t % 86_400) + 80 * ((t >= 900_000) & (t < 1_250_000))
    ),
    "sliding_job": lambda: _scene(120, 6000, 2000, lambda t: 30 + 50.0 * (t % 32_650 < 1200)),
    "busy_week": lambda: _scene(60, 24 * 1440 + 400, 4 * 1440, _traffic),
}


def write_scenes(version):
    """Only a migration needs these, so they are written by the last release of a format."""
    for name, scene in SCENES.items():
        (values, times, learned), monitor = scene(), Monitor()
        monitor.update_many(values[:learned], times[:learned])
        with (FIXTURES / f"{name}_{version}.snapshot").open("xb") as file:
            file.write(monitor.to_bytes())


def main():
    monitor = Monitor(window=256, categorical=["status"])
    anomalies, drift = AnomalyDetector(256, "time", ["status"]), DriftDetector(5000)
    for x, time in observations(LEARNED):
        monitor.update(x, time)
        anomalies.learn_one(x | {"time": time})
        drift.update(x["load"])
    FIXTURES.mkdir(exist_ok=True)
    with (FIXTURES / f"monitor_{VERSION}.snapshot").open("xb") as file:
        file.write(monitor.to_bytes())
    with (FIXTURES / f"river_{VERSION}.pickle").open("xb") as file:
        pickle.dump((anomalies, drift), file)


if __name__ == "__main__":
    main()
