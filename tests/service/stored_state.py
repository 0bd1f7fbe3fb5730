"""Writes the fixtures that prove later releases can read what this one stores.

    python -m tests.service.stored_state

Run it when a format's version goes up. It leaves the files that exist alone.
"""

import base64
import json
import math
from contextlib import closing
from pathlib import Path

from streamapt.records import Record
from streamapt.records.record import Histogram, Series
from streamapt.service.events.aggregator import Aggregator
from streamapt.service.events.options import Every
from streamapt.service.kafka import state
from streamapt.service.keys.monitors import KeyedMonitors
from streamapt.service.keys.snapshots import Checkpointer
from streamapt.service.local import state_file
from tests.service.ledger.polling import WARM, Peer, killed_at_the_end, poll

FIXTURES = Path(__file__).with_name("fixtures")
OPTIONS = {"window": 1024}  # named, so that the fixtures do not depend on the default
# Key "a" has a snapshot and records to replay. The keyless stream has only records to replay.
SNAPSHOT_AFTER = 150
LOG = [Record("a" if n < 160 else None, 60.0 * n, {"x": float(n * n % 17)}) for n in range(170)]
# From format 2 on, a state file's journal also says which features are counters.
COUNTED = [Record(Series.of("c", {}, frozenset("n")), 60.0 * n, {"n": n * 7.0}) for n in range(5)]
# From format 3 on, both may hold the open intervals of events, here in the middle of one.
EVERY, N_EVENTS = Every(60.0, 5.0, ("wait",), ("wait",)), 330
# From format 3 on, a key may be a histogram. This one has a snapshot and totals to replay.
TOTALS = [
    Record("h", 60.0 * n, {"wait": Histogram((1.0, math.inf), (1e3 * n, n), is_cumulative=True)})
    for n in range(110)
]


def with_events(aggregator: Aggregator, seconds: range) -> list[Record]:
    return [x for n in seconds for x in aggregator.add("e", float(n), [("wait", 1.0 + n % 7)])]


def log_of(version: int) -> list[Record]:
    return LOG if version < 3 else LOG[:50] + TOTALS[:100] + LOG[50:] + TOTALS[100:]


def _stored(log: list[Record]) -> tuple[dict, int]:
    """A checkpointer's writes after `log`, and where its replay starts."""
    checkpointer = Checkpointer(KeyedMonitors(OPTIONS))
    for position, record in enumerate(log):
        if position == SNAPSHOT_AFTER:
            checkpointer.take_snapshots(position, max_age=0)
        checkpointer.update(position, record)
    return checkpointer.take_writes(), checkpointer.replay_from(len(log))


def _write_file(path: Path) -> None:
    log = log_of(state_file.FORMAT) + COUNTED
    writes, start = _stored(log)
    with closing(state_file.StateFile(path)) as file:
        file.commit([(record, 0.0) for record in log[start:]], len(log), writes, start)


def _write_topic(path: Path) -> None:
    writes, start = _stored(log := log_of(state.FORMAT))
    checkpoint = state.Checkpoint(
        group="g", topic="t", topic_id="i", emitted=len(log), replay_from=start
    )
    messages = {
        name.decode(): base64.b64encode(value).decode()
        for name, value in state.StateCodec().encode(checkpoint, writes)
    }
    path.write_text(json.dumps(messages, indent=2) + "\n")


def _write_intervals(path: Path) -> None:
    with_events(aggregator := Aggregator(EVERY, 9, 9), range(N_EVENTS))
    path.write_bytes(aggregator.to_bytes())


def _write_pages(path: Path) -> None:
    """An episode of "a" and a silence of "b", both paged: from format 4 on, as one incident."""
    with killed_at_the_end(path, Peer(), True, options=OPTIONS, silence=180.0) as service:
        poll(service, range(WARM), a=0, b=0)
        poll(service, range(WARM, WARM + 5), a=1e4)
        service.commit(max_age=0)
    Path(f"{path}-lock").unlink()


def main() -> None:
    for name, write in (
        (f"state-file-{state_file.FORMAT}.sqlite", _write_file),
        (f"state-topic-{state.FORMAT}.json", _write_topic),
        (f"open-intervals-{state.FORMAT}.bin", _write_intervals),
        (f"open-pages-{state_file.FORMAT}.db", _write_pages),
    ):
        if not (FIXTURES / name).exists():
            write(FIXTURES / name)


if __name__ == "__main__":
    main()
