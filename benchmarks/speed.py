"""Speed and memory on one core, beside river's scaler and HalfSpaceTrees.

python -m benchmarks.speed
"""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator

import numpy as np

from benchmarks import peers, streams
from benchmarks.tables import print_table
from streamapt import AnomalyDetector, MarkovAPT, Monitor

N = 50_000
ROUNDS = 5


def micros(work: Callable[[], object], n: int) -> float:
    started = time.process_time()
    work()
    return (time.process_time() - started) / n * 1e6


def one_by_one(values: np.ndarray, times: np.ndarray) -> None:
    monitor = Monitor()
    for value, at in zip(values.tolist(), times.tolist(), strict=True):
        monitor.update(value, at)


def river_loop(model: object, values: np.ndarray) -> None:
    for value in values.tolist():
        x = {"value": value}
        model.score_one(x)
        model.learn_one(x)


def rates() -> Iterator[list[str]]:
    """The best of several rounds, taken in turn so that a busy moment hits all alike."""
    values, times = streams.stationary("daily cycle", N, 0)
    peaked = np.random.default_rng(0).beta(10, 20, N)
    cases = {
        "`MinMaxScaler() \\| HalfSpaceTrees()`": lambda: river_loop(
            peers.half_space_trees(), values
        ),
        "`MarkovAPT(depth=12, window=2048).update`": lambda: MarkovAPT(window=2048).update(peaked),
        "`Monitor.update_many`": lambda: Monitor().update_many(values, times),
        "`Monitor.update`": lambda: one_by_one(values, times),
        "`AnomalyDetector`, `score_one` and `learn_one`": lambda: river_loop(
            AnomalyDetector(), values
        ),
    }
    best = np.min([[micros(work, N) for work in cases.values()] for _ in range(ROUNDS)], axis=0)
    for name, cost in zip(cases, best, strict=True):
        yield [name, f"{cost:.1f}", f"{best[0] / cost:.1f}"]


def along_a_long_stream() -> Iterator[list[str]]:
    monitor, rng, piece = Monitor(), np.random.default_rng(0), 100_000
    for k in range(1, 101):
        cost = micros(lambda: monitor.update_many(rng.normal(size=piece)), piece)
        if k in (1, 10, 100):
            yield [f"1 feature, up to point {k * piece:,}", f"{cost:.1f}"]


def across_features() -> Iterator[list[str]]:
    for n_features in 1, 3, 10, 30, 100:
        values = np.random.default_rng(0).normal(size=(20_000, n_features))
        cost = micros(lambda values=values: Monitor().update_many(values), values.size)
        yield [f"{n_features} feature{'s' * (n_features > 1)}, 20,000 rows", f"{cost:.1f}"]


def slowest_update() -> float:
    """In milliseconds. Each update's time is its best of three runs, which drops interruptions."""
    values, times = streams.stationary("daily cycle", 10_000, 0)
    taken = np.empty((3, len(values)))
    for run in taken:
        monitor = Monitor()
        for k, (value, at) in enumerate(zip(values.tolist(), times.tolist(), strict=True)):
            started = time.perf_counter()
            monitor.update(value, at)
            run[k] = time.perf_counter() - started
    return taken.min(axis=0).max() * 1e3


def start_up() -> list[float]:
    """Seconds from a new process to its first result: with nothing compiled, then again."""
    program = "import streamapt; streamapt.Monitor().update(1.0)"
    seconds = []
    with tempfile.TemporaryDirectory() as cache:
        for _ in range(2):
            started = time.perf_counter()
            environment = os.environ | {"NUMBA_CACHE_DIR": cache}
            subprocess.run([sys.executable, "-c", program], env=environment, check=True)
            seconds.append(time.perf_counter() - started)
    return seconds


def footprint() -> tuple[float, float]:
    """Kilobytes that a monitor with a full window holds, and those of its snapshot."""
    values, times = streams.stationary("daily cycle", 10_000, 0)
    tracemalloc.start()
    monitor = Monitor()
    monitor.update_many(values, times)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    return held / 1000, len(monitor.to_bytes()) / 1000


def main() -> None:
    print_table(["", "µs a point", "× the pipeline's rate"], rates())
    print_table(["`update_many`", "µs a value"], [*along_a_long_stream(), *across_features()])
    (cold, warm), (held, stored) = start_up(), footprint()
    print_table(
        ["", ""],
        [
            [
                "slowest single update (a refit with a search for cycles)",
                f"{slowest_update():.1f} ms",
            ],
            ["first run, which compiles", f"{cold:.0f} s"],
            ["later start-ups", f"{warm:.1f} s"],
            ["one feature with a full window, in memory", f"{held:.0f} KB"],
            ["the same as a snapshot", f"{stored:.0f} KB"],
        ],
    )


if __name__ == "__main__":
    main()
