"""The command as a process: live input, signals, a closed pipe and a terminal."""

import json
import os
import pty
import signal
import subprocess
import sys
import termios
import threading
from pathlib import Path

import pytest

from streamapt.cli.interrupts import Interrupts
from streamapt.records import Fields
from streamapt.records.source import read_source
from tests.cli.commands import TIMEOUT, alerts_of, as_csv, invoke, live_scan, next_line, spiky
from tests.service.processes import wait_for


def wait_for_alert(process, index):
    while json.loads(next_line(process.stdout))["index"] != index:
        pass


@pytest.mark.parametrize(
    ("start", "row"),
    [
        (b"", b"%d\n"),
        (b"", b'{"value": %d}\n'),
        (b"Title\n\ntime;value\r\n", b"2024-01-01;%d,0\r\n"),
        (b"host,value\r", b'"a",%d\r'),
    ],
)
def test_a_live_row_is_read_before_the_next_is_written(start, row):
    reading, writing = os.pipe()
    with os.fdopen(reading, "rb") as data, os.fdopen(writing, "wb", buffering=0) as pipe:
        # A reader that waits for more than it was sent gets the end of the input instead.
        watchdog = threading.Timer(20, pipe.close)
        watchdog.start()
        try:
            pipe.write(start + row % 0)
            rows = read_source(data, Fields()).rows
            for value in range(5):
                assert next(rows)[1].values == {"value": value}
                pipe.write(row % (value + 1))
        finally:
            watchdog.cancel()


def test_an_alert_comes_with_its_row_and_ctrl_c_finishes_the_outputs(tmp_path):
    with live_scan("--scores", tmp_path / "s.csv", "--report", tmp_path / "r.html") as process:
        process.stdin.write(as_csv(spiky(301, 300)).encode())
        wait_for_alert(process, 300)
        assert len((tmp_path / "s.csv").read_text().splitlines()) == 302
        process.send_signal(signal.SIGINT)
        assert process.wait(TIMEOUT) == 130
        errors = process.stderr.read().decode()
    assert "Scanned 301 rows" in errors
    assert "Traceback" not in errors
    assert "stopped before the end" in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_sigterm_saves_the_state(tmp_path):
    values, state = spiky(600, 300, 500), tmp_path / "state.db"
    with live_scan("--state", state) as process:
        process.stdin.write(as_csv(values[:301]).encode())
        wait_for_alert(process, 300)
        process.terminate()
        assert process.wait(TIMEOUT) == 0
    resumed = alerts_of(invoke("scan", "-", "--state", state, stdin=as_csv(values[301:], 301)))
    whole = alerts_of(invoke("scan", "-", stdin=as_csv(values)))
    assert resumed == [alert for alert in whole if alert["index"] > 300] != []


def test_a_signal_ends_it_while_nobody_reads_its_alerts(tmp_path):
    with live_scan("--state", tmp_path / "state.db", "--min-severity=10") as process:
        process.stdin.write(as_csv(spiky(301, 300)).encode())
        wait_for_alert(process, 300)
        with Path(f"/proc/{process.pid}/fd/1").open("wb", buffering=0) as same_pipe:
            os.set_blocking(same_pipe.fileno(), False)
            while same_pipe.write(b"x"):
                pass
        process.stdin.write(as_csv(spiky(300, 299), 301).removeprefix("time,value\n").encode())
        wait_for(
            lambda: " 601 " in invoke("state", "list", tmp_path / "state.db").stdout, "a block"
        )
        process.terminate()
        assert process.wait(TIMEOUT) == 0
        assert b"standard output was blocked" in process.stderr.read()


def test_a_signal_that_interrupts_no_system_call_still_ends_the_wait():
    """As does one that comes just before the call. Here another thread takes it."""
    reading, writing = os.pipe()
    watchdog = threading.Timer(20, os.write, [writing, b"too late"])
    sender = threading.Timer(
        0.2, lambda: signal.pthread_kill(threading.get_ident(), signal.SIGTERM)
    )
    with (
        os.fdopen(reading, "rb", buffering=0) as pipe,
        os.fdopen(writing, "wb"),
        Interrupts() as interrupts,
    ):
        watchdog.start(), sender.start()
        assert list(interrupts.until_signal(iter(lambda: pipe.read(99), b""))) == []
        assert watchdog.is_alive()
        watchdog.cancel()
    assert interrupts.received == signal.SIGTERM


@pytest.mark.parametrize("module", ["click", "numpy", "numba"])
def test_ctrl_c_while_it_starts_is_status_130_and_no_traceback(module):
    code = f"""
import os, signal, sys
sys.addaudithook(
    lambda event, args: event == "import" and args[0] == {module!r} and os.kill(os.getpid(), 2)
)
signal.signal(2, signal.default_int_handler)
from streamapt.__main__ import main
main()"""
    done = subprocess.run([sys.executable, "-c", code, "scan", "-"], input=b"", capture_output=True)
    assert (done.returncode, done.stderr) == (130, b"")


def test_a_closed_pipe_ends_it_quietly():
    with live_scan() as process:
        process.stdout.close()
        process.stdin.write(as_csv(spiky(301, 300)).encode())
        assert process.wait(TIMEOUT) == 0
        assert process.stderr.read() == b""


def test_a_terminal_gets_a_progress_bar(tmp_path):
    (tmp_path / "in.csv").write_text(as_csv(spiky(50)))
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    command = [sys.executable, "-m", "streamapt", "scan", tmp_path / "in.csv"]
    subprocess.run(command, stderr=terminal, check=True, timeout=TIMEOUT)
    shown = os.read(screen, 1 << 16).decode()
    os.close(screen)
    os.close(terminal)
    assert "%|" in shown
    assert "%|" not in invoke("scan", tmp_path / "in.csv").stderr
