"""Planned changes: `accept = true` on a window of maintenance, and `streamapt state accept`."""

import math
import random
from collections import defaultdict
from datetime import UTC, datetime

import pytest

from streamapt.records import Record
from streamapt.service.keys.backlog import Backlog
from streamapt.service.keys.ends import events_of
from streamapt.service.keys.monitors import KeyedMonitors
from streamapt.service.keys.overrides import Override
from streamapt.service.keys.snapshots import Checkpointer
from tests.cli.commands import alerts_of, invoke

START, STEP, DAY = 1_800_057_600, 300, 288  # a midnight, and a day in rows
WINDOW, FAULT = range(9 * DAY + 100, 9 * DAY + 112), 12 * DAY + 216


def memory(n, rises_at):
    """A daily rhythm that triples for good. Days later, one night has the level of a peak."""
    hour = 72 if FAULT <= n < FAULT + 12 else n
    level = 1000 + 400 * math.sin(2 * math.pi * hour / DAY) + random.Random(n).gauss(0, 10)
    return level * (3 if n >= rises_at else 1)


def table(rows, rises_at):
    lines = (f"{START + STEP * n},{key},{memory(n, rises_at)}\n" for n in rows for key in "ab")
    return "time,host,memory\n" + "".join(lines)


def scan(text, *flags):
    """Each key's pages and ends."""
    found = defaultdict(list)
    for each in alerts_of(invoke("scan", "-", "--key=host", "--resolved", *flags, stdin=text)):
        if each["kind"] == "resolved" or (each["kind"] == "point" and each["severity"] > 3):
            found[each["key"]].append((each.get("outcome", "page"), each["index"]))
    return found


def window_file(directory, accept="true"):
    start, end = (datetime.fromtimestamp(START + STEP * n, UTC) for n in (WINDOW[0], WINDOW.stop))
    path = directory / "planned.toml"
    path.write_text(f"[[maintenance]]\nstart = {start}\nend = {end}\nkey = 'a'\naccept = {accept}")
    return f"--config={path}"


@pytest.mark.parametrize("rises_at", [WINDOW[3], WINDOW[0] - 20], ids=["within", "before"])
def test_what_follows_the_window_is_normal_and_the_rhythm_is_kept(rises_at, tmp_path):
    text, config = table(range(FAULT + 1), rises_at), window_file(tmp_path)
    found = scan(text, config)
    before = [("page", rises_at), ("accepted", WINDOW.stop)] if rises_at < WINDOW[0] else []
    assert [each for each in found["a"] if each[1] >= rises_at] == [*before, ("page", FAULT)]
    assert ("page", rises_at) in found["b"]
    assert scan(text, config, f"--state={tmp_path / 'state'}") == found  # row by row


def test_accept_takes_true_or_false(tmp_path):
    result = invoke("scan", "-", window_file(tmp_path, '"false"'), stdin="1")
    assert "accept takes true or false" in result.stderr


def test_a_backlog_and_a_replay_accept_at_the_same_records():
    ends = (60.0 * 400, 60.0 * 410), (60.0 * 405, 60.0 * 420)
    windows = [Override({"maintenance": [each]}, {}, accepts=each == ends[0]) for each in ends]
    rng, events = random.Random(0), []
    log = [Record("a", 60.0 * n, {"x": rng.gauss() + 1e4 * (n > 395)}) for n in range(500)]
    reference, checkpointer = (Checkpointer(KeyedMonitors(overrides=windows)) for _ in range(2))
    expected = [x for record in log for x in events_of(reference.monitors.update(record))]
    assert [(x.until, x.outcome) for x in expected if hasattr(x, "until")][-1] == (420, "accepted")

    backlog = Backlog(checkpointer, lambda key, scores, raised: events.extend(raised))
    for position, record in enumerate(log):
        if position in (419, 422):
            backlog.flush()
            checkpointer.take_snapshots(position, max_age=0)
        list(backlog.update(position, [record]))
    backlog.flush()
    assert events == expected
    restored = Checkpointer(KeyedMonitors(overrides=windows))
    for name, entry in checkpointer.take_writes().items():
        restored.load(name, entry)
    for position, record in enumerate(log):
        restored.replay(position, record)
    states = (x.monitors.tracked["a"].monitor for x in (reference, checkpointer, restored))
    assert len({monitor.to_bytes() for monitor in states}) == 1


def test_a_key_that_is_accepted_between_two_runs_keeps_its_rhythm(tmp_path):
    path, rises_at = tmp_path / "state", WINDOW[0]
    scan(table(range(WINDOW.stop), rises_at), f"--state={path}")
    assert "the nearest is 'a'" in invoke("state", "accept", path, "a-*").stderr
    assert invoke("state", "accept", path, "a*").stdout.endswith(": a.\n")
    found = scan(table(range(WINDOW.stop, FAULT + 1), rises_at), f"--state={path}")
    assert found["a"] == [("accepted", WINDOW[-1]), ("page", FAULT)]
    assert ("accepted", WINDOW[-1]) not in found["b"]
