"""Compiling with our own pipelines and cache, which rest on Numba's private parts."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numba
from numba.core.registry import CPUDispatcher

from streamapt.jit import plain
from streamapt.jit.cache import KernelCache, NoRuntimeCache
from streamapt.jit.linking import AsKernel, AsRoutine
from streamapt.jit.private import require

require(CPUDispatcher, "_numba_type_", "get_call_template", "compile")


def routine(function: Callable[..., Any], inline: bool) -> Any:
    # Left unsaid, `forceinline` would be the first caller's.
    compiled = _jit(
        function, _nrt=False, no_cpython_wrapper=True, pipeline_class=AsRoutine, forceinline=inline
    )
    compiled.__class__ = _Routine
    return compiled


def kernel(function: Callable[..., Any], inline: bool) -> Any:
    entry = _for_python(function)
    entry.__class__, entry.routine = _Entry, routine(function, inline)
    entry._cache = NoRuntimeCache(function)
    return entry


def allocating(function: Callable[..., Any]) -> Any:
    compiled = _jit(function, _nrt=True)
    compiled._cache = KernelCache(function)
    return compiled


def entry_point(function: Any, example: tuple[Any, ...]) -> Any:
    return function.compile(tuple(map(numba.typeof, example)))


def _jit(function: Callable[..., Any], **options: Any) -> Any:
    return plain.jit(function, no_cfunc_wrapper=True, **options)


def _for_python(function: Callable[..., Any]) -> Any:
    return _jit(function, _nrt=False, pipeline_class=AsKernel)


class _Routine(CPUDispatcher):
    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        """It has no machine code of its own, and Numba would jump to it all the same."""
        return self._entry(*args, **kwargs)

    @cached_property
    def _entry(self) -> Any:
        return _for_python(self.py_func)

    def get_call_template(self, args: Any, kws: Any) -> Any:
        """Numba would compile it again for each constant that it is called with."""
        return super().get_call_template(tuple(map(numba.types.unliteral, args)), kws)


class _Entry(CPUDispatcher):
    """A kernel as Python sees it. To compiled code it has the type of its `routine`."""

    routine: Any

    @property
    def _numba_type_(self) -> Any:
        return self.routine._numba_type_
