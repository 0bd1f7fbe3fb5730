"""The default monitor on unchanged streams, and on a narrow new mode.

python -m benchmarks.false_alarms
"""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from benchmarks import streams
from benchmarks.tables import print_table
from streamapt import Alert, Monitor

N, RUNS = 50_000, 10
MODE_RUNS = 200


def unchanged() -> Iterator[list[str]]:
    for name in streams.STATIONARY:
        batches = [Monitor().update_many(*streams.stationary(name, N, s)) for s in range(RUNS)]
        rare = np.array([batch.p_value <= 0.001 for batch in batches])
        kinds = Counter(alert.kind for batch in batches for alert in batch.alerts)
        rates = (f"{kinds[kind] / rare.size * 1e4:.2f}" for kind in ("point", "shape", "change"))
        yield [name, f"{rare[:, :5000].mean():.3%}", f"{rare.mean():.3%}", *rates]


def holds_the_mode(alert: Alert) -> bool:
    """Whether the first range contains the narrow mode and is itself narrow."""
    return any(r.low <= streams.NARROW_MODE <= r.high < r.low + 0.5 for r in alert.ranges[:1])


def narrow_mode() -> float:
    """The share of runs with a shape alert on the right range within 1,000 points."""
    hits = 0
    for seed in range(MODE_RUNS):
        start = 2000 + 7 * seed
        alerts = Monitor().update_many(streams.changed("narrow 10% mode", seed, start)).alerts
        hits += any(a.kind == "shape" and a.index >= start and holds_the_mode(a) for a in alerts)
    return hits / MODE_RUNS


def main() -> None:
    header = ["stream", "p ≤ 0.001, first 5,000", "p ≤ 0.001, all", "point", "shape", "change"]
    print(f"{RUNS} runs of {N:,} points each; alerts are per 10,000 points.")
    print_table(header, unchanged())
    print(f"\nA narrow mode raises a shape alert on its range in {narrow_mode():.1%} of runs.")


if __name__ == "__main__":
    main()
