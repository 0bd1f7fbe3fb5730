"""Getting kafka-python past a header name that is not UTF-8.

A broker accepts any bytes there. The client takes them for a corrupt batch and can never read
beyond it, though the daemon has no use for the headers of its input.
"""

from typing import Any

from kafka.record import memory_records
from kafka.record.default_records import DefaultRecordBatch


def tolerate_any_header_name() -> None:
    """Have every consumer in this process read such bytes as U+FFFD; it has no option for that."""
    memory_records.DefaultRecordBatch = _Batch


class _Batch(DefaultRecordBatch):
    _buffer: bytearray

    def _read_msg(self) -> Any:
        try:
            return super()._read_msg()
        except UnicodeDecodeError:
            # The position moves only after a whole record, so this reads the same one again.
            self._buffer = _LenientBytes(self._buffer)
            return super()._read_msg()


class _LenientBytes(bytearray):
    """Bytes whose slices always decode."""

    def __getitem__(self, index: Any) -> Any:
        item = super().__getitem__(index)
        return _LenientBytes(item) if isinstance(index, slice) else item

    def decode(self, encoding: str = "utf-8", errors: str = "replace") -> str:
        return super().decode(encoding, errors)
