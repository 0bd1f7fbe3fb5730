"""Change detection beside river's detectors and NPFocus: false alarms, delays, and real series.

python -m benchmarks.change [--data DIR]
"""

import argparse
from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from changepoint_online import NPFocus
from river import drift, forest
from river.datasets import synth

from benchmarks import corpora, scores, streams
from benchmarks.false_alarms import holds_the_mode
from benchmarks.speed import micros
from benchmarks.tables import print_table
from streamapt import Alert, DriftDetector, Monitor

BEFORE = 1000
LENGTH = 20_000
# Runs for the false alarms and for the delays. The slow peers get fewer.
RUNS = {"KSWIN": (1, 20), "NPFocus": (2, 40)}
USUAL_RUNS = 50, 300


class Focus:
    """NPFocus as a drift detector. It takes its quantiles from a first stretch of values.

    The threshold gives about one false alarm in 10,000 points of N(0, 1).
    """

    PROBATION = 100
    QUANTILES = (0.02, 0.08, 0.2, 0.4, 0.6, 0.8, 0.92, 0.98)
    THRESHOLD = 42.0

    def __init__(self) -> None:
        self._first: list[float] = []
        self._focus: NPFocus | None = None
        self.drift_detected = False

    def update(self, x: float) -> None:
        self.drift_detected = False
        if self._focus is None:
            self._first.append(x)
            if len(self._first) == self.PROBATION:
                self._focus = NPFocus(np.quantile(self._first, self.QUANTILES).tolist())
            return
        self._focus.update(x)
        if sum(self._focus.statistic()) > self.THRESHOLD:
            self._first, self._focus, self.drift_detected = [], None, True


def drifts(detector: Any, values: np.ndarray) -> list[int]:
    found = []
    for index, value in enumerate(values.tolist()):
        detector.update(value)
        if detector.drift_detected:
            found.append(index)
    return found


def changes(values: np.ndarray, times: np.ndarray | None = None) -> list[Alert]:
    return [a for a in Monitor().update_many(values, times).alerts if a.kind == "change"]


DETECTORS: dict[str, Callable[..., list[int]]] = {
    "Monitor": lambda values, times=None: [alert.index for alert in changes(values, times)],
    "DriftDetector": lambda values, times=None: drifts(DriftDetector(), values),
    "ADWIN": lambda values, times=None: drifts(drift.ADWIN(), values),
    "PageHinkley": lambda values, times=None: drifts(drift.PageHinkley(), values),
    "KSWIN": lambda values, times=None: drifts(drift.KSWIN(seed=1), values),
    "NPFocus": lambda values, times=None: drifts(Focus(), values),
}


def run_length(detector: str, stream: str) -> str:
    """Points per false alarm, with its standard error."""
    runs = RUNS.get(detector, USUAL_RUNS)[0]
    found = (DETECTORS[detector](*streams.stationary(stream, LENGTH, s)) for s in range(runs))
    alarms, points = sum(map(len, found)), runs * LENGTH
    if alarms == 0:
        return f"> {points:,}"
    return f"{points // alarms:,} ± {points / alarms**1.5:,.0f}"


def delay(detector: str, change: str) -> str:
    """The median over the runs with no false alarm before the change, if there are enough."""
    runs = RUNS.get(detector, USUAL_RUNS)[1]
    found = [DETECTORS[detector](streams.changed(change, seed, BEFORE)) for seed in range(runs)]
    clean = [rows for rows in found if not rows or rows[0] >= BEFORE]
    usable = clean if len(clean) >= 10 else [[row for row in r if row >= BEFORE] for r in found]
    median = np.median([rows[0] + 1 - BEFORE if rows else np.inf for rows in usable])
    return "–" if np.isinf(median) else f"{median:.0f}"


def explanations() -> Iterator[list[str]]:
    for change in "mean +1", "spread × 2", "narrow 10% mode":
        runs = (changes(streams.changed(change, seed, BEFORE)) for seed in range(USUAL_RUNS[1]))
        first = [found[0] for found in runs if found and found[0].index >= BEFORE]
        error = np.median([abs(alert.since - BEFORE) for alert in first])
        yield [f"{change}: median error of `since`", f"{error:.0f} points"]
    yield ["narrow mode: the range holds it", f"{np.mean(list(map(holds_the_mode, first))):.0%}"]


def tcpd(data: Path) -> np.ndarray:
    """The mean F1 and covering."""
    results = []
    for values, marked in corpora.tcpd(data):
        found = [alert.since for alert in changes(values)]
        results.append((scores.f1(marked, found), scores.covering(marked, found, len(values))))
    return np.mean(results, axis=0)


def on_tcpd(data: Path) -> Iterator[list[str]]:
    yield ["TCPD: F1 and covering", "{:.3f} and {:.3f}".format(*tcpd(data))]


def cost() -> Iterator[list[str]]:
    values = np.random.default_rng(0).normal(size=200_000).tolist()

    def feed(detector: Any) -> None:
        for value in values:
            detector.update(value)

    rounds = [
        [
            micros(lambda make=make: feed(make()), len(values))
            for make in (DriftDetector, drift.ADWIN)
        ]
        for _ in range(5)
    ]
    ours, theirs = np.min(rounds, axis=0)
    yield ["`DriftDetector.update` over ADWIN's time", f"{ours / theirs:.1f} ({ours:.2f} µs)"]


def in_a_forest() -> Iterator[list[str]]:
    """Ten trees on Agrawal's stream, whose concept changes every 4,000 rows."""

    def accuracy(seed: int, **detectors: Any) -> float:
        model, hits = forest.ARFClassifier(seed=seed, **detectors), []
        concepts = (synth.Agrawal(function, seed=seed).take(4000) for function in (0, 2, 4, 6))
        for x, y in chain.from_iterable(concepts):
            hits.append(model.predict_one(x) == y)
            model.learn_one(x, y)
        return np.mean(hits)

    ours = {"drift_detector": DriftDetector(), "warning_detector": DriftDetector(1000)}
    with_ours, with_adwin = (np.mean([accuracy(s, **d) for s in range(3)]) for d in (ours, {}))
    yield ["adaptive forest's accuracy, and with ADWIN", f"{with_ours:.1%} and {with_adwin:.1%}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder that holds tcpd/")
    data = parser.parse_args().data
    unchanged = ("normal", "Cauchy", "Poisson", "Bernoulli", "AR(1) at 0.9", "daily cycle")
    print_table(
        ["", *DETECTORS],
        chain(
            ([f"run length, {s}", *(run_length(d, s) for d in DETECTORS)] for s in unchanged),
            ([f"delay, {c}", *(delay(d, c) for d in DETECTORS)] for c in streams.CHANGED),
        ),
    )
    print_table(
        ["", ""], chain(explanations(), on_tcpd(data) if data else [], cost(), in_a_forest())
    )


if __name__ == "__main__":
    main()
