"""How kernels are compiled, and the bit-level arithmetic that keeps them free of library calls."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core.registry import CPUDispatcher

from streamapt.model.cache import KernelCache, PlainKernelCache
from streamapt.model.linking import AsKernel, AsRoutine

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


_MANTISSA_BITS = 52
_EXPONENT_BIAS = 1023
# Adding this pushes a float's fraction off its end and leaves the nearest integer in the low bits.
_ROUNDER = 1.5 * 2.0**_MANTISSA_BITS
# Taylor's series for 2**x; on [-1/2, 1/2] these terms are good to 1e-14.
_EXP2_SERIES = tuple(math.log(2) ** k / math.factorial(k) for k in range(12))
# The series of log((1 + s) / (1 - s)) / s in s², good to rounding while the ratio is within √2.
_LOG_SERIES = tuple(2 / (2 * k + 1) for k in reversed(range(11)))


@inlined
def power_of_two(exponent: int) -> float:
    """2**exponent, for exponents from -1022 to 1023."""
    return np.int64((exponent + _EXPONENT_BIAS) << _MANTISSA_BITS).view(np.float64)


@inlined
def exponent_of(x: float) -> int:
    """floor(log2(x)), for positive x."""
    return (np.float64(x).view(np.int64) >> _MANTISSA_BITS) - _EXPONENT_BIAS  # type: ignore[return-value]


@inlined_kernel
def exp2(x: float) -> float:
    """2**x for |x| below 1022. Unlike the C library's, a loop over it is vectorised."""
    shifted = x + _ROUNDER
    f = x - (shifted - _ROUNDER)
    f2 = f * f
    f4 = f2 * f2
    c = _EXP2_SERIES
    low = (c[0] + c[1] * f) + (c[2] + c[3] * f) * f2
    middle = (c[4] + c[5] * f) + (c[6] + c[7] * f) * f2
    high = (c[8] + c[9] * f) + (c[10] + c[11] * f) * f2
    return (low + (middle + high * f4) * f4) * power_of_two(np.float64(shifted).view(np.int64))  # type: ignore[arg-type]


@inlined_kernel
def log1p(x: float) -> float:
    """log(1 + x) for finite x ≥ 0. Unlike the C library's, a loop over it is vectorised."""
    exponent = exponent_of((1 + x) * math.sqrt(2))
    scale = power_of_two(-exponent)
    f = x * scale + (scale - 1)  # 1 + x = 2**exponent (1 + f), with f = x exactly if x is small.
    s = f / (2 + f)
    series = 0.0
    for c in _LOG_SERIES:
        series = series * (s * s) + c
    return np.int32(exponent) * math.log(2) + s * series
