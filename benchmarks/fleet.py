"""Where five planted incidents stand in the report on a generated week of a fleet.

    python -m benchmarks.fleet [--seeds 5] [--hosts 50] [--weekend 1] [--keep DIR]

They should be its first five entries, with at most 40 other alerts.
"""

import argparse
import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.fleet_week import DAY, HOUR, INCIDENTS, MONDAY, STEP, Planted, write_week
from benchmarks.tables import print_table

# An alert may come this long after its incident has ended.
GRACE = HOUR * STEP
LEARNING = 2 * DAY * STEP


def incidents_of(data: Path, report: Path) -> list[list[tuple[str, dict]]]:
    """The entries of the report on `data`, each as its keys and alerts, the gravest first."""
    flags = ["--key", "host", "--silence", "auto", "--report", report]
    command = [sys.executable, "-m", "streamapt", "scan", data, *flags]
    subprocess.run(command, check=True, capture_output=True)
    page = json.loads(re.search('<script id="data".*?>(.*?)</', report.read_text("utf-8"))[1])
    alerts = {(key["key"], a["number"]): a for key in page["keys"] for a in key["alerts"]}
    return [
        [(entry["key"], alerts[entry["key"], entry["number"]]) for entry in incident]
        for incident in page["fleet"]["incidents"]
    ]


def cause_of(key: str, alert: dict, planted: list[Planted]) -> Planted | None:
    """Of the incidents that could have raised an alert, the latest."""
    features = [None] if alert["views"][0] == "silence" else alert["features"]
    possible = (
        each
        for each in planted
        if key in each.hosts
        and each.feature in features
        and each.start <= alert["time"] <= each.end + GRACE
    )
    return max(possible, key=lambda each: each.start, default=None)


def measure(folder: Path, seed: int, n_hosts: int, weekend: float) -> list[object]:
    data = folder / f"week-{seed}.csv"
    planted = write_week(data, seed, n_hosts, weekend)
    incidents = incidents_of(data, data.with_suffix(".html"))

    def place(wanted: Planted) -> str:
        for rank, incident in enumerate(incidents, 1):
            for position, (key, alert) in enumerate(incident):
                if cause_of(key, alert, planted) == wanted:
                    return f"{rank}{'*' if position else ''} ({alert['severity']:.1f})"
        return "none"

    others = [
        alert["time"]
        for incident in incidents
        for key, alert in incident
        if cause_of(key, alert, planted) is None
    ]
    return [seed, *map(place, planted), len(others), sum(t >= MONDAY + LEARNING for t in others)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--hosts", type=int, default=50)
    parser.add_argument("--weekend", type=float, default=1.0, help="its load, over a weekday's")
    parser.add_argument("--keep", type=Path, help="a folder in which to leave the files and pages")
    given = parser.parse_args()

    print("Each incident's place in the list and its severity; * if another alert leads there.")
    with tempfile.TemporaryDirectory() as folder:
        where, seeds = given.keep or Path(folder), range(given.seeds)
        print_table(
            ["seed", *INCIDENTS, "other alerts", "of them after day 2"],
            (measure(where, seed, given.hosts, given.weekend) for seed in seeds),
        )


if __name__ == "__main__":
    main()
