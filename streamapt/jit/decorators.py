"""The decorators that compile kernels."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.core.registry import CPUDispatcher

from streamapt.jit.cache import KernelCache, PlainKernelCache
from streamapt.jit.linking import AsKernel, AsRoutine

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile a function that allocates nothing, and so needs no reference counting.

    Python calls its own, cached machine code. Other kernels call it as a routine.
    """
    return _with_entry(function, routine(function))


def routine(function: F) -> F:
    """Compile a kernel that only other kernels call."""
    return _routine(function, forceinline=False)  # Left unsaid, it would be the first caller's.


def inlined(function: F) -> F:
    """Compile a small routine into each of its callers."""
    return _routine(function, forceinline=True)


def inlined_kernel(function: F) -> F:
    """Like `inlined`, for a function that Python calls too."""
    return _with_entry(function, inlined(function))


def allocating(function: F) -> F:
    """Compile a function that creates arrays. It may call kernels, but not the reverse."""
    compiled = _jit(function, _nrt=True)
    compiled._cache = KernelCache(function)
    return compiled


def entry_point(function: F, *example: Any) -> F:
    """A kernel's machine code, for arguments of exactly the example's types.

    Calling it skips Numba's look at the types, which for a dozen arrays takes microseconds.
    """
    return function.compile(tuple(map(numba.typeof, example)))  # type: ignore[attr-defined]


def _jit(function: F, **options: Any) -> Any:
    # No fast-math: results must not depend on how the compiler orders a sum.
    return numba.njit(error_model="numpy", no_cfunc_wrapper=True, **options)(function)


def _routine(function: F, **options: bool) -> F:
    jit = _jit(function, _nrt=False, no_cpython_wrapper=True, pipeline_class=AsRoutine, **options)
    jit.__class__ = _Routine
    return jit


class _Routine(CPUDispatcher):
    def get_call_template(self, args: Any, kws: Any) -> Any:
        """Numba would compile it again for each constant that it is called with."""
        return super().get_call_template(tuple(map(numba.types.unliteral, args)), kws)


class _Entry(CPUDispatcher):
    """A kernel as Python sees it. To compiled code it has the type of its `routine`."""

    routine: Any

    @property
    def _numba_type_(self) -> Any:
        return self.routine._numba_type_


def _with_entry(function: F, as_routine: F) -> F:
    entry = _jit(function, _nrt=False, pipeline_class=AsKernel)
    entry.__class__, entry.routine, entry._cache = _Entry, as_routine, PlainKernelCache(function)
    return entry
