"""Compiling through Numba's public interface alone, for when `tuned.py` does not work."""

from collections.abc import Callable
from typing import Any

import numba

from streamapt.jit import events
from streamapt.jit.sources import sources_digest


def jit(function: Callable[..., Any], **options: Any) -> Any:
    # No fast-math: results must not depend on how the compiler orders a sum.
    return numba.njit(error_model="numpy", **options)(function)


def routine(function: Callable[..., Any], inline: bool) -> Any:
    """Inlining is left to LLVM."""
    return jit(function)


def kernel(function: Callable[..., Any], inline: bool) -> Any:
    return allocating(function)


def allocating(function: Callable[..., Any]) -> Any:
    # Numba names its files after the function, so this keeps it from loading outdated callees.
    function.__qualname__ += f"_{sources_digest().hex()[:16]}"
    try:
        return jit(function, cache=True)
    except Exception as error:  # Numba has nowhere to write, or its cache is what is broken.
        events.cache_errors.append(error)
        return jit(function)


def entry_point(function: Any, example: tuple[Any, ...]) -> Any:
    """The kernel itself, which looks at the types on each call."""
    return function
