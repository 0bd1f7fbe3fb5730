"""Writes the fixtures that prove later releases can read what this one stores.

    python -m tests.service.stored_state

Run it when a format's version goes up, and keep the older files.
"""

import base64
import json
from contextlib import closing
from pathlib import Path

from streamapt.records import Record
from streamapt.service import state_file
from streamapt.service.kafka import state
from streamapt.service.keyed import KeyedMonitors
from streamapt.service.ledger import Ledger

FIXTURES = Path(__file__).with_name("fixtures")
OPTIONS = {"window": 1024}  # named, so that the fixtures do not depend on the default
# Key "a" has a snapshot and records to replay. The keyless stream has only records to replay.
SNAPSHOT_AFTER = 150
LOG = [Record("a" if n < 160 else None, 60.0 * n, {"x": float(n * n % 17)}) for n in range(170)]


def main() -> None:
    ledger = Ledger(KeyedMonitors(OPTIONS))
    for position, record in enumerate(LOG):
        if position == SNAPSHOT_AFTER:
            ledger.take_snapshots(position, max_age=0)
        ledger.update(position, record)
    end, writes = len(LOG), ledger.take_writes()
    start = ledger.replay_from(end)
    FIXTURES.mkdir(exist_ok=True)

    path = FIXTURES / f"state-file-{state_file.FORMAT}.sqlite"
    path.unlink(missing_ok=True)
    with closing(state_file.StateFile(path)) as file:
        file.commit([(record, 0.0) for record in LOG[start:]], end, writes, start)

    checkpoint = state.Checkpoint(
        group="g", topic="t", topic_id="i", emitted=end, replay_from=start
    )
    messages = {
        name.decode(): base64.b64encode(value).decode()
        for name, value in state.StateCodec().encode(checkpoint, writes)
    }
    (FIXTURES / f"state-topic-{state.FORMAT}.json").write_text(
        json.dumps(messages, indent=2) + "\n"
    )


if __name__ == "__main__":
    main()
