"""How kernels are compiled and cached. All that touches Numba's private parts is here."""

from streamapt.jit.decorators import (
    allocating,
    entry_point,
    inlined,
    inlined_kernel,
    kernel,
    routine,
)

__all__ = ["allocating", "entry_point", "inlined", "inlined_kernel", "kernel", "routine"]
