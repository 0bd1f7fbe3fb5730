"""Bytes to (key, time, values): files, pipes and message payloads."""

from streamapt.records.documents.parsing import decode_json
from streamapt.records.fields import Fields
from streamapt.records.record import Record, RecordError

__all__ = ["Fields", "Record", "RecordError", "decode_json"]
