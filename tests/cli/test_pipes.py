"""The command as a process: live input, signals, a closed pipe and a terminal."""

import json
import os
import pty
import signal
import subprocess
import sys
import termios
import threading

import pytest

from streamapt.records import Fields
from streamapt.records.source import read_source
from tests.cli.commands import TIMEOUT, alerts_of, as_csv, invoke, live_scan, next_line, spiky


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
