"""`streamapt watch`: the time to learn history, and the cost of a poll and of a scrape.

    python -m benchmarks.watch

The samples come from VictoriaMetrics on loopback, which loads millions of them in seconds. It needs
about 3 GB of memory and a quarter of an hour.
"""

import argparse
import gc
import math
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from benchmarks.tables import print_table
from streamapt.durations import DAY
from streamapt.prometheus.client import PrometheusApi
from streamapt.prometheus.queries import make_queries
from streamapt.records import Fields
from streamapt.service.keys.monitors import KeyedMonitors, warm_up
from streamapt.service.local.polled import PolledService
from streamapt.service.local.watcher import Watcher
from streamapt.service.metrics.options import Exposure
from tests.service.processes import free_port, get, samples
from tests.service.servers import victoriametrics

STEP = 60
REPEATS = 9
# With many series, enough for each to be scored and to have an expected range.
SHORT_HISTORY = 200


def fleet(n_series: int, times: np.ndarray) -> Iterator[tuple[dict[str, str], np.ndarray]]:
    """A daily cycle with noise, at each series' own level."""
    rng = np.random.default_rng(0)
    for n in range(n_series):
        cycle = 1 + 0.3 * np.sin(2 * math.pi * times / DAY + rng.normal(0, 0.3))
        values = rng.uniform(20, 200) * (cycle + rng.normal(0, 0.03, len(times)))
        labels = {"__name__": "latency", "job": "web", "instance": f"web-{n}:8080"}
        yield labels, np.column_stack([times, values.round(2)])


def cost(work: Callable[[], object], repeats: int = 1) -> str:
    """The median seconds on the clock, and of this process's CPU."""
    spent = []
    for _ in range(repeats):
        wall, cpu = time.perf_counter(), time.process_time()
        work()
        spent.append((time.perf_counter() - wall, time.process_time() - cpu))
    wall, cpu = map(statistics.median, zip(*spent, strict=True))
    return f"{wall:.3g} s ({cpu:.3g} s of CPU)"


def measure(directory: Path, n_series: int, n_steps: int) -> dict[str, str]:
    times = (time.time() // STEP - 10 - np.arange(n_steps + REPEATS)[::-1]) * STEP
    present, port = [times[n_steps - 1]], free_port()
    monitors = KeyedMonitors()
    exposure = Exposure(has_series=True, present=lambda: present[0])
    with (
        victoriametrics(directory, fleet(n_series, times)) as server,
        PolledService(monitors, directory / "state", ("127.0.0.1", port), exposure) as service,
    ):
        api = PrometheusApi(f"http://127.0.0.1:{server}")
        watcher = Watcher(service, exposure.present, lambda lines: None)
        watcher.start(make_queries(api, ["latency"], 1000 * STEP, Fields()), n_steps * STEP)
        pages = watcher.pages()

        def catch_up() -> None:
            for cursor, page in pages:
                watcher.take(cursor, page)
                if page.end >= 1000 * present[0]:
                    return

        def poll() -> None:
            present[0] += STEP
            catch_up()

        figures = {
            "history": f"{n_steps:,} steps",
            "learning and storing it": cost(catch_up),
            "a poll": cost(poll, REPEATS),
            "a scrape": cost(lambda: get(port, "/metrics"), REPEATS),
        }
        assert {each.monitor.n_seen for each in monitors.tracked.values()} == {len(times)}
        page = get(port, "/metrics")[1]
        assert len(samples(page, "streamapt_series_expected_low")) == n_series
        memory = samples(page, "process_resident_memory_bytes")[""]
    return figures | {
        "a scrape's size": f"{len(page) / 1e6:.1f} MB",
        "resident memory": f"{memory / 1e6:,.0f} MB",
        "state file": f"{(directory / 'state').stat().st_size / 1e6:,.0f} MB",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--series", type=int, default=1000, help="and then ten times as many")
    few = parser.parse_args().series
    warm_up({})
    gc.freeze()
    columns = {}
    for n_series, n_steps in (few, int(14 * DAY // STEP)), (10 * few, SHORT_HISTORY):
        with tempfile.TemporaryDirectory() as name:
            columns[f"{n_series:,} series"] = measure(Path(name), n_series, n_steps)
    rows = next(iter(columns.values()))
    print_table(["", *columns], ([row, *(each[row] for each in columns.values())] for row in rows))


if __name__ == "__main__":
    main()
