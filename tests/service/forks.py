"""Starting the command by a fork of a process that has loaded it already.

Imports and kernels cost each start nearly two seconds of processor time, and the tests make well
over a hundred starts. A fork is a process of its own all the same, with its own signals and status.
"""

import multiprocessing
import os
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["tests.service.preloaded"])


class Fork:
    """As much of a `subprocess.Popen` as the tests use."""

    def __init__(self, arguments: Sequence[str], out: Path, log: Path, env: Mapping[str, str]):
        for path in out, log:
            path.write_text("")
        self._process = _CONTEXT.Process(target=_run, args=[arguments, out, log, dict(env)])
        self._process.start()
        self.pid = self._process.pid

    def poll(self) -> int | None:
        return self._process.exitcode

    def wait(self, timeout: float | None = None) -> int:
        self._process.join(timeout)
        if (status := self.poll()) is None:
            raise subprocess.TimeoutExpired("streamapt", timeout)
        return status

    def send_signal(self, number: int) -> None:
        if self.poll() is None:
            os.kill(self.pid, number)

    def terminate(self) -> None:
        self._process.terminate()

    def kill(self) -> None:
        self._process.kill()


def _run(arguments: Sequence[str], out: Path, log: Path, env: Mapping[str, str]) -> None:
    from streamapt.cli import main

    for path, stream in (out, sys.stdout), (log, sys.stderr):
        with path.open("a") as file:
            os.dup2(file.fileno(), stream.fileno())
    os.environ.clear()
    os.environ.update(env)
    main(arguments, prog_name="streamapt")
