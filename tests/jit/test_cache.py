"""The cache of compiled kernels, after a power loss, on a read-only disk and on another machine."""

import os
import runpy
import subprocess
import sys

import pytest
from numba.core import config

from streamapt.jit import events

SOURCE = """
from streamapt.jit import kernel

@kernel
def double(x):
    return 2 * x

assert double(21) == 42
outcome = "loaded" if double.stats.cache_hits else "compiled"
print(outcome)
"""
# Root writes whatever a file's mode says, unless it gives that right up.
AS_A_USER = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []


@pytest.fixture
def module(tmp_path):
    (tmp_path / "doubling.py").write_text(SOURCE)
    return tmp_path / "doubling.py"


def zero_the_machine_code(data):
    start = data.index(b"\x7fELF") if b"\x7fELF" in data else len(data) // 2
    return data[:start] + bytes(64) + data[start + 64 :]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize(
    "damage",
    [
        pytest.param(lambda data: b"", id="empty"),
        pytest.param(lambda data: data[: len(data) // 2], id="cut"),
        pytest.param(lambda data: bytes(len(data)), id="zeros"),
        pytest.param(zero_the_machine_code, id="hole"),
    ],
)
def test_a_damaged_file_is_replaced(module, monkeypatch, suffix, damage):
    def run():
        return runpy.run_path(str(module), run_name="__main__")["outcome"]

    monkeypatch.setattr(config, "CACHE_DIR", "")
    assert run() == "compiled"
    (file,) = module.parent.glob(f"__pycache__/*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    assert [run(), run()] == ["compiled", "loaded"]


def test_code_that_cannot_be_stored_runs_and_is_reported(module, monkeypatch):
    monkeypatch.setattr(config, "CACHE_DIR", "")
    monkeypatch.setattr(events, "cache_errors", [])
    runpy.run_path(str(module), run_name="__main__")
    assert not events.cache_errors
    (index,) = module.parent.glob("__pycache__/*.nbi")
    index.unlink()
    index.mkdir()
    assert runpy.run_path(str(module), run_name="__main__")["outcome"] == "compiled"
    assert [type(error) for error in events.cache_errors] == [IsADirectoryError]


@pytest.mark.parametrize("chosen", ["", "chosen"])
def test_a_read_only_cache_is_read(module, tmp_path, chosen):
    def run():
        places = {"NUMBA_CACHE_DIR": chosen, "XDG_CACHE_HOME": str(tmp_path / "user")}
        command = [*AS_A_USER, sys.executable, module]
        return subprocess.check_output(command, env=os.environ | places, cwd=tmp_path, text=True)

    assert run() == "compiled\n"
    subprocess.run(["chmod", "-R", "a-w", tmp_path], check=True)
    try:
        assert run() == "loaded\n"
        (index,) = tmp_path.rglob("doubling*.nbi")
        index.chmod(0o644)
        index.write_bytes(b"")
        assert run() == "compiled\n"
        assert index.read_bytes() == b"", "the cache was not read-only"
    finally:
        subprocess.run(["chmod", "-R", "u+w", tmp_path], check=True)


@pytest.mark.parametrize("cpu, outcome", [("generic", "loaded"), (None, "compiled")])
def test_a_generic_cache_serves_another_processor(module, cpu, outcome):
    def run(host):
        program = (
            "import runpy, llvmlite.binding as llvm;"
            f"llvm.get_host_cpu_name = {host}; runpy.run_path({str(module)!r}, None, '__main__')"
        )
        environment = (
            os.environ | {"NUMBA_CACHE_DIR": ""} | ({"NUMBA_CPU_NAME": cpu} if cpu else {})
        )
        return subprocess.check_output([sys.executable, "-c", program], env=environment, text=True)

    assert run("llvm.get_host_cpu_name") == "compiled\n"
    assert run("lambda: ''") == f"{outcome}\n"
