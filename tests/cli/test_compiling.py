"""The notice that Numba is compiling, on a clock that the test moves."""

import subprocess
import sys
from itertools import count
from types import SimpleNamespace

import numba
import pytest

from streamapt.cli import compiling, run
from tests.cli.commands import TIMEOUT, as_csv, invoke, spiky


def tick(monkeypatch, seconds):
    """Make each look at the clock take so long."""
    monkeypatch.setattr(compiling, "time", SimpleNamespace(monotonic=count(0, seconds).__next__))


def compile_something():
    assert numba.njit(lambda x: x + 1)(1) == 2


@pytest.mark.parametrize("command", [["demo"], ["scan", "-"]])
@pytest.mark.parametrize(("seconds", "notices"), [(10, 1), (0.001, 0)])
def test_only_a_long_compilation_is_announced_and_only_once(monkeypatch, command, seconds, notices):
    def cold_monitor():
        compile_something()
        compile_something()
        return SimpleNamespace(update=lambda value: None)

    tick(monkeypatch, seconds)
    monkeypatch.setattr(run, "Monitor", cold_monitor)
    result = invoke(*command, stdin=as_csv(spiky(10)))
    assert result.exit_code == 0
    assert result.stderr.count("Compiling") == notices
    assert "Compiling" not in result.stdout
    assert "Compiling" not in result.output.partition("what happened")[2]


def test_time_between_compilations_does_not_count(monkeypatch, capsys):
    clock = SimpleNamespace(monotonic=lambda: 0)
    monkeypatch.setattr(compiling, "time", clock)
    with compiling.compilation_notice():
        compile_something()
        clock.monotonic = lambda: 1000
        compile_something()
    assert capsys.readouterr().err == ""


def test_loading_from_the_cache_is_not_announced():
    program = (
        "from streamapt.cli import compiling, main; compiling._PATIENCE_SECONDS = 0; main(['demo'])"
    )
    done = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, timeout=TIMEOUT
    )
    assert done.stderr.startswith("Scanned 1,268 rows")
