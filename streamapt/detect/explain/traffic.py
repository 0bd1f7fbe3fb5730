"""Where traffic went: comparing a feature's values before and after something happened."""

import numpy as np

from streamapt.detect.change.evidence import node_states
from streamapt.detect.change.ranks import CELLS, DEPTH
from streamapt.detect.results import Interval
from streamapt.detect.workspace import workspace
from streamapt.model.likelihood import Floats

_CANDIDATE_ENDS = 64
# A range after the first is reported if its log likelihood ratio reaches this.
_WORTH_REPORTING = 9.0
_MOST_RANGES = 3


def share(values: Floats, span: Interval) -> float:
    return float(np.mean((span[0] <= values) & (values <= span[1])))


def gains(before: Floats, after: Floats, touching: Interval | None = None) -> list[Interval]:
    """Disjoint ranges that gained traffic, the clearest first, or only those `touching` one."""
    ends = np.unique(np.quantile(after, np.linspace(0, 1, _CANDIDATE_ENDS), method="nearest"))
    low, high = (ends[k] for k in np.triu_indices(len(ends)))
    old, new = (_count_between(np.sort(values), low, high) for values in (before, after))
    evidence = _log_ratio(old, len(before), new, len(after))
    evidence[new * len(before) <= old * len(after)] = 0
    if touching:
        evidence[(high < touching[0]) | (low > touching[1])] = 0
    found: list[Interval] = []
    while len(found) < _MOST_RANGES and evidence.max() > (_WORTH_REPORTING if found else 0):
        best = evidence.argmax()
        found.append((float(low[best]), float(high[best])))
        evidence[(low <= high[best]) & (high >= low[best])] = 0
    return found


def moved_codes(before: Floats, after: Floats) -> list[float]:
    """The codes of the categories whose share moved most, with one that gained first."""
    codes = np.union1d(before, after)
    old, new = (_count_between(np.sort(values), codes, codes) for values in (before, after))
    evidence = _log_ratio(old, len(before), new, len(after))
    first = np.argmax(evidence * (new * len(before) > old * len(after)))
    rest = [k for k in np.argsort(-evidence) if k != first and evidence[k] >= _WORTH_REPORTING]
    return codes[[first, *rest][:_MOST_RANGES]].tolist()


def onset(values: Floats, span: Interval, share_before: float) -> int:
    """How many of the latest values follow the moment at which a range's share rose."""
    hits = np.cumsum(((span[0] <= values) & (values <= span[1]))[::-1])
    lengths = np.arange(1, len(values) + 1)
    rate = np.clip(share_before, 1e-3, 1 - 1e-3)
    before = hits * np.log(rate) + (lengths - hits) * np.log1p(-rate)
    return int(np.argmax((_log_likelihood(hits, lengths) - before) * (hits > rate * lengths))) + 1


def sharpened(before: Floats, after: Floats) -> int:
    """How many values really follow a change: all of `after`, or only a final unheard-of run.

    Ranks cannot tell the unheard-of from the merely high, so they may date such a change early.
    """
    unheard_of = (after < before.min()) | (after > before.max())
    run = int(unheard_of.sum())
    return run if run > 1 and unheard_of[-run:].all() else len(after)


def lost_shrinkage(before: Floats, after: Floats, spans: list[Interval]) -> list[Interval]:
    """For each range, the state before and after of the node over it that dropped most.

    The tree is the change detector's: over the ranks among the values before.
    """
    ordered = np.sort(before)

    def cells(values: Floats, tie_break: Floats | float) -> np.ndarray:
        below = np.searchsorted(ordered, values, "left")
        ties = np.searchsorted(ordered, values, "right") - below
        rank = (below + tie_break * (ties + 1)) / (len(ordered) + 1)
        return np.minimum((rank * CELLS).astype(int), CELLS - 1)

    old = _mean_states(np.arange(len(ordered)) * CELLS // len(ordered))
    new = _mean_states(cells(after, np.random.default_rng(0).random(len(after))))
    states = []
    for span in spans:
        first, last = cells(np.array(span), np.array([0.0, 1.0]))
        leaves = CELLS + np.arange(first, last + 1)
        nodes = np.unique([leaves >> up for up in range(1, DEPTH + 1)])
        node = nodes[np.argmax(old[nodes] - new[nodes])]
        states.append((float(old[node]), float(new[node])))
    return states


def _mean_states(cells: np.ndarray) -> Floats:
    states = np.empty(CELLS)
    node_states(workspace(), np.bincount(cells, minlength=CELLS), states)
    return states


def _count_between(ordered: Floats, low: Floats, high: Floats) -> np.ndarray:
    return np.searchsorted(ordered, high, "right") - np.searchsorted(ordered, low, "left")


def _log_ratio(old: np.ndarray, n_old: int, new: np.ndarray, n_new: int) -> Floats:
    """How much better two shares explain the counts than one."""
    apart = _log_likelihood(old, n_old) + _log_likelihood(new, n_new)
    return apart - _log_likelihood(old + new, n_old + n_new)


def _log_likelihood(hits: np.ndarray, n: np.ndarray | int) -> Floats:
    misses = n - hits
    return hits * np.log(np.maximum(hits, 1) / n) + misses * np.log(np.maximum(misses, 1) / n)
