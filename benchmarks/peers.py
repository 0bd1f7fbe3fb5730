"""The anomaly detectors compared with. Each scores a row, then learns it."""

from collections.abc import Callable
from typing import Any

import krcf
import numpy as np
from river import anomaly, preprocessing

from benchmarks.corpora import Series

Z_WINDOW = 500
STEP_WINDOW, STEP_REFRESH = 10_000, 64


def half_space_trees() -> Any:
    return preprocessing.MinMaxScaler() | anomaly.HalfSpaceTrees(seed=1)


def score_then_learn(model: Any, values: np.ndarray) -> np.ndarray:
    scores = []
    for row in values.tolist():
        x = dict(enumerate(row))
        scores.append(model.score_one(x))
        model.learn_one(x)
    return np.array(scores)


def forest(dimensions: int, shingle: int) -> Any:
    return krcf.RandomCutForest(
        {"dimensions": dimensions, "shingle_size": shingle, "random_seed": 1}
    )


def forest_scores(model: Any, values: np.ndarray) -> np.ndarray:
    scores = []
    for row in values.tolist():
        scores.append(model.score(row))
        model.update(row)
    return np.array(scores)


def random_cut_forest(series: Series) -> np.ndarray:
    """Shingles of four rows, except on tables, whose order means nothing."""
    shingle = 1 if series.times is None else 4
    return forest_scores(forest(series.values.shape[1], shingle), series.values)


def rolling_z_score(series: Series) -> np.ndarray:
    """The root mean square of the features' z-scores among the rows just before."""
    scores = np.zeros(len(series.values))
    for k in range(2, len(scores)):
        past = series.values[max(0, k - Z_WINDOW) : k]
        z = (series.values[k] - past.mean(axis=0)) / (past.std(axis=0) + 1e-9)
        scores[k] = np.sqrt(np.mean(z**2))
    return scores


def step_rule(series: Series, first: int = STEP_REFRESH) -> np.ndarray:
    """The last step over the 99th percentile of recent ones; the largest among the features."""
    steps = np.abs(np.diff(series.values, axis=0, prepend=series.values[:1]))
    scores = np.zeros(len(steps))
    for k in range(first, len(steps), STEP_REFRESH):
        usual = np.quantile(steps[max(0, k - STEP_WINDOW) : k], 0.99, axis=0)
        scores[k : k + STEP_REFRESH] = (steps[k : k + STEP_REFRESH] / (usual + 1e-9)).max(axis=1)
    return scores


def at_best_threshold(
    results: list[tuple[Series, np.ndarray]], measure: Callable[[list], float], gap: int
) -> list[tuple[Series, list[int]]]:
    """A peer has no default threshold, so it gets the best one in hindsight.

    It alerts once per episode, which `gap` quiet rows end.
    """

    def alerts(scored: np.ndarray, threshold: float) -> list[int]:
        rows = np.flatnonzero(scored > threshold)
        return rows[np.diff(rows, prepend=-np.inf) > gap].tolist()

    pooled = np.concatenate([scored[series.start :] for series, scored in results])
    thresholds = np.unique(np.quantile(pooled, 1 - np.geomspace(1e-4, 0.05, 150)))
    return max(([(s, alerts(x, t)) for s, x in results] for t in thresholds), key=measure)


PEERS: dict[str, Callable[[Series], np.ndarray]] = {
    "Random Cut Forest": random_cut_forest,
    "HalfSpaceTrees": lambda series: score_then_learn(half_space_trees(), series.values),
    "LODA": lambda series: score_then_learn(anomaly.LODA(seed=1), series.values),
    "rolling z-score": rolling_z_score,
}
