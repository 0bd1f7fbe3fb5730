"""`DistributionMonitor` against percentiles and a flat histogram, and what it costs.

python -m benchmarks.distributions [--seeds FIRST END] [PART ...]
"""

import argparse
import copy
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import product
from unittest.mock import patch

import numpy as np
from scipy.special import xlogy

from benchmarks.distribution_faults import FAULTS, LAYOUTS, MINUTES_A_DAY, Service
from benchmarks.tables import print_table
from streamapt import Alert, DistributionMonitor, Monitor, Result
from streamapt.distribution import buckets, tree

RATES = 60, 600, 6000  # requests a minute
SIZES = 100, 500, 1000, 10_000, 100_000  # raw values an interval
DAYS, LEARNING_DAYS = 14, 3
DEADLINE, BETWEEN_FAULTS = 15, 360  # minutes
LASTING, AFTERWARDS = 600, 120  # minutes of a long fault, and of what follows it
MONDAY = 1_767_571_200


class Percentiles:
    """`Monitor` on p50, p90 and p99, interpolated as by `histogram_quantile`."""

    def __init__(self) -> None:
        self.monitor = Monitor()

    def update_counts(self, bounds: np.ndarray, counts: np.ndarray, at: float) -> Result:
        below, edges = np.append(0, counts.cumsum()), np.r_[0, bounds[:-1], bounds[-2]]
        found = np.interp(below[-1] * np.array([0.5, 0.9, 0.99]), below, edges)
        return self.monitor.update(found if below[-1] else np.nan * found, at)


class FlatHistogram:
    """`Monitor` on a G-test against the last day or so, which is frozen during an episode."""

    def __init__(self) -> None:
        self.monitor, self.usual = Monitor(direction="up"), 0.0

    def update_counts(self, bounds: np.ndarray, counts: np.ndarray, at: float) -> Result:
        usual = self.usual + np.full(len(counts), 0.1)
        expected = usual / usual.sum() * max(counts.sum(), 1)
        result = self.monitor.update(float(2 * xlogy(counts, counts / expected).sum()), at)
        if not self.monitor.episode:
            self.usual = self.usual * (1 - 1 / MINUTES_A_DAY) + counts
        return result


DETECTORS: dict[str, tuple[Callable, float]] = {  # each with the chance of a drop below a drop
    "tree": (DistributionMonitor, tree.DROPS_BELOW_A_DROP),
    "unlinked": (DistributionMonitor, tree.DROPS),
    "flat": (FlatHistogram, tree.DROPS_BELOW_A_DROP),
    "percentiles": (Percentiles, tree.DROPS_BELOW_A_DROP),
}
PARTS = [*DETECTORS, "long", "cost"]


def feed(detector, bounds: np.ndarray, rows: np.ndarray, first: int, end: int) -> list[Alert]:
    results = (
        detector.update_counts(bounds, rows[k], MONDAY + 60.0 * k) for k in range(first, end)
    )
    return [alert for result in results for alert in result.alerts]


def accuracy(name: str, seeds: range) -> list[str]:
    """Each fault is planted four times on the day after `DAYS` ordinary ones."""
    caught, named, false = defaultdict(list), [], []
    for bounds, rate, seed in product(LAYOUTS.values(), RATES, seeds):
        service, detector = Service(seed, rate, DAYS + 1), DETECTORS[name][0]()
        usual, last_day = service.histograms(bounds), DAYS * MINUTES_A_DAY
        alerts = feed(detector, bounds, usual, 0, last_day)
        false.append(sum(alert.index >= LEARNING_DAYS * MINUTES_A_DAY for alert in alerts))
        broken = {label: service.histograms(bounds, fault) for label, fault in FAULTS.items()}
        for start in range(last_day, len(usual), BETWEEN_FAULTS):
            for label, rows in broken.items():
                alerts = feed(copy.deepcopy(detector), bounds, rows, start, start + DEADLINE)
                pages = [alert for alert in alerts if alert.kind == "point"]
                caught[label].append(bool(pages))
                if pages and pages[0].ranges and (where := FAULTS[label].where):
                    span = pages[0].ranges[0]
                    named.append(span.low < where[1] and span.high > where[0])
            feed(detector, bounds, usual, start, start + BETWEEN_FAULTS)
    shares = [np.mean(hits) for hits in caught.values()]
    return [
        name,
        f"{np.mean(shares):.0%}",
        f"{np.mean(false) * 7 / (DAYS - LEARNING_DAYS):.2f}",
        f"{sum(named)} of {len(named)}" if named else "",
        *(f"{share:.0%}" for share in shares),
    ]


