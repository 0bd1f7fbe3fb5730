"""Many records of a table at once, as arrays."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np
from numpy.typing import NDArray

from streamapt.records.record import InputError, Record, RecordError

Floats = NDArray[np.float64]
Positions = NDArray[np.intp]


@dataclass(frozen=True)
class Block:
    """The records of consecutive lines. They have the same features, and only numbers for them.

    Attributes:
        first_line: The number of the first record's line.
        keys: Each record's key.
        times: Each record's time; all NaN if the table has none.
        names: The features.
        values: A row for each record, with NaN for a missing value.
    """

    first_line: int
    keys: NDArray[np.object_]
    times: Floats
    names: tuple[str, ...]
    values: Floats

    def __len__(self) -> int:
        return len(self.keys)

    def record(self, row: int) -> Record:
        return as_record(self.keys[row], self.times[row], self.names, self.values[row])

    def records(self) -> Iterator[tuple[int, Record]]:
        """The records one by one, each with its line."""
        return enumerate(map(self.record, range(len(self))), self.first_line)

    def by_key(self) -> Iterator[tuple[str | None, Positions]]:
        """Each key and its rows, in the order in which the keys appear."""
        numbers = numbered(self.keys.tolist())
        order = np.argsort(numbers, kind="stable")
        for rows in np.split(order, np.bincount(numbers).cumsum()[:-1]):
            yield self.keys[rows[0]], rows


# What a reader hands on, with the number of its first line.
Piece = tuple[int, Record | RecordError | Block]


def as_record(key: str | None, time: float, names: Sequence[str], values: Floats) -> Record:
    """A record from a row of arrays."""
    numbers = (None if math.isnan(x) else x for x in values.tolist())
    return Record(
        key, None if math.isnan(time) else float(time), dict(zip(names, numbers, strict=True))
    )


def numbered(items: Iterable[Hashable]) -> Positions:
    """A number for each item, which equal ones share, counting up as new ones appear.

    >>> numbered("aabac").tolist()
    [0, 0, 1, 0, 2]
    """
    numbers: dict[Hashable, int] = defaultdict(count().__next__)
    return np.fromiter(map(numbers.__getitem__, items), np.intp)


def one_by_one(pieces: Iterator[Piece]) -> Iterator[tuple[int, Record | RecordError]]:
    """The pieces with each block taken apart."""
    for line, piece in pieces:
        if isinstance(piece, Block):
            yield from piece.records()
        else:
            yield line, piece


def joined(pieces: Iterator[Piece], n_values: int) -> Iterator[Piece]:
    """The pieces, with blocks that follow each other made into ones of about `n_values`."""
    held: list[Block] = []

    def release() -> Iterator[Piece]:
        if held:
            parts = zip(*((block.keys, block.times, block.values) for block in held), strict=True)
            keys, times, values = map(np.concatenate, parts)
            yield held[0].first_line, Block(held[0].first_line, keys, times, held[0].names, values)
            held.clear()

    try:
        for line, piece in pieces:
            if isinstance(piece, Block):
                held.append(piece)
                if sum(block.values.size for block in held) >= n_values:
                    yield from release()
            else:
                yield from release()
                yield line, piece
    except InputError:  # What was read before the damage still counts.
        yield from release()
        raise
    yield from release()
