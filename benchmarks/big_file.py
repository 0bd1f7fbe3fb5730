"""Memory and time of `streamapt scan` on large files.

    python benchmarks/big_file.py [--rows 10000000] [--report-rows 1000000] [--keys 100] [--ratio]

First a scan is set against `Monitor.update_many` on the same values; `--ratio` stops there.
Peak memory should not grow with the rows. If Chromium and playwright are installed, the time
that each report takes to open is measured too.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from streamapt import Monitor

ROWS_AT_ONCE = 100_000
TURNS = 3


def write_file(path: Path, n_rows: int, n_keys: int) -> None:
    """A row every five minutes for each key: a daily cycle, noise, and a spike in 20,000 rows."""
    rng = np.random.default_rng(0)
    with path.open("w") as file:
        file.write("time,host,value\n")
        for start in range(0, n_rows, ROWS_AT_ONCE):
            steps, keys = np.divmod(np.arange(start, min(start + ROWS_AT_ONCE, n_rows)), n_keys)
            minutes = 5 * steps
            values = 100 + 10 * np.sin(2 * np.pi * minutes / 1440) + rng.normal(0, 3, len(keys))
            values += 60 * (rng.random(len(keys)) < 5e-5)
            times = np.datetime_as_string(np.datetime64("2005-01-01T00:00") + minutes, "s")
            rows = zip(times.tolist(), keys.tolist(), values.tolist(), strict=True)
            file.writelines(f"{at},web-{key},{value:.2f}\n" for at, key, value in rows)


def scan(path: Path, *flags: str | Path) -> tuple[float, float]:
    """The CPU seconds and the peak resident megabytes of one run of the command."""
    command = [sys.executable, "-m", "streamapt", "scan", path, "--key", "host", *flags]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as process:
        errors = process.stderr.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status != 0:
        raise SystemExit(errors.decode())
    per_megabyte = 1e6 if sys.platform == "darwin" else 1e6 / 1024
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / per_megabyte


def detector_alone(path: Path, n_keys: int) -> float:
    """The CPU seconds of one `update_many` for each key of a file that `write_file` wrote."""
    kinds = [("time", "datetime64[s]"), ("value", float)]
    table = np.loadtxt(path, kinds, delimiter=",", skiprows=1, usecols=(0, 2))
    times, values = table["time"].astype(float), table["value"]
    Monitor().update_many(values[:1000], times[:1000])  # Loads the kernels.
    started = time.process_time()
    for key in range(n_keys):
        Monitor().update_many(values[key::n_keys], times[key::n_keys])
    return time.process_time() - started


def print_ratio(path: Path, n_rows: int, n_keys: int) -> None:
    """The medians of a few turns, since a shared machine's speed drifts."""
    few = path.with_stem("few")
    write_file(few, 10, 1)
    write_file(path, n_rows, n_keys)
    turns = np.array(
        [(scan(few)[0], scan(path)[0], detector_alone(path, n_keys)) for _ in range(TURNS)]
    )
    start, whole, alone = turns.T
    print(
        f"{n_rows:,} rows and {n_keys} keys: update_many {np.median(alone):.1f} s; "
        f"scan {np.median(whole):.1f} s, of which {np.median(start):.1f} s to start\n"
        f"scan over update_many: {np.median(whole / alone):.2f}, "
        f"or {np.median((whole - start) / alone):.2f} once started",
        flush=True,
    )


def time_to_open(report: Path) -> str:
    chromium = shutil.which("chromium")
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        chromium = None
    if chromium is None:
        return "not opened"
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page()
        started = time.perf_counter()
        page.goto(report.as_uri())
        page.wait_for_selector("#density .hm image")
        return f"opens in {time.perf_counter() - started:.1f} s"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--report-rows", type=int, default=1_000_000)
    parser.add_argument("--keys", type=int, default=100)
    parser.add_argument("--ratio", action="store_true")
    arguments = parser.parse_args()

    with tempfile.TemporaryDirectory() as folder:
        data, report = Path(folder, "data.csv"), Path(folder, "report.html")
        write_file(data, 10_000, 1)
        scan(data, "--report", report)  # Compiles the kernels, if they are not cached yet.
        print_ratio(data, arguments.report_rows, arguments.keys)
        if arguments.ratio:
            return

        print("      rows  keys  report   CPU s  peak MB")
        for n_rows, n_keys, with_report in [
            (arguments.rows // 100, 1, False),
            (arguments.report_rows, 1, False),
            (arguments.rows, 1, False),
            (arguments.report_rows, 1, True),
            (arguments.report_rows, arguments.keys, False),
            (arguments.report_rows, arguments.keys, True),
        ]:
            write_file(data, n_rows, n_keys)
            seconds, megabytes = scan(data, *(["--report", report] if with_report else []))
            line = f"{n_rows:10,}  {n_keys:4}  {'yes' if with_report else 'no':6}"
            line += f"  {seconds:6.1f}  {megabytes:7.0f}"
            if with_report:
                line += f"  page of {report.stat().st_size / 1e6:.1f} MB, {time_to_open(report)}"
            print(line, flush=True)


if __name__ == "__main__":
    main()
