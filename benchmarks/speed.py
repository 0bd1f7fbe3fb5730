"""Speed and memory on one core, beside river's scaler and HalfSpaceTrees.

    python -m benchmarks.speed [--release PYTHON]

Every monitor has seen three weeks of a daily cycle before it is timed. With the interpreter of an
installed release, the time to compile is also given as a share of that release's.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from benchmarks import peers, streams
from benchmarks.tables import print_table
from streamapt import AnomalyDetector, MarkovAPT, Monitor

LEARNED = 3 * 7 * 288
# A round holds a whole number of all periodic work, of which the search for cycles is the rarest.
ROUND, ROUNDS = 4096, 9

# Takes a stream's next values and their times.
Feed = Callable[[np.ndarray, np.ndarray], object]


def micros(work: Callable[[], object], n: int) -> float:
    started = time.process_time()
    work()
    return (time.process_time() - started) / n * 1e6


def daily(n: int, n_features: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(0)
    columns = [streams.daily_cycle(rng, n) for _ in range(n_features)]
    return np.column_stack(columns).squeeze(), streams.times(n)


def costs(cases: dict[str, tuple[Feed, int]], rounds: int = ROUNDS) -> Iterator[list[str]]:
    """Each feed's µs a value, and its rate over the first one's. Both are medians over rounds,
    which are taken in turn, so that a busy moment hits all alike."""
    data = {n: daily(LEARNED + rounds * ROUND, n) for _, n in cases.values()}

    def cost_of(feed: Feed, n_features: int, start: int, end: int) -> float:
        values, times = (array[start:end] for array in data[n_features])
        return micros(lambda: feed(values, times), values.size)

    ends = [0, *range(LEARNED, LEARNED + rounds * ROUND + 1, ROUND)]
    spans = pairwise(ends)
    taken = np.array([[cost_of(*case, *span) for case in cases.values()] for span in spans])[1:]
    for name, cost in zip(cases, taken.T, strict=True):
        yield [name, f"{np.median(cost):.1f}", f"{np.median(taken[:, 0] / cost):.2f}"]


def one_by_one(monitor: Monitor) -> Feed:
    def feed(values: np.ndarray, times: np.ndarray) -> None:
        for value, at in zip(values.tolist(), times.tolist(), strict=True):
            monitor.update(value, at)

    return feed


def through_river(model: object, timed: bool) -> Feed:
    def feed(values: np.ndarray, times: np.ndarray) -> None:
        for value, at in zip(values.tolist(), times.tolist(), strict=True):
            x = {"value": value, "time": at} if timed else {"value": value}
            model.score_one(x)
            model.learn_one(x)

    return feed


def rates() -> Iterator[list[str]]:
    tree, peaked = MarkovAPT(window=2048), np.random.default_rng(0).beta(10, 20, LEARNED)
    feeds = {
        "`MinMaxScaler() \\| HalfSpaceTrees()`": through_river(peers.half_space_trees(), False),
        "`MarkovAPT(depth=12, window=2048).update`": lambda x, _: tree.update(peaked[: len(x)]),
        "`Monitor.update_many`": Monitor().update_many,
        "`Monitor.update`": one_by_one(Monitor()),
        "`AnomalyDetector`, `score_one` and `learn_one`": through_river(
            AnomalyDetector(time="time"), True
        ),
    }
    return costs({name: (feed, 1) for name, feed in feeds.items()})


def across_features() -> Iterator[list[str]]:
    return costs({f"{n}": (Monitor().update_many, n) for n in (1, 10, 100)}, rounds=5)


def slowest_update() -> float:
    """In milliseconds. Each update's time is its best of three runs, which drops interruptions."""
    values, times = daily(10_000, 1)
    taken = np.empty((3, len(values)))
    for run in taken:
        monitor = Monitor()
        for k, (value, at) in enumerate(zip(values.tolist(), times.tolist(), strict=True)):
            started = time.perf_counter()
            monitor.update(value, at)
            run[k] = time.perf_counter() - started
    return taken.min(axis=0).max() * 1e3


def start_up(python: str) -> list[float]:
    """A new process's time to use a monitor in each way: with nothing compiled, then again."""
    program = "import streamapt as s; m = s.Monitor(); m.update(1); m.score(1); m.update_many([1])"
    seconds = []
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        for _ in range(2):
            before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
            subprocess.run([python, "-I", "-c", program], env=environment, check=True)
            seconds.append(sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before)
    return seconds


def footprint() -> tuple[float, float]:
    """Kilobytes that a monitor of one feature holds, and those of its snapshot."""
    values, times = daily(2 * LEARNED, 1)
    tracemalloc.start()
    monitor = Monitor()
    monitor.update_many(values, times)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    return held / 1000, len(monitor.to_bytes()) / 1000


def others(release: str | None) -> Iterator[list[str]]:
    held, stored = footprint()
    yield ["one feature, in memory", f"{held:.1f} KB"]
    yield ["the same as a snapshot", f"{stored:.1f} KB"]
    yield ["slowest single update (a refit with a search for cycles)", f"{slowest_update():.1f} ms"]
    cold, warm = start_up(sys.executable)
    yield ["first run, which compiles", f"{cold:.0f} s"]
    if release:
        yield ["the same, over the release's", f"{cold / start_up(release)[0]:.2f}"]
    yield ["later start-ups", f"{warm:.1f} s"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--release", metavar="PYTHON")
    release = parser.parse_known_args()[0].release
    print_table(["", "µs a point", "× the pipeline's rate"], rates())
    print_table(["features", "µs a value", "× the rate at one"], across_features())
    print_table(["", ""], others(release))


if __name__ == "__main__":
    main()