def accuracies(names: list[str], seeds: range) -> Iterator[list[str]]:
    for name in names:
        with patch.object(tree, "DROPS_BELOW_A_DROP", DETECTORS[name][1]):
            yield accuracy(name, seeds)


def long_faults(seeds: range) -> list[str]:
    """Each fault lasts for `LASTING`, from two times of the day after `DAYS` ordinary ones."""
    pages, is_right, is_cut_short, delays = [], [], [], []
    for bounds, rate, seed in product(LAYOUTS.values(), RATES, seeds):
        service, monitor = Service(seed, rate, DAYS + 1), DistributionMonitor()
        usual = service.histograms(bounds)
        for start in range(DAYS * MINUTES_A_DAY, len(usual), LASTING + AFTERWARDS):
            feed(monitor, bounds, usual, monitor.n_seen, start)
            for fault in FAULTS.values():
                ours, rows = copy.deepcopy(monitor), service.histograms(bounds, fault)
                end = start + LASTING
                if not (alerts := feed(ours, bounds, rows, start, end)):
                    continue
                pages.append(len(alerts))
                is_right.append(alerts[0].direction == fault.direction)
                is_cut_short.append(not ours.episode or ours.episode.since > alerts[0].index)
                while ours.episode and ours.n_seen < end + AFTERWARDS:
                    feed(ours, bounds, usual, ours.n_seen, ours.n_seen + 1)
                delays.append(ours.n_seen - end)
    counts = len(pages), sum(pages), sum(is_right), sum(is_cut_short), max(delays)
    return list(map(str, counts))


def least_times(*tasks: Callable[[int], object], calls: int, rounds: int = 15) -> np.ndarray:
    """Microseconds a call. The tasks take turns, so that a busy machine slows them alike."""
    taken = np.empty((rounds, len(tasks)))
    for turn, (column, task) in product(range(rounds), enumerate(tasks)):
        start = time.process_time()
        for k in range(turn * calls, (turn + 1) * calls):
            task(k)
        taken[turn, column] = time.process_time() - start
    return taken[rounds // 3 :].min(axis=0) / calls * 1e6  # The first are still warming up.


def cost_of_counts(rate: int) -> list[str]:
    bounds, rng = LAYOUTS["64 buckets"], np.random.default_rng(0)
    rows = list(Service(0, rate, DAYS + 1).histograms(bounds))
    values = rng.normal(size=len(rows)).tolist()
    ours, plain = DistributionMonitor(), Monitor()
    cost, unit = least_times(
        lambda k: ours.update_counts(bounds, rows[k], MONDAY + 60.0 * k),
        lambda k: plain.update(values[k], MONDAY + 60.0 * k),
        calls=MINUTES_A_DAY,
    )
    ratio = f"{cost / unit:.1f} × `Monitor.update`"
    return [f"64 buckets, {rate:,} requests", f"{cost:.0f}", ratio, _kilobytes(ours)]


def cost_of_values(size: int) -> list[str]:
    batches = list(np.random.default_rng(0).lognormal(size=(16, size)))
    ours, bounds = DistributionMonitor(), buckets.choose(batches[0])
    cost, unit = least_times(
        lambda k: ours.update(batches[k % 16], MONDAY + 60.0 * k),
        lambda k: np.bincount(np.searchsorted(bounds, batches[k % 16])),
        calls=1_000_000 // size,
    )
    ratio = f"{cost / unit:.1f} × `searchsorted` and `bincount`"
    return [f"{size:,} raw values", f"{cost:.0f}", ratio, _kilobytes(ours)]


def _kilobytes(monitor: DistributionMonitor) -> str:
    return f"{len(monitor.to_bytes()) / 1000:.0f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs=2, default=[0, 2], metavar=("FIRST", "END"))
    parser.add_argument("parts", nargs="*", default=PARTS, metavar="PART")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"{min(unknown)} is none of {', '.join(PARTS)}")
    if names := [part for part in arguments.parts if part in DETECTORS]:
        header = ["detector", "caught", "false a week", "range right", *FAULTS]
        print_table(header, accuracies(names, range(*arguments.seeds)))
    if "long" in arguments.parts:
        header = ["long faults caught", "pages", "direction right", "ended early", "latest end"]
        print_table(header, [long_faults(range(*arguments.seeds))])
    if "cost" in arguments.parts:
        costs = [*map(cost_of_counts, RATES), *map(cost_of_values, SIZES)]
        print_table(["interval", "µs", "ratio", "snapshot, KB"], costs)


if __name__ == "__main__":
    main()
