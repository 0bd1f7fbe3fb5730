"""Writes the fixture of a new snapshot format: python -m tests.distribution.stored"""

from pathlib import Path

from streamapt import DistributionMonitor
from tests.distribution.traffic import detour, feed

FIXTURES = [Path(__file__).parent / "fixtures" / f"distribution_{k}.snapshot" for k in (1, 2)]

if __name__ == "__main__":
    monitor = DistributionMonitor()
    feed(monitor, 300)
    feed(monitor, 20, detour(0.03, 1.7))
    with FIXTURES[-1].open("xb") as file:
        file.write(monitor.to_bytes())
