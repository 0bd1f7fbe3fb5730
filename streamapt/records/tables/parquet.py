"""Parquet as a table of text cells, so that its columns are chosen exactly as a CSV file's are."""

import io
import uuid
from collections.abc import Iterator
from typing import Any

from streamapt.records.cells.names import tidy
from streamapt.records.record import InputError, missing_extra
from streamapt.records.stream import Numbered, Stream
from streamapt.records.tables.delimited import Table

MAGIC = b"PAR1"
_BATCH_ROWS = 4096


def read_parquet(source: io.BufferedReader) -> Table:
    """The table in a Parquet file, a batch of rows at a time. Structs become dotted names."""
    try:
        import pyarrow as pa
        import pyarrow.parquet as pq
    except ImportError:
        raise missing_extra("reading Parquet", "pyarrow", "parquet") from None
    if not source.seekable():
        raise InputError("Parquet cannot be read from a pipe; give the name of the file")

    def flat(table: Any) -> Any:
        while any(pa.types.is_struct(field.type) for field in table.schema):
            table = table.flatten()
        return table

    def rows() -> Iterator[list[str]]:
        try:
            for batch in pq.ParquetFile(source).iter_batches(_BATCH_ROWS):
                columns = flat(pa.Table.from_batches([batch])).columns
                yield from map(list, zip(*map(_cells, columns), strict=True))
        except (pa.ArrowException, OSError, ValueError, OverflowError) as error:
            raise _damaged(error) from None

    def numbered() -> Iterator[Numbered[list[str]]]:
        return enumerate(rows(), 1)

    try:
        schema = pq.read_schema(source)
        names = flat(schema.empty_table()).column_names
        index = _pandas_index(schema)
    except (pa.ArrowException, OSError, ValueError) as error:
        raise _damaged(error) from None
    positions = [position for position, name in enumerate(names) if name in index]
    return Table(names, Stream.repeatable(numbered), index=positions)


def _pandas_index(schema: Any) -> list[object]:
    match schema.pandas_metadata:
        case {"index_columns": list(names)}:
            return names
    return []


def _cells(column: Any) -> list[str]:
    """Different values give different text, so that any column can be a key."""
    import pyarrow as pa

    kind, zone = column.type, ""
    if pa.types.is_dictionary(kind) or isinstance(kind, pa.BaseExtensionType):
        plain = kind.value_type if pa.types.is_dictionary(kind) else kind.storage_type
        return _cells(column.cast(plain))
    if "binary" in str(kind) and not pa.types.is_nested(kind):
        return ["" if value is None else _bytes_as_text(value) for value in column.to_pylist()]
    if pa.types.is_timestamp(kind) and kind.tz is not None:
        # The numbers are in UTC whatever the zone, which Arrow may not be able to look up.
        column, zone = column.cast(pa.timestamp(kind.unit)), "Z"
    try:
        texts = column.cast(pa.string()).to_pylist()
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        texts = column.to_pylist()
    return ["" if text is None else f"{text}{zone}" for text in texts]


def _bytes_as_text(value: bytes) -> str:
    """Old writers store text as bytes. What is not text is a UUID if it has that size."""
    text = value.decode(errors="surrogateescape")
    if text.isprintable() and tidy(text) == text:
        return text
    return str(uuid.UUID(bytes=value)) if len(value) == 16 else f"0x{value.hex()}"


def _damaged(error: Exception) -> InputError:
    return InputError(f"the Parquet file is damaged or cut short: {error}")
