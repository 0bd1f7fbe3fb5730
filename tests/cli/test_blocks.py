"""A scan in blocks must say exactly what a scan row by row says."""

import gzip
import json
import math
import re
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from streamapt.cli import compiling, growth, run
from streamapt.records import fast_path
from streamapt.records.text import compression
from streamapt.report import content, densities
from streamapt.service.keys import block_scoring
from tests.cli.commands import as_csv, invoke, live_scan, next_line, spiky

START = 1_729_900_800  # 2024-10-26 00:00 UTC, the day before Europe's clocks go back
KEY = ("--key", "host")


def rows(n=2400, hosts="abc"):
    """Cells of a gauge with spikes and holes, and of a counter. Host b pauses for a while."""
    rng, table = np.random.default_rng(0), []
    for i in range(n):
        step, host = i // len(hosts), hosts[i % len(hosts)]
        load = (
            "" if i % 97 == 0 else f"{5000 if i in (1500, 1501, 2000) else rng.normal(50, 2):.2f}"
        )
        if not (host == "b" and 600 < step < 630):
            table.append([str(START + 180 * step), host, load, str(7 * step + i % 5)])
    return table


def as_text(table, header="time,host,load,sent"):
    return "".join(f"{line}\n" for line in [header, *map(",".join, table)])


def with_lines(*lines):
    """Odd lines, each far enough from the next to have plain blocks between them."""
    table = rows(1300 + 650 * len(lines))
    for number, line in enumerate(lines):
        table.insert(1300 + 650 * number, [line])
    return as_text(table)


def local(epoch):
    return f"{datetime.fromtimestamp(int(epoch), UTC).astimezone(ZoneInfo('Europe/Rome')):%F %T}"


NOW = START + 80_000
CASES = {
    "silences": (as_text(rows()), *KEY, "--silence", "auto"),
    "a late key among silences": (as_text(rows() + rows(900, "d")), *KEY, "--silence", "600"),
    "a monitor for each column": (as_text(rows()), *KEY, "--per-column"),
    "a counter, and a repeated hour": (
        as_text([local(time), *rest] for time, *rest in rows()),
        *(*KEY, "--counter", "sent", "--timezone", "Europe/Rome"),
    ),
    "no times": (as_text((row[2:] for row in rows()), "load,sent"),),
    "one series after another": (as_text(rows(1700, "a") + rows(900, "c")),),
    "keys that expire or find no room": (
        as_text(rows() + [[str(int(t) + 200_000), *rest] for t, *rest in rows(1200, "dcef")]),
        *(*KEY, "--max-keys", "7", "--key-idle", "100000"),
    ),
    "bad rows": (with_lines(f"{NOW},a,high,1", "soon,a,1,2", f"{NOW},a", ",a,1,inf"), *KEY),
    "another table": (as_text(rows()) + as_text(rows(900), "time,host,heat,wind"), *KEY),
    "damaged gzip": (gzip.compress(as_text(rows(3000)).encode())[:-2000], *KEY),
}


@pytest.fixture
def scan(monkeypatch, tmp_path):
    """Scans with small blocks, or with none, and returns all that the command wrote."""
    monkeypatch.setattr(compiling, "_PATIENCE_SECONDS", math.inf)  # Only a first scan compiles.
    monkeypatch.setattr(compression, "CHUNK_BYTES", 8192)
    monkeypatch.setattr(run, "_VALUES_AT_ONCE", 1000)
    monkeypatch.setattr(growth, "_VALUES_TO_SEE", 3001)
    monkeypatch.setattr(content, "_TUNED_CHARTS", 0)
    monkeypatch.setattr(content, "MAX_COMPARISONS", 0)
    monkeypatch.setattr(densities, "_DRAWS", 2)
    monkeypatch.setattr("plotly.offline.get_plotlyjs", str)
    scored, score = [], block_scoring.score
    monkeypatch.setattr(block_scoring, "score", lambda *given: scored.append(1) or score(*given))

    def scan_file(data, *flags, blocks, outputs=True):
        monkeypatch.setattr(fast_path, "MIN_ROWS", 10 if blocks else math.inf)
        path, written = tmp_path / "data.csv", [tmp_path / "scores.csv", tmp_path / "report.html"]
        path.write_bytes(data.encode() if isinstance(data, str) else data)
        wanted = ["--scores", written[0], "--report", written[1]] if outputs else []
        scored.clear()
        result = invoke("scan", path, *flags, *wanted)
        assert bool(scored) == blocks
        said = re.sub(r" in [\d.]+ s\.|Wrote .*\n", "", result.stderr)
        files = [file.read_bytes() for file in written if outputs]
        return [result.exit_code, result.stdout, said, *files]

    return scan_file


@pytest.mark.parametrize("case", CASES)
def test_blocks_and_rows_give_the_same_output(case, scan):
    by_rows = scan(*CASES[case], blocks=False)
    assert '"point"' in by_rows[1]
    assert scan(*CASES[case], blocks=True) == by_rows


@pytest.mark.parametrize("case", ["a monitor for each column", "bad rows"])
def test_so_do_they_where_only_the_alerts_are_wanted(case, scan):
    by_rows = scan(*CASES[case], blocks=False, outputs=False)
    assert scan(*CASES[case], blocks=True, outputs=False) == by_rows


def test_a_burst_on_a_live_pipe_alerts_without_waiting_for_more():
    with live_scan() as process:
        process.stdin.write(as_csv(spiky(9000, 8999)).encode())
        while json.loads(next_line(process.stdout))["index"] < 8999:
            pass
        assert process.poll() is None


def test_a_silence_is_an_incident_in_the_report(scan):
    *_, page = scan(*CASES["silences"], blocks=True)
    data = json.loads(re.search(b'<script id="data".*?>(.*?)</', page)[1])
    entries = [(e["key"], e["sinceX"]) for each in data["fleet"]["incidents"] for e in each]
    assert ("b", 1000 * (START + 180 * 600)) in entries
