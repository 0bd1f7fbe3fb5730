"""`streamapt scan - --state FILE --metrics-port N`, the service on a pipe."""

import json
import random
import sqlite3
import subprocess
import threading
import time
from contextlib import closing, contextmanager, suppress

import pytest

from streamapt import Monitor
from streamapt.records import Record
from streamapt.service.engine.sink import Sink
from streamapt.service.errors import ServiceError
from streamapt.service.keys.monitors import KeyedMonitors
from streamapt.service.local.service import LocalService
from tests.service.deployment import STREAMAPT, by_key
from tests.service.processes import PATIENCE, free_port, get, samples, wait_for
from tests.service.streams import json_lines, scan, stream


@contextmanager
def piped(state, output):
    """Yields the process, and a function that says how many records it has committed."""
    port = free_port()
    command = [*STREAMAPT, "scan", "-", "--key=host", f"--state={state}", f"--metrics-port={port}"]

    def committed():
        assert process.poll() is None
        return samples(get(port, "/metrics")[1], "streamapt_records_total").get("scored", 0)

    with (
        output.open("ab") as alerts,
        subprocess.Popen(command, stdin=subprocess.PIPE, stdout=alerts, bufsize=0) as process,
    ):
        try:
            yield process, committed
        finally:
            process.kill()


def printed(output):
    return by_key(map(json.loads, output.read_bytes().splitlines()))


def test_a_quiet_pipe_resumes_exactly_however_it_was_stopped(tmp_path):
    records, output = stream(n_keys=10, steps=600), tmp_path / "alerts"
    for n, stop in enumerate(["kill", "terminate", "kill"]):
        with piped(tmp_path / "state", output) as (process, committed):
            process.stdin.write(json_lines(records[1500 * n : 1500 * (n + 1)]))
            wait_for(lambda committed=committed: committed() == 1500, "the commit")
            getattr(process, stop)()
            process.wait(PATIENCE)
    rest = scan(records[4500:], f"--state={tmp_path / 'state'}")
    assert by_key(printed(output) + rest) == scan(records) != []


def test_a_kill_in_full_flow_leaves_a_state_that_covers_every_printed_alert(tmp_path):
    records, state = stream(n_keys=10, steps=12_000), tmp_path / "state"
    lines = json_lines(records[:-3000])

    def feed(process):
        with suppress(BrokenPipeError):
            process.stdin.write(lines)

    with piped(state, tmp_path / "alerts") as (process, committed):
        feeder = threading.Thread(target=feed, args=[process])
        feeder.start()
        wait_for(lambda: committed() > 25_000, "some snapshots", interval=0.01)
        time.sleep(random.uniform(0, 0.2))
        process.kill()
        feeder.join()

    monitors = KeyedMonitors()
    with LocalService(monitors, state):
        seen = {key: tracked.monitor.n_seen for key, tracked in monitors.tracked.items()}
    assert all(alert["index"] < seen[alert["key"]] for alert in printed(tmp_path / "alerts"))
    done = sum(seen.values())
    later = [
        alert for alert in scan(records[: done + 3000]) if alert["index"] >= seen[alert["key"]]
    ]
    assert scan(records[done : done + 3000], f"--state={state}") == later != []


def test_an_update_that_is_interrupted_is_not_saved(tmp_path, monkeypatch):
    learn = Monitor.update

    def interrupted(*arguments):
        learn(*arguments)
        raise KeyboardInterrupt

    record, monitors = Record("a", 0.0, {"x": 1.0}), KeyedMonitors()
    with suppress(KeyboardInterrupt), LocalService(KeyedMonitors(), tmp_path / "state") as service:
        service.update(record)
        with monkeypatch.context() as patch:
            patch.setattr(Monitor, "update", interrupted)
            service.update(record)
    with LocalService(monitors, tmp_path / "state"):
        assert monitors.tracked["a"].monitor.n_seen == 1


def test_an_error_in_a_regular_commit_fails_health_and_reaches_the_caller():
    class Broken(Sink):
        def publish(self, commit):
            raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError), LocalService(KeyedMonitors()) as service:
        service.engine.sinks.append(Broken())
        wait_for(service._health, "health to fail")


def refusal(path, **options):
    with pytest.raises(ServiceError) as caught, LocalService(KeyedMonitors(options), path):
        pass
    return str(caught.value)


def test_another_window_is_refused_and_another_alpha_is_not(tmp_path):
    with LocalService(KeyedMonitors(), tmp_path / "state") as service:
        service.update(Record("a", 0.0, {"x": 1.0}))
    assert "window" in refusal(tmp_path / "state", window=2 * Monitor().options["window"])
    monitors = KeyedMonitors({"alpha": 0.02})
    with LocalService(monitors, tmp_path / "state"):
        monitor = monitors.tracked["a"].monitor
        assert (monitor.n_seen, monitor.options["alpha"]) == (1, 0.02)


def test_a_file_in_use_is_refused(tmp_path):
    with LocalService(KeyedMonitors(), tmp_path / "state"):
        assert "in use by another process" in refusal(tmp_path / "state")


def test_other_files_are_refused_and_left_alone(tmp_path):
    (tmp_path / "notes").write_text("time,value\n" * 100)
    (tmp_path / "tiny").write_text("1")
    with closing(sqlite3.connect(tmp_path / "other")) as db:
        db.execute("CREATE TABLE things (name)")
    for path in tmp_path.iterdir():
        before = path.read_bytes()
        assert "not a streamapt state file" in refusal(path)
        assert path.read_bytes() == before
    assert "cannot be used for state" in refusal(tmp_path / "absent" / "state")
