"""The picture of a distribution in the README: a scan's report, as Chromium shows it.

python -m benchmarks.distribution_picture [OUT.png]
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

from benchmarks.distribution_faults import FAULTS, LAYOUTS, Service
from benchmarks.distributions import MONDAY

DAYS, RATE = 5, 3000
PLANTED = {"2% time out": slice(6270, 6310), "5% fail at once": slice(6345, 6370)}  # minutes
METRIC, WIDTH = "latency_seconds", 1000


def write_scrapes(path: Path) -> None:
    """Prometheus' text, with the totals of each minute."""
    bounds, service = LAYOUTS["64 buckets"], Service(0, RATE, DAYS)
    rows = service.histograms(bounds)
    for name, minutes in PLANTED.items():
        rows[minutes] = service.histograms(bounds, FAULTS[name])[minutes]
    labels = [*(f"{bound:.3g}" for bound in bounds[:-1]), "+Inf"]
    with path.open("w") as file:
        file.write(f"# TYPE {METRIC} histogram\n")
        for minute, totals in enumerate(rows.cumsum(axis=0).cumsum(axis=1)):
            for label, total in zip(labels, totals, strict=True):
                time = 1000 * (MONDAY + 60 * minute)
                file.write(f'{METRIC}_bucket{{le="{label}"}} {total} {time}\n')


def photograph(report: Path, picture: Path, chromium: str) -> None:
    """From the heat map, zoomed to the first alert, down to what changed."""
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page()
        # The list of keys is beside what is wanted.
        page.set_viewport_size({"width": WIDTH + 432, "height": 1800})
        page.goto(report.as_uri())
        page.locator("#alerts tbody tr").first.click()
        page.mouse.move(0, 0)
        page.locator("#comparisons .legend").last.wait_for()
        top, bottom = (page.locator(part).bounding_box() for part in ("#key", "#changes"))
        height = bottom["y"] + bottom["height"] - top["y"]
        page.screenshot(path=picture, clip=top | {"height": height})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("picture", type=Path, nargs="?", default="docs/distribution.png")
    picture = parser.parse_args().picture
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        parser.error("chromium is not on PATH")
    with tempfile.TemporaryDirectory() as folder:
        scrapes, report = Path(folder, "latency.prom"), Path(folder, "report.html")
        write_scrapes(scrapes)
        command = ["-m", "streamapt", "scan", scrapes, "--histograms", "--report", report]
        subprocess.run([sys.executable, *command], check=True)
        photograph(report, picture, chromium)


if __name__ == "__main__":
    main()
