"""How each data set's publishers score a detector."""

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np
from sklearn.metrics import average_precision_score, roc_auc_score

from benchmarks.corpora import Series

# NAB's standard profile, where an immediate detection earns 1.
FALSE_ALERT_COST, MISS_COST = 0.11, 1.0
TCPD_MARGIN = 5


def nab(results: Iterable[tuple[Series, Iterable[int]]]) -> float:
    """The Numenta Anomaly Benchmark's score for alerted rows: 0 for none, 100 for perfect ones."""
    gained = possible = 0.0
    for series, alerted in results:
        rows = {row for row in alerted if row >= series.start}
        for first, last in series.windows:
            possible += 1 + MISS_COST
            if inside := {row for row in rows if first <= row <= last}:
                position = (min(inside) - last - 1) / (last - first + 1)
                gained += MISS_COST + _credit(position) / _credit(-1)
                rows -= inside
        for row in rows:
            passed = [(row - last) / (last - first) for first, last in series.windows if last < row]
            gained += FALSE_ALERT_COST * (_credit(passed[-1]) if passed else -1)
    return 100 * gained / possible


def _credit(position: float) -> float:
    """Falls from about 1 at a window's start (-1) through 0 at its end to -1 well after it."""
    return -1.0 if position > 3 else -math.tanh(2.5 * position)


def average_precision(results: Iterable[tuple[Series, np.ndarray]]) -> float:
    return np.mean([average_precision_score(s.labels[s.start :], x[s.start :]) for s, x in results])


def auc(results: Iterable[tuple[Series, np.ndarray]]) -> float:
    return np.mean([roc_auc_score(s.labels[s.start :], x[s.start :]) for s, x in results])


def f1(marked: Sequence[Sequence[int]], found: Iterable[int]) -> float:
    """TCPD's F1: precision against everyone's changes together, recall averaged over people."""
    people, found = [{0, *changes} for changes in marked], {0, *found}
    precision = _matches(set().union(*people), found) / len(found)
    recall = np.mean([_matches(changes, found) / len(changes) for changes in people])
    return 2 * precision * recall / (precision + recall)


def _matches(changes: set[int], found: set[int]) -> int:
    unused = set(found)
    for change in sorted(changes):
        close = [(abs(row - change), row) for row in unused if abs(row - change) <= TCPD_MARGIN]
        if close:
            unused.remove(min(close)[1])
    return len(found) - len(unused)


def covering(marked: Sequence[Sequence[int]], found: Iterable[int], length: int) -> float:
    """TCPD's covering: each true segment's best Jaccard overlap, weighted by its length."""
    ours = list(pairwise(sorted({0, *found, length})))

    def covered(changes: Sequence[int]) -> float:
        return sum(
            (b - a) * max((min(b, d) - max(a, c)) / (max(b, d) - min(a, c)) for c, d in ours)
            for a, b in pairwise(sorted({0, *changes, length}))
        )

    return np.mean([covered(changes) / length for changes in marked])
