"""Incidents caught against alerts for nothing, on weeks of production metrics.

python -m benchmarks.incidents --data DIR [DETECTOR ...]
"""

import argparse
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.ndimage import median_filter

from benchmarks import corpora, peers, scores
from benchmarks.accuracy import alerted, watch
from benchmarks.corpora import Series
from benchmarks.tables import print_table
from streamapt import Monitor

OURS = "streamapt"
PEERS = {"step rule": peers.step_rule, "Random Cut Forest": peers.random_cut_forest}
PEERS_GAP = 10
LATE_CHANGE = 120  # rows after an incident in which a change alert still belongs to it
DEADLINE, RAMP = 180, 120  # rows, for a planted change


def rows(detector: str, data: dict[str, list[Series]]) -> Iterator[list[str]]:
    for name, corpus in data.items():
        if detector == OURS:
            batches = [(series, watch(series)) for series in corpus]
            scored = [(series, batch.score) for series, batch in batches]
            alerts = [(series, alerted(batch)) for series, batch in batches]
            slow = [(series, alerted(batch, ("change", "shape"))) for series, batch in batches]
            others = f"{scores.incidents(slow, LATE_CHANGE).per_week:.2f}"
        else:
            scored, others = [(series, PEERS[detector](series)) for series in corpus], ""
            alerts = peers.at_best_threshold(scored, lambda r: scores.incidents(r).f1, PEERS_GAP)
        tally, precision = scores.incidents(alerts), scores.average_precision(scored)
        caught = f"{tally.caught} of {tally.incidents}"
        yield [
            detector,
            name,
            f"{tally.f1:.3f}",
            caught,
            f"{tally.per_week:.2f}",
            others,
            f"{precision:.3f}",
        ]


def planted(series: Series, seed: int) -> tuple[int, dict[str, np.ndarray]]:
    """A row in the second or third week, far from any incident, and what could follow it."""
    rng, x = np.random.default_rng(seed), series.values[:, 0]
    for _ in range(50):
        at = int(rng.integers(14_400, 21_000))
        if not series.labels[at - 300 : at + 300].any():
            break
    span = rng.choice([-1, 1]) * np.ptp(np.quantile(x[at - 10_080 : at], [0.05, 0.95]))
    real, smooth = (y[at : at + DEADLINE + 1] for y in (x, median_filter(x, 15)))
    return at, {
        "small step": real + span / 4,
        "step": real + span / 2,
        "ramp": real + 0.75 * span * np.minimum(np.arange(len(real)) / RAMP, 1),
        "tripled noise": smooth + 3 * (real - smooth),
    }


def reported(corpus: list[Series]) -> dict[str, float]:
    """The share of each kind of planted change that gets a `change` alert by the deadline."""
    hits = defaultdict(list)
    for seed, series in enumerate(corpus):
        (at, futures), monitor = planted(series, seed), Monitor()
        monitor.update_many(series.values[:at, 0], series.times[:at])
        for kind, values in futures.items():
            twin = Monitor.from_bytes(monitor.to_bytes())
            batch = twin.update_many(values, series.times[at : at + len(values)])
            hits[kind].append(bool(alerted(batch, ("change",))))
    return {kind: float(np.mean(found)) for kind, found in hits.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("detectors", nargs="*", default=[OURS, *PEERS], metavar="DETECTOR")
    arguments = parser.parse_args()
    data = {name: getattr(corpora, name)(arguments.data) for name in corpora.INCIDENT_SETS}
    header = ["detector", "set", "F1", "caught", "unlabelled a week", "`change` and `shape`", "AP"]
    print_table(header, (row for name in arguments.detectors for row in rows(name, data)))
    if OURS in arguments.detectors:
        shares = reported(data["wsd"])
        print_table(["planted", *shares], [["reported", *(f"{x:.0%}" for x in shares.values())]])


if __name__ == "__main__":
    main()
