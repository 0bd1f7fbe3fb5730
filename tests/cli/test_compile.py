"""`streamapt compile`."""

import subprocess
import sys

from streamapt.jit import events
from tests.cli.commands import TIMEOUT, invoke

# A kernel gains a signature when it is compiled or loaded, so this works on a warm cache too.
PROGRAM = """
import gc
from numba.extending import is_jitted
from benchmarks.streams import changed
from streamapt import DriftDetector, Monitor
from streamapt.cli import main

def signatures():
    gc.unfreeze()
    kernels = [x for x in gc.get_objects() if is_jitted(x)]
    return {(x.__name__, str(s)) for x in kernels for s in x.signatures}

main(["compile"], standalone_mode=False)
compiled = signatures()
main(["demo"], standalone_mode=False)
monitor = Monitor.from_bytes(Monitor().to_bytes())
alerts = monitor.update_many(changed("narrow 10% mode", 0, 2000, 2000)).alerts
assert "shape" in {alert.kind for alert in alerts}
DriftDetector().update(1.0)
assert compiled and signatures() == compiled, {name for name, _ in signatures() - compiled}
"""


def test_no_alert_needs_a_further_kernel():
    command = [sys.executable, "-c", PROGRAM]
    done = subprocess.run(command, capture_output=True, text=True, timeout=TIMEOUT)
    assert done.returncode == 0, done.stderr


def test_it_fails_if_the_code_was_not_stored(monkeypatch):
    monkeypatch.setattr(events, "cache_errors", [OSError("No space left on device")])
    result = invoke("compile")
    assert result.exit_code == 1
    assert "could not be stored (No space left on device)" in result.stderr
