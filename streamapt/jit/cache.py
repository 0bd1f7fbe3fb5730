"""Numba's cache of machine code, made to outlast damage, edits and a read-only disk."""

import hashlib
import inspect
import pickle
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

from numba.core import caching, config

from streamapt.jit import events
from streamapt.jit.private import require
from streamapt.jit.sources import sources_digest

require(caching.FunctionCache, "_impl_class", "load_overload", "_load_overload")
require(caching.IndexDataCacheFile, "_load_index", "_load_data", "_save_data", "_dump")

# In Numba's order of preference: NUMBA_CACHE_DIR, __pycache__, the user's cache directory.
_CHOSEN, _IN_TREE, _USER_WIDE = caching.CacheImpl._locator_classes[:3]


class _Unchecked(_IN_TREE):  # type: ignore[misc, valid-type]
    """Keeps Numba from giving the cache up when it cannot write."""

    def ensure_cache_path(self) -> None:
        pass


class _Impl(caching.CompileResultCacheImpl):
    _locator_classes = (_Unchecked,)


class KernelCache(caching.FunctionCache):
    """One function's cache. At worst it misses, and the function is compiled again."""

    _impl_class = _Impl

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _Places(
            _Files(directory, self._impl.filename_base, sources_digest())
            for directory in _directories(function)
        )


class NoRuntimeCache(KernelCache):
    """For a function that needs nothing of Numba's runtime, which takes a second to set up."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        return self._load_overload(signature, context)


def _directories(function: Callable[..., Any]) -> Iterator[str]:
    """Numba's places up to the first that can be written. It would not even read the others."""
    for kind in [_CHOSEN] * bool(config.CACHE_DIR) + [_IN_TREE, _USER_WIDE]:
        locator = kind(function, inspect.getfile(function))
        yield locator.get_cache_path()
        with suppress(OSError):
            locator.ensure_cache_path()
            return


class _Files(caching.IndexDataCacheFile):
    """A function's files in one directory. Numba syncs none, so a power loss can tear any."""

    def _load_index(self) -> dict[Any, str]:
        with suppress(Exception):  # Unpickling rubbish can raise anything.
            return super()._load_index()
        return {}

    def _load_data(self, name: str) -> Any:
        with suppress(Exception):
            checksum, code = super()._load_data(name)
            if checksum == self._checksum(code):
                return pickle.loads(code)
        return None

    def _save_data(self, name: str, data: Any) -> None:
        code = self._dump(data)
        super()._save_data(name, (self._checksum(code), code))

    def _checksum(self, code: bytes) -> bytes:
        # With the sources, because an index is written first and may point to older code.
        return hashlib.sha256(self._source_stamp + code).digest()


class _Places(list[_Files]):
    """Reads from any of the directories, and writes to the last."""

    def load(self, key: Any) -> Any:
        return next(filter(None, (files.load(key) for files in self)), None)

    def save(self, key: Any, data: Any) -> None:
        try:
            self[-1].save(key, data)
        except OSError as error:  # Read-only or full, so each process compiles for itself.
            events.cache_errors.append(error)

    def flush(self) -> None:
        with suppress(OSError):
            self[-1].flush()
