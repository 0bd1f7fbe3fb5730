"""Powers and logarithms from the bits of a float, which keep kernels free of library calls."""

import math

import numpy as np

from streamapt.jit import inlined, inlined_kernel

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
