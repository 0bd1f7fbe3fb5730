"""A digest of all that goes into the kernels, by which a cache knows that it is out of date."""

import hashlib
from functools import cache
from pathlib import Path

import llvmlite


@cache
def sources_digest() -> bytes:
    """Numba checks only a function's own file for edits, though callees are compiled into it."""
    digest = hashlib.sha256(llvmlite.__version__.encode())
    package = Path(__file__).parent.parent
    # The constants that a kernel imports are compiled into it too.
    for path in [*sorted(package.glob("jit/*.py")), package / "durations.py"]:
        digest.update(path.read_bytes())
    folders = "model", "detect", "distribution"
    for path in sorted(path for folder in folders for path in package.glob(f"{folder}/**/*.py")):
        source = path.read_bytes()
        if any(sign in source for sign in (b"streamapt.jit import", b"numba", b"(Record)")):
            digest.update(source)
    return digest.digest()
