"""Taking over, in mid-stream and in mid-episode, the state that an earlier release wrote.

    python -m benchmarks.upgrade OLD

OLD is a folder with that release's source, as made by `git worktree add old COMMIT`, or the
interpreter of an environment that has it installed. The broker and Prometheus are the tests'.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.tables import print_table
from tests.service import deployment
from tests.service.broker import Broker
from tests.service.processes import free_port, get, samples, wait_for
from tests.service.servers import Prometheus
from tests.service.streams import Keyed, json_lines
from tests.service.watched import STEP, Timeline, watching

ROWS, HANDOVER, RECOVERY = 1900, 1600, 1648
SPIKES = (1200, HANDOVER + 3, 1800)  # The second comes before a new monitor could have warmed up.
CALM = [f"calm-{n}" for n in range(6)]
# Each outage's first row. The stale ones are older than `accept_after`, and are counted apart.
OPEN = {f"open-{rows}": HANDOVER - rows for rows in (1, 2, 5, 10, 20, 40, 60, 90)}
STALE = {f"stale-{rows}": HANDOVER - rows for rows in (200, 300)}
OUTAGES = OPEN | STALE
SOON = 6  # rows from a recovery within which its episode has to end
TIMELINE = Timeline(ROWS)

Alerts = list[dict[str, Any]]
Written = tuple[Alerts, Alerts]  # by the earlier release, and by this one


def traffic() -> dict[str, list[float]]:
    """Daily cycles with spikes, or with an outage that ends eight hours after the handover."""
    rng, rows, loads = np.random.default_rng(0), np.arange(ROWS), {}
    for host in *CALM, *OUTAGES:
        x = 100 + 30 * np.sin(2 * np.pi * rows * STEP / 86_400) + rng.normal(size=ROWS)
        if host in OUTAGES:
            x[OUTAGES[host] : RECOVERY] *= 0.2
        else:
            x[list(SPIKES)] += 60
        loads[host] = x.tolist()
    return loads


def records(start: int, stop: int) -> list[Keyed]:
    loads = traffic()
    return [
        (host, {"host": host, "ts": TIMELINE[row], "load": loads[host][row]})
        for row in range(start, stop)
        for host in loads
    ]


@contextmanager
def release(command: Sequence[str]) -> Iterator[None]:
    """Have the tests' helpers start this command in place of today's."""
    today, deployment.STREAMAPT[:] = deployment.STREAMAPT[:], command
    try:
        yield
    finally:
        deployment.STREAMAPT[:] = today


def through_scan(old: Sequence[str], directory: Path, is_killed: bool) -> Written:
    def scan(start: int, stop: int, *options: str, is_killed: bool = False) -> Alerts:
        port, sent, out = free_port(), records(start, stop), directory / "alerts"
        command = [*deployment.STREAMAPT, "scan", "-", "--key=host", f"--metrics-port={port}"]
        command += [f"--state={directory / 'state'}", *options]

        def is_committed() -> bool:
            assert process.poll() is None
            counts = samples(get(port, "/metrics")[1], "streamapt_records_total")
            return counts.get("scored") == len(sent)

        streams: dict[str, Any] = {"stdin": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        with out.open("w") as file, subprocess.Popen(command, stdout=file, **streams) as process:
            process.stdin.write(json_lines(sent))
            process.stdin.flush()
            if is_killed:
                wait_for(is_committed, "the commit")
                process.kill()
        assert is_killed or process.returncode == 0
        return list(map(json.loads, out.read_text().splitlines()))

    with release(old):
        before = scan(0, HANDOVER - 12) + scan(HANDOVER - 12, HANDOVER, is_killed=is_killed)
    return before, scan(HANDOVER, ROWS, "--resolved")


def through_watch(old: Sequence[str], directory: Path, is_killed: bool) -> Written:
    history = {f'load{{host="{host}"}}': TIMELINE.samples(x) for host, x in traffic().items()}

    def watch(row: int, *more: str, is_killed: bool = False) -> Alerts:
        options = f"--prometheus={prometheus.url}", "--query=load", *more
        with watching(directory, TIMELINE, row, *options) as copy:
            copy.kill() if is_killed else copy.terminate()
        return [alert | {"key": alert["labels"]["host"]} for alert in copy.printed]

    with Prometheus(directory, history) as prometheus, redirect_stdout(None):
        with release(old):
            before = watch(1000) + watch(HANDOVER - 13) + watch(HANDOVER - 1, is_killed=is_killed)
        return before, watch(ROWS - 1, "--resolved")


def through_serve(old: Sequence[str], directory: Path, is_killed: bool) -> Written:
    with Broker(directory) as broker, closing(deployment.Deployment(broker, directory, 2)) as topic:
        with release(old):
            topic.send(records(0, HANDOVER - 12))
            topic.consume().terminate()
            topic.send(records(HANDOVER - 12, HANDOVER))
            copy = topic.consume()
            copy.kill() if is_killed else copy.terminate()
        before = topic.alerts()
        topic.send(records(HANDOVER, ROWS))
        topic.consume("--resolved").terminate()
        after = topic.alerts()
    for alert in before:
        after.remove(alert)  # once, so that a repeat stays
    return before, after


def counts(before: Alerts, after: Alerts) -> list[object]:
    """An alert is repeated if its key has had one of its kind for the same spike or outage."""

    def subject(alert: dict[str, Any]) -> tuple[object, ...]:
        is_in_outage = OUTAGES.get(alert["key"], ROWS) <= alert["index"] < RECOVERY
        return alert["key"], alert["kind"], "outage" if is_in_outage else alert["index"]

    stale_pages = [a for a in after if a["key"] in STALE and a["kind"] == "point"]
    alerts = [a for a in after if a["key"] not in STALE and a["kind"] != "resolved"]
    told = set(map(subject, before))
    repeated = [a for a in alerts if subject(a) in told]
    pages = [a for a in alerts if a["kind"] == "point" and a not in repeated]
    spikes = [a for a in pages if a["key"] in CALM and a["index"] in SPIKES]
    followed = {
        end["key"]
        for end in after
        if end.get("outcome") == "recovered"
        and end["since"] == OPEN.get(end["key"])
        and RECOVERY <= end["until"] <= RECOVERY + SOON
    }
    return [
        len(before),
        len(repeated),
        f"{len(followed)} of {len(OPEN)}",
        f"{len(spikes)} of {len(CALM) * sum(row >= HANDOVER for row in SPIKES)}",
        len(pages) - len(spikes),
        len(stale_pages),
    ]


def command_of(old: Path) -> list[str]:
    if old.is_dir():
        place = f"--chdir={old}", f"PYTHONPATH={old.resolve()}"
        return ["env", *place, sys.executable, "-m", "streamapt"]
    return [str(old), "-I", "-m", "streamapt"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("old", type=Path)
    old = command_of(parser.parse_args().old)
    ways = {
        "`scan`'s file": through_scan,
        "`watch`'s file": through_watch,
        "`serve`'s topic": through_serve,
    }

    runs = [(name, old, "killed" if kill else "stopped") for name in ways for kill in (False, True)]
    runs.append(("`scan`'s file", deployment.STREAMAPT[:], "this release"))

    def measure(name: str, first: Sequence[str], how: str) -> list[object]:
        with tempfile.TemporaryDirectory() as directory:
            return [name, how, *counts(*ways[name](first, Path(directory), how == "killed"))]

    header = ["state", "first copy", "its alerts", "repeated", "open episodes followed"]
    header += ["later spikes paged", "other pages", "pages of stale outages"]
    print_table(header, (measure(*run) for run in runs))


if __name__ == "__main__":
    main()
