"""Real servers with idle columns added, and with an outage in a third of their metrics.

python -m benchmarks.servers --data DIR
"""

import argparse
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks import corpora, outages, scores
from benchmarks.accuracy import alerted, watch
from benchmarks.corpora import Series
from benchmarks.tables import print_table
from streamapt import Monitor


def flags(rng: np.random.Generator, n: int) -> np.ndarray:
    """Each is set in 1 row of 100 to 1 of 5,000, and every third then stays set for five."""
    is_set = rng.random((n, 30)) < np.geomspace(2e-4, 1e-2, 30)
    is_set[:, ::3] = np.any([np.roll(is_set[:, ::3], k, axis=0) for k in range(5)], axis=0)
    return is_set


def held(rng: np.random.Generator, n: int) -> np.ndarray:
    """Each moves in 1 row of 30 to 1 of 1,000: half to a fresh level, and half by a random step."""
    epochs = np.cumsum(rng.random((n, 30)) < np.geomspace(1e-3, 1 / 30, 30), axis=0)
    levels = rng.normal(size=(n, 30))
    levels[:, ::2] = np.cumsum(levels[:, ::2], axis=0) / 10
    return 100 + 10 * np.take_along_axis(levels, epochs, axis=0)


def spiky(rng: np.random.Generator, n: int) -> np.ndarray:
    frequent = rng.normal(10, 1, n) + (rng.random(n) < 0.01) * rng.lognormal(4, 1, n)
    rare = rng.lognormal(0, 0.3, n) * np.where(rng.random(n) < 0.003, rng.uniform(10, 100, n), 1)
    return np.c_[rng.pareto(1.2, n), frequent, rare]


ADDED: dict[str, Callable[[np.random.Generator, int], np.ndarray]] = {
    "nothing": lambda rng, n: np.empty((n, 0)),
    "30 rare flags": flags,
    "30 held values": held,
    "3 spiky columns": spiky,
}


def f1_with(added: str, corpus: list[Series]) -> float:
    wider = (
        s._replace(values=np.c_[s.values, ADDED[added](np.random.default_rng(k), len(s.values))])
        for k, s in enumerate(corpus)
    )
    return scores.incidents((series, alerted(watch(series))) for series in wider).f1


def outage(series: Series, site: outages.Site, seed: int) -> dict[str, bool]:
    """Six hours of zeros in a third of the metrics, among those that are not usually near zero."""
    start, end = site.at, site.at + site.length
    values = series.values[: end + site.length].copy()
    busy = np.flatnonzero(np.median(values[:start], axis=0) > 0.05 * values[:start].max(axis=0))
    values[start:end, np.random.default_rng(seed).permutation(busy)[: values.shape[1] // 3]] = 0
    batch = Monitor().update_many(values, series.times[: len(values)])
    pages = [row for row in alerted(batch) if row >= start]
    ends = [episode.until for episode in batch.ended if episode.until >= start]
    return {
        "paged": any(row < end for row in pages),
        "only once": len(pages) == 1,
        "one episode, to its end": len(ends) == 1 and end <= ends[0] < end + site.grace,
    }


def outages_in(corpus: list[Series]) -> dict[str, str]:
    sites = [(s, outages.site_in(s, [1, k]), k) for k, s in enumerate(corpus)]
    found, counts = [outage(*each) for each in sites if each[1]], Counter[str]()
    for outcomes in found:
        counts.update({name: int(is_met) for name, is_met in outcomes.items()})
    return {name: f"{count} of {len(found)}" for name, count in counts.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True)
    data = parser.parse_args().data
    sets = {name: getattr(corpora, name)(data) for name in ("asd", "jumpstarter")}
    followed = {name: outages_in(corpus) for name, corpus in sets.items()}
    rows = ([name, *counts.values()] for name, counts in followed.items())
    print_table(["outage", *followed["asd"]], rows)
    print_table(["added", *ADDED], [["F1", *(f"{f1_with(a, sets['asd']):.3f}" for a in ADDED)]])


if __name__ == "__main__":
    main()
