"""State from earlier releases opens, and state from later ones is refused."""

import base64
import json
import shutil
import sqlite3
from contextlib import closing

import pytest

from streamapt.records import Record
from streamapt.service.errors import ServiceError
from streamapt.service.events.aggregator import Aggregator
from streamapt.service.kafka import state
from streamapt.service.kafka.topics import MAX_VALUE_BYTES
from streamapt.service.keys.monitors import KeyedMonitors
from streamapt.service.keys.snapshots import Checkpointer
from streamapt.service.local import state_file
from streamapt.service.local.service import LocalService
from tests.cli.commands import invoke
from tests.service.ledger.polling import WARM, Peer, killed_at_the_end, poll
from tests.service.processes import wait_for
from tests.service.stored_state import (
    COUNTED,
    EVERY,
    FIXTURES,
    LOG,
    N_EVENTS,
    OPTIONS,
    TOTALS,
    log_of,
    with_events,
)

CHECKPOINT = state.Checkpoint(group="g", topic="t", topic_id="i", emitted=2, replay_from=1)


def assert_resumed(monitors, version, others):
    if version >= 3:
        others = others | {"h": len(TOTALS)}
    seen = {key: tracked.monitor.n_seen for key, tracked in monitors.tracked.items()}
    assert seen == {"a": 160, None: 10} | others
    alerts = monitors.update(Record("a", 60.0 * len(LOG), {"x": 1e9})).alerts
    assert ("point", 160) in [(alert.kind, alert.index) for alert in alerts]
    if version >= 3:
        _, time, values = TOTALS[-1]
        fast, slow = values["wait"].counts
        after = {"wait": values["wait"]._replace(counts=(fast + 800, slow + 200))}
        (alert,) = monitors.update(Record("h", time + 60, after)).alerts
        assert alert.message == "wait over 1 went from 0.1% to 20% of requests"


@pytest.mark.parametrize("version", range(1, state_file.FORMAT + 1))
def test_every_state_file_opens(version, tmp_path):
    path = shutil.copy(FIXTURES / f"state-file-{version}.sqlite", tmp_path)
    monitors = KeyedMonitors(OPTIONS)
    with LocalService(monitors, path):
        assert_resumed(monitors, version, {"c": len(COUNTED)} if version > 1 else {})
    with closing(sqlite3.connect(path)) as db:
        assert db.execute("PRAGMA user_version").fetchone() == (state_file.FORMAT,)


@pytest.mark.parametrize(("version", "n_alerts"), [(3, 2), (4, 1)])
def test_stored_open_pages_go_on_and_are_resolved_at_their_end(version, n_alerts, tmp_path):
    path, peer = shutil.copy(FIXTURES / f"open-pages-{version}.db", tmp_path), Peer()
    listed = invoke("state", "list", path).stdout.splitlines()[1:]
    assert [line.split()[-2:] for line in listed] == [["episode", "a"], ["silent", "b"]]
    with killed_at_the_end(path, peer, True, options=OPTIONS, silence=180.0) as service:
        stored = [page.labels for x in service.engine.monitors.tracked.values() for page in x.pages]
        poll(service, range(WARM + 5, WARM + 10), a=1e4)
        wait_for(lambda: len(peer.firing()) == n_alerts, "the pages")
        assert not peer.resolved()
        poll(service, range(WARM + 10, WARM + 100), a=0, b=0)
        wait_for(lambda: len(peer.resolved()) == n_alerts, "their ends")
    assert len(stored) == 2
    assert all(each.labels in stored for each in peer.notices)
    outcomes = ", ".join(each.annotations["outcome"] for each in peer.resolved())
    assert sorted(outcomes.split(", ")) == ["recovered", "reports again"]


def test_the_journal_keeps_which_features_are_counters(tmp_path):
    with closing(state_file.StateFile(tmp_path / "state")) as file:
        file.commit([(record, 0.0) for record in (LOG[0], COUNTED[0])], 2, {}, 0)
        assert [record.counters for _, record, _ in file.journal()] == [set(), {"n"}]


def test_a_journal_with_a_changed_digit_is_refused(tmp_path):
    path = shutil.copy(FIXTURES / f"state-file-{state_file.FORMAT}.sqlite", tmp_path)
    with closing(sqlite3.connect(path)) as db, db:
        db.execute("UPDATE journal SET records = replace(records, '16.0', '76.0')")
    with pytest.raises(ServiceError, match="checksum"), LocalService(KeyedMonitors(OPTIONS), path):
        pass


@pytest.mark.parametrize("version", range(1, state.FORMAT + 1))
def test_every_state_topic_opens(version):
    messages = json.loads((FIXTURES / f"state-topic-{version}.json").read_text())
    latest = {name.encode(): base64.b64decode(value) for name, value in messages.items()}
    checkpoint, entries = state.StateCodec().decode(latest)
    checkpointer = Checkpointer(KeyedMonitors(OPTIONS))
    for key, parts in entries.items():
        checkpointer.load(key, b"".join(parts))
    for position in range(checkpoint.replay_from, checkpoint.emitted):
        checkpointer.replay(position, log_of(version)[position])
    assert_resumed(checkpointer.monitors, version, {})


@pytest.mark.parametrize("version", range(3, state.FORMAT + 1))
def test_stored_open_intervals_go_on(version):
    aggregator = Aggregator(EVERY, 9, 9)
    aggregator.load((FIXTURES / f"open-intervals-{version}.bin").read_bytes())
    plain, distribution = with_events(aggregator, range(N_EVENTS, 370))
    mean = sum(1 + n % 7 for n in range(300, 360)) / 60
    assert plain == ("e", 360, {"count": 60, "wait": mean})
    assert sorted(filter(None, distribution.values["wait"].counts)) == [8] * 3 + [9] * 4


def test_a_newer_state_file_is_refused(tmp_path):
    state_file.StateFile(tmp_path / "state").close()
    with closing(sqlite3.connect(tmp_path / "state")) as db:
        db.execute(f"PRAGMA user_version = {state_file.FORMAT + 1}")
    with pytest.raises(ServiceError, match="newer release"):
        state_file.StateFile(tmp_path / "state")


@pytest.mark.parametrize(
    ("latest", "complaint"),
    [
        ({b"checkpoint": b'{"format": %d}' % (state.FORMAT + 1), b"new": b""}, "newer release"),
        ({b"user-1": b"{}"}, "another application"),
        ({b"checkpoint": b"[]"}, "another application"),
    ],
)
def test_a_newer_or_foreign_state_topic_is_refused(latest, complaint):
    with pytest.raises(ValueError, match=complaint):
        state.StateCodec().decode(latest)


def test_an_entry_that_shrinks_or_expires_after_a_restore_leaves_no_parts_behind():
    large = bytes(range(256)) * (MAX_VALUE_BYTES // 100)
    written = {"a/1": large, None: large, "null": large}
    latest, codec = dict(state.StateCodec().encode(CHECKPOINT, written)), state.StateCodec()
    assert max(map(len, latest.values())) <= MAX_VALUE_BYTES
    assert {key: b"".join(parts) for key, parts in codec.decode(latest)[1].items()} == written

    latest.update(codec.encode(CHECKPOINT, {"a/1": b"small", None: None, "null": None}))
    compacted = {name: value for name, value in latest.items() if value is not None}
    assert state.StateCodec().decode(compacted) == (CHECKPOINT, {"a/1": [b"small"]})
