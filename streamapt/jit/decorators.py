"""The decorators that compile kernels. They use `tuned.py` where it works, or else `plain.py`."""

import warnings
from collections.abc import Callable
from types import ModuleType
from typing import Any, TypeVar

import numba

from streamapt.jit import plain

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile a function that allocates nothing, and so needs no reference counting.

    Python calls its own, cached machine code. Other kernels call it as a routine.
    """
    return _backend.kernel(function, inline=False)


def routine(function: F) -> F:
    """Compile a function for kernels to call. A call from Python works, but is never cached."""
    return _backend.routine(function, inline=False)


def inlined(function: F) -> F:
    """Compile a small routine into each of its callers."""
    return _backend.routine(function, inline=True)


def inlined_kernel(function: F) -> F:
    """Like `inlined`, for a function that Python calls too."""
    return _backend.kernel(function, inline=True)


def allocating(function: F) -> F:
    """Compile a function that creates arrays. It may call kernels, but not the reverse."""
    return _backend.allocating(function)


def entry_point(function: F, *example: Any) -> F:
    """A kernel's machine code, for arguments of exactly the example's types.

    Calling it skips Numba's look at the types, which for a dozen arrays takes microseconds.
    """
    return _backend.entry_point(function, example)


def _choose_backend() -> ModuleType:
    if numba.config.DISABLE_JIT:
        raise ImportError(
            "NUMBA_DISABLE_JIT is set, but streamapt's kernels run only when compiled, so unset it",
            name="streamapt.jit",
        )
    try:
        from streamapt.jit import self_test, tuned

        self_test.run()
    except MemoryError:
        raise
    except Exception as error:
        reason = str(error).partition("\n")[0]
        warnings.warn(
            f"streamapt cannot tune Numba {numba.__version__} ({type(error).__name__}: {reason}). "
            "Its results are the same, but it compiles and runs more slowly.",
            RuntimeWarning,
            stacklevel=1,
        )
        return plain
    return tuned


_backend = _choose_backend()
