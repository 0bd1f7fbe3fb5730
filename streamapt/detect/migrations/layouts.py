"""The records of formats 2 and 3, which the files beside this one spell out."""

import tomllib
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np


def zeros(version: int, record: str, n: int) -> Any:
    return np.zeros(n, _layout(version, record))


def carry(old: np.ndarray, new: Any) -> None:
    """Copy every field that two arrays of records have under the same name and with one shape."""
    if old.shape == new.shape and not (old.dtype.names or new.dtype.names):
        new[...] = old
    elif old.shape == new.shape:
        for name in set(old.dtype.names or ()) & set(new.dtype.names or ()):
            carry(old[name], new[name])


@cache
def _records(version: int) -> dict[str, list[str]]:
    return tomllib.loads(files(__package__).joinpath(f"format{version}.toml").read_text())


@cache
def _layout(version: int, kind: str) -> np.dtype:
    if kind not in _records(version):
        return np.dtype(kind)
    fields = map(str.split, _records(version)[kind])
    return np.dtype([(name, _layout(version, k), tuple(map(int, n))) for name, k, *n in fields])
