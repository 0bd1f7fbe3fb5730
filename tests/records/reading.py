"""Reading bytes as the command would, for the tests of the readers."""

import io

from streamapt.records import Fields, Record, RecordError
from streamapt.records.block import one_by_one
from streamapt.records.messages.decoder import Contents, Decoder
from streamapt.records.messages.registry import SchemaNeeded
from streamapt.records.source import read_source
from streamapt.records.stream import Layout


class Read:
    """Everything in an input: its records, its bad rows by line, and its layout."""

    def __init__(self, content: str | bytes, *, path=None, **options):
        data = content.encode() if isinstance(content, str) else content
        if path is not None:
            path.write_bytes(data)
        own = {name: options.pop(name, None) for name in ("decimal", "encoding", "format", "sheet")}
        stream = io.BufferedReader(io.BytesIO(data))
        source = read_source(stream, Fields(**options), path=path, **own)
        rows = list(one_by_one(source.rows))
        self.layout: Layout = source.layout
        self.records: list[Record] = [row for _, row in rows if isinstance(row, Record)]
        self.bad = {line: row for line, row in rows if isinstance(row, RecordError)}
        self.errors = [row for _, row in rows if isinstance(row, RecordError)]
        self.lines = [line for line, _ in rows]
        self.notes = " ".join(source.layout.notes)

    def column(self, name: str) -> list[float | str | None]:
        return [record.values[name] for record in self.records]


def framed(schema_id: int, payload: bytes) -> bytes:
    return b"\0" + schema_id.to_bytes(4) + payload


def decoded(decoder: Decoder, *message, **more) -> Contents:
    """What a message holds, once the schemas that it needs have been fetched."""
    while True:
        try:
            return decoder.decode(*message, **more)
        except SchemaNeeded as needed:
            needed.registry.fetch(needed.path)
