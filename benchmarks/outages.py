"""Long faults planted in real series, each followed from its page to its end.

python -m benchmarks.outages --data DIR [DETECTOR ...]
"""

import argparse
import pickle
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import corpora, peers
from benchmarks.accuracy import alerted
from benchmarks.corpora import Series
from benchmarks.incidents import OURS, PEERS_GAP
from benchmarks.tables import print_table
from streamapt import Monitor

SETS = ("wsd", "aiops", "mscloud")
HOUR, DAY = 3600, 86_400
FOREST_PAST = 5000  # rows; about twice what a forest remembers
MOST_OPEN = 0.05  # the share of an untouched series in which a peer may have an episode open

# Takes the values that follow a series' past, and gives what a detector made of each.
Future = Callable[[np.ndarray], np.ndarray]


class Site(NamedTuple):
    """Where faults are planted, and in rows: how long they last, and how long they may linger."""

    at: int
    day: int
    length: int
    grace: int


def site_in(series: Series, seed: list[int]) -> Site | None:
    """In the second half, away from any labelled incident."""
    step, n = np.median(np.diff(series.times)), len(series.times)
    day, length = round(DAY / step), max(round(6 * HOUR / step), 12)
    starts = np.arange(max(n // 2, 4 * day), n - 2 * day - 2 * length)
    for at in np.random.default_rng(seed).permutation(starts)[:200].tolist():
        near = series.labels[at - length : at + 2 * day + 2 * length]
        if not (near[: 3 * length].any() or near[-3 * length :].any()):
            return Site(at, day, length, max(round(HOUR / 2 / step), 12))
    return None


def faults(x: np.ndarray, site: Site) -> Iterator[tuple[str, int, np.ndarray]]:
    """Each fault's kind, its first row after the site, and the values from the site on."""
    at, day, length, _ = site
    low, high = np.quantile(x[max(at - max(7 * day, 500), 0) : at], [0.005, 0.995])
    after = x[at : at + 2 * day + 2 * length]
    sudden = np.arange(len(after)) < length
    slow = sudden * np.minimum(2 * np.arange(len(after)) / length, 1)
    if (surge := 2 * (high - low)) > 0:
        yield "surge", 0, after + surge * sudden
        yield "slow surge", 0, after + surge * slow
        yield "surge again", 2 * day, after + surge * (sudden | np.roll(sudden, 2 * day))
    if low > 0.02 * high > 0:
        yield "zero", 0, after * ~sudden
        yield "fade to zero", 0, after * (1 - slow)


def monitor(series: Series, at: int) -> Future:
    """Whether each row pages, and whether an episode is open after it."""
    learned = Monitor()
    learned.update_many(series.values[:at, 0], series.times[:at])

    def future(values: np.ndarray) -> np.ndarray:
        twin, rows = Monitor.from_bytes(learned.to_bytes()), at + np.arange(len(values))
        batch = twin.update_many(values, series.times[rows])
        is_open = np.zeros(len(rows), bool)
        for episode in [*batch.ended, *filter(None, [twin.episode])]:
            is_open |= (episode.since <= rows) & (rows < (episode.until or np.inf))
        return np.array([np.isin(rows, alerted(batch)), is_open])

    return future


def forest(series: Series, at: int) -> Future:
    learned = peers.forest(1, 4)
    for row in series.values[max(at - FOREST_PAST, 0) : at].tolist():
        learned.update(row)
    stored = pickle.dumps(learned)
    return lambda values: peers.forest_scores(pickle.loads(stored), values[:, np.newaxis])


def step_rule(series: Series, at: int) -> Future:
    past = series.values[max(at - peers.STEP_WINDOW, 0) : at, 0]

    def future(values: np.ndarray) -> np.ndarray:
        whole = series._replace(values=np.r_[past, values][:, np.newaxis])
        return peers.step_rule(whole, len(past))[len(past) :]

    return future


DETECTORS = {OURS: monitor, "step rule": step_rule, "Random Cut Forest": forest}


class Trial(NamedTuple):
    kind: str
    first: int
    site: Site
    faulty: np.ndarray
    untouched: np.ndarray


def trials(detector: str, corpus: list[Series]) -> Iterator[Trial]:
    for k, series in enumerate(corpus):
        if site := site_in(series, [0, k]):
            x, future = series.values[:, 0], DETECTORS[detector](series, site.at)
            untouched = future(x[site.at :][: 2 * site.day + 2 * site.length])
            for kind, first, values in faults(x, site):
                yield Trial(kind, first, site, future(values[: first + 2 * site.length]), untouched)


def outcome(trial: Trial) -> tuple[bool, bool]:
    """Whether a fault was paged, and whether it was followed."""
    (pages, is_open), (own_pages, own_open) = trial.faulty, trial.untouched
    end, site = trial.first + trial.site.length, trial.site
    is_paged, after, closed_by = (
        pages[trial.first : end].any(),
        slice(end, len(pages)),
        end + site.grace - 1,
    )
    is_quiet = pages[after].sum() <= own_pages[after].sum()
    return is_paged, is_paged and is_open[end - 1] and is_quiet and is_open[closed_by] <= own_open[
        closed_by
    ]


def shares(found: list[Trial]) -> np.ndarray:
    """The shares paged and followed, as means over the kinds of fault."""
    by_kind = defaultdict(list)
    for trial in found:
        by_kind[trial.kind].append(outcome(trial))
    return np.mean([np.mean(outcomes, axis=0) for outcomes in by_kind.values()], axis=0)


def at_best_threshold(found: list[Trial]) -> np.ndarray:
    """A peer's scores become episodes at the threshold that follows most faults in hindsight."""

    def episodes(scores: np.ndarray, threshold: float) -> np.ndarray:
        is_open = np.convolve(scores > threshold, np.ones(PEERS_GAP))[: len(scores)] > 0
        return np.array([is_open & ~np.r_[False, is_open[:-1]], is_open])

    pooled, results = np.concatenate([trial.untouched for trial in found]), []
    for threshold in np.quantile(pooled, 1 - np.geomspace(1e-4, MOST_OPEN, 25)):
        judged = [
            each._replace(
                faulty=episodes(each.faulty, threshold),
                untouched=episodes(each.untouched, threshold),
            )
            for each in found
        ]
        if np.mean([trial.untouched[1].mean() for trial in judged]) <= MOST_OPEN:
            results.append(shares(judged))
    return max(results, key=lambda both: tuple(both[::-1]))


def cell(detector: str, corpus: list[Series]) -> str:
    found = list(trials(detector, corpus))
    return "{:.0%}, {:.0%}".format(*(shares if detector == OURS else at_best_threshold)(found))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("detectors", nargs="*", default=list(DETECTORS), metavar="DETECTOR")
    arguments = parser.parse_args()
    data = [getattr(corpora, name)(arguments.data) for name in SETS]
    rows = ([name, *(cell(name, corpus) for corpus in data)] for name in arguments.detectors)
    print_table(["paged, followed", *SETS], rows)


if __name__ == "__main__":
    main()
