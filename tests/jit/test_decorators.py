"""Calling compiled functions from Python, and what happens without the compiler."""

import os
import subprocess
import sys

import numpy as np
import pytest

from streamapt.jit import inlined, routine

TOTAL = np.dtype([("sum", "<f8"), ("n", "<i8")])


@pytest.mark.parametrize("decorator", [routine, inlined])
def test_a_routine_runs_when_python_calls_it(decorator):
    @decorator
    def add(total, x):
        total.sum += x
        total.n += 1

    @decorator
    def mean_with(total, x):
        add(total, x)
        return total.sum / total.n

    total = np.zeros(1, TOTAL)[0]
    assert mean_with(total, 1.0) == 1.0
    add(total, 2.0)  # By now it has been compiled for a caller, with these very types.
    assert mean_with(total, x=6.0) == 3.0


def test_a_routine_that_allocates_raises():
    with pytest.raises(Exception, match="NRT"):
        routine(lambda n: np.zeros(n).sum())(3)


@pytest.mark.parametrize(
    "arguments",
    [
        "compile",
        "scan -",
        "watch --prometheus http://127.0.0.1:1 --query up",
        "serve --brokers 127.0.0.1:1 --topic metrics --alerts-topic alerts --group g",
    ],
)
def test_running_without_the_compiler_is_refused_in_one_line(arguments):
    done = subprocess.run(
        [sys.executable, "-m", "streamapt", *arguments.split()],
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        input="",
        capture_output=True,
        text=True,
    )
    (line,) = done.stderr.splitlines()
    assert line.startswith("Error: NUMBA_DISABLE_JIT is set")
    assert done.returncode == 1
