"""Whether an injected fault is one incident, which starts with the service that was made to fail.

    python -m benchmarks.first_keys --data DIR

Each of the 50 Sock Shop files has 38 metrics, named for their services, and a fault in the service
that its own name starts with. Each metric gets a monitor, as with `--per-column`. The fault is one
incident if every episode that begins from its labelled start on is in the same one.
"""

import argparse
import csv
import gzip
from collections import Counter
from datetime import UTC, datetime
from pathlib import Path

from benchmarks.tables import print_table
from streamapt.records import Record
from streamapt.service.engine.engine import Engine
from streamapt.service.engine.sink import Commit, Sink
from streamapt.service.keys.monitors import KeyedMonitors
from streamapt.service.keys.notes import Finding
from streamapt.service.keys.snapshots import Checkpointer


class Grouped(Sink):
    def __init__(self) -> None:
        self.findings: list[Finding] = []

    def publish(self, commit: Commit) -> None:
        self.findings += commit.changes.grouped


def scan(path: Path) -> tuple[list[Finding], float]:
    """The file's episodes with their incidents, and when its fault starts."""
    engine, starts = Engine(Checkpointer(KeyedMonitors())), []
    engine.sinks.append(grouped := Grouped())
    with gzip.open(path, "rt") as file:
        for row in csv.DictReader(file):
            time = datetime.fromisoformat(row.pop("timestamp")).replace(tzinfo=UTC).timestamp()
            if row.pop("label") == "1":
                starts.append(time)
            for name, value in row.items():
                engine.update(Record(name, time, {name: float(value or "nan")}))
    engine.ledger.close()
    engine.commit()
    return grouped.findings, starts[0]


def verdict(service: str, findings: list[Finding], start: float) -> str:
    names = {each.incident.name for each in findings if each.onset.began >= start}
    if len(names) != 1:
        return "several incidents" if names else "no incident"
    first = min((each for each in findings if each.incident.name in names), key=lambda x: x.rank)
    is_right = first.key.partition("_")[0] == service
    return f"one incident, which starts with {'that' if is_right else 'another'} service"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, required=True)
    counts, n_episodes, n_incidents = Counter(), 0, 0
    for path in sorted((parser.parse_args().data / "sockshop").glob("*.csv.gz")):
        findings, start = scan(path)
        counts[verdict(path.name.partition("-")[0], findings, start)] += 1
        n_episodes += len(findings)
        n_incidents += len({each.incident.name for each in findings})
    print_table(["The fault is", "Files"], ([name, str(n)] for name, n in counts.most_common()))
    print(f"\nWith those before the faults, {n_episodes:,} episodes made {n_incidents} incidents.")


if __name__ == "__main__":
    main()
