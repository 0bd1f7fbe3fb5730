"""A Numba that has lost a private part. Only the tree is compiled, as the monitor takes minutes."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import streamapt

PROGRAM = """
import numpy as np
from streamapt import MarkovAPT

print(MarkovAPT(depth=6, window=50).update(np.random.default_rng(0).beta(2, 5, 200)).tolist())
"""
DOUBLING = """
from streamapt.jit import entry_point, kernel
from streamapt.model.factor import times

@kernel
def double(x):
    return times(x)

print(entry_point(double, 1)(21), "loaded" if double.stats.cache_hits else "compiled")
"""
FACTOR = "from streamapt.jit import routine\ntimes = routine(lambda x: {} * x)\n"
WARNING = "streamapt cannot tune Numba"

NO_CLASS = "import numba.core.codegen as codegen; del codegen.JITCodeLibrary\n"
# Only compiling shows this one.
FAILING_PASS = """
from llvmlite import binding
binding.ModulePassManager.add_sroa_pass = lambda self, new_argument: None
"""
NO_CACHE = "import numba.core.caching as caching; del caching.CacheImpl\n"
# Numba goes on under the new name, and so would never call the method that streamapt overrides.
RENAMED = """
from numba.core.codegen import CPUCodeLibrary as Library
import inspect, textwrap, numba.core.codegen as codegen
for name in "_optimize_final_module", "finalize":
    source = textwrap.dedent(inspect.getsource(getattr(Library, name)))
    exec(source.replace("_optimize_final_module", "_optimize"), vars(codegen))
Library._optimize, Library.finalize = codegen._optimize, codegen.finalize
del Library._optimize_final_module
"""


def run(program, folder, **environment):
    done = subprocess.run(
        [sys.executable, "-c", program],
        env=os.environ | environment,
        cwd=folder,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout, done.stderr.count(WARNING)


def test_scores_are_the_same_to_the_last_bit(tmp_path):
    scores, n_warnings = run(PROGRAM, tmp_path)
    assert n_warnings == 0
    assert run(NO_CLASS + PROGRAM, tmp_path, NUMBA_CACHE_DIR=str(tmp_path)) == (scores, 1)


@pytest.fixture
def project(tmp_path):
    """A copy of jit/ with a kernel, whose callee is in a file of its own under model/."""
    package, copy = Path(streamapt.__file__).parent, tmp_path / "streamapt"
    shutil.copytree(package / "jit", copy / "jit", ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(package / "durations.py", copy)
    (copy / "__init__.py").touch()
    (copy / "model").mkdir()
    (copy / "model" / "factor.py").write_text(FACTOR.format(2))
    (tmp_path / "doubling.py").write_text(DOUBLING)
    return tmp_path


@pytest.mark.parametrize("damage", [FAILING_PASS, NO_CACHE], ids=["failing pass", "no cache"])
def test_a_part_that_fails_or_is_missing_is_done_without(project, damage):
    assert run(damage + "import doubling", project) == ("42 compiled\n", 1)


def test_a_loss_is_noticed_though_all_is_cached(project):
    assert run("import doubling", project) == ("42 compiled\n", 0)
    assert run(RENAMED + "import doubling", project) == ("42 compiled\n", 1)


def test_plain_numba_caches_too_and_notices_an_edited_callee(project):
    program = NO_CLASS + "import doubling"
    assert run(program, project) == ("42 compiled\n", 1)
    assert run(program, project) == ("42 loaded\n", 1)
    (project / "streamapt" / "model" / "factor.py").write_text(FACTOR.format(10))
    assert run(program, project) == ("210 compiled\n", 1)
