"""Parquet as a table of text cells, so that its columns are chosen exactly as a CSV file's are."""

import io
from collections.abc import Iterator
from typing import Any

from streamapt.records.delimited import Table
from streamapt.records.record import InputError
from streamapt.records.stream import Numbered, Stream

MAGIC = b"PAR1"
_BATCH_ROWS = 4096


def read_parquet(source: io.BufferedReader) -> Table:
    """The table in a Parquet file, a batch of rows at a time. Structs become dotted names."""
    try:
        import pyarrow as pa
        import pyarrow.parquet as pq
    except ImportError:
        raise InputError(
            "reading Parquet needs pyarrow: pip install 'streamapt[parquet]'"
        ) from None
    if not source.seekable():
        raise InputError("Parquet cannot be read from a pipe; give the name of the file")

    def flat(table: Any) -> Any:
        while any(pa.types.is_struct(field.type) for field in table.schema):
            table = table.flatten()
        return table

    def cells(column: Any) -> list[str]:
        try:
            return column.cast(pa.string()).fill_null("").to_pylist()
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
            return [f"<{column.type}>"] * len(column)

    def rows() -> Iterator[list[str]]:
        try:
            for batch in pq.ParquetFile(source).iter_batches(_BATCH_ROWS):
                columns = flat(pa.Table.from_batches([batch])).columns
                yield from map(list, zip(*map(cells, columns), strict=True))
        except (pa.ArrowException, OSError, ValueError) as error:
            raise _damaged(error) from None

    def numbered() -> Iterator[Numbered[list[str]]]:
        return enumerate(rows(), 1)

    try:
        names = flat(pq.read_schema(source).empty_table()).column_names
    except (pa.ArrowException, OSError, ValueError) as error:
        raise _damaged(error) from None
    return Table(names, Stream.repeatable(numbered))


def _damaged(error: Exception) -> InputError:
    return InputError(f"the Parquet file is damaged or cut short: {error}")
