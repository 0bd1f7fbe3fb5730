"""Reading many rows a column at a time, which is quicker than a row at a time.

`tables/blocks.py` finds the columns in lines of text, and `documents/batches.py` in JSON objects.
Both read keys and times with the ordinary reader's functions, and leave whatever is odd to it.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

from streamapt.records.record import RecordError

# Fewer rows are not worth the setting up.
MIN_ROWS = 8
# The keys of a large fleet, and little memory beside their monitors.
_CACHE_SIZE = 20_000
# Equal cells of these types are read the same, which 1, 1.0 and True are not.
_CACHEABLE = frozenset((str, int))

Column = Sequence[Any]
ColumnReader = Callable[..., list[Any]]


def by_column(read: Callable[..., Any]) -> ColumnReader:
    """A function of one row's cells, made into one of their columns, with None for a bad row.

    Keys and times repeat, so it caches the latest.

    >>> by_column("{}:{}".format)("aab", [1, 1.0, 1])
    ['a:1', 'a:1.0', 'b:1']
    """

    def read_or_none(*cells: Any) -> Any:
        try:
            return read(*cells)
        except RecordError:
            return None

    cached = lru_cache(_CACHE_SIZE)(read_or_none)

    def read_columns(*columns: Column) -> list[Any]:
        is_cacheable = all(_CACHEABLE.issuperset(map(type, column)) for column in columns)
        return list(map(cached if is_cacheable else read_or_none, *columns))

    return read_columns
