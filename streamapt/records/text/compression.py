"""The bytes of a source, unpacked if they are compressed."""

import gzip
import io
import re
import zlib
from collections.abc import Iterator

from streamapt.records.record import MAX_BATCH_BYTES, InputError

CHUNK_BYTES = 1 << 16

_ZSTD = b"\x28\xb5\x2f\xfd"
# OpenTelemetry's collector compresses each message by itself, and writes its length before it.
_ZSTD_MESSAGES = re.compile(rb"\x00..." + re.escape(_ZSTD), re.DOTALL)
_OTHER_FORMATS = {
    b"PK\x03\x04": "a zip archive or an Excel workbook; unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    _ZSTD: "compressed with zstd; pipe it in through zstdcat",
    b"\xfd7zX": "compressed with xz; pipe it in through xzcat",
    b"BZh9": "compressed with bzip2; pipe it in through bzcat",
}


def inflate(source: io.BufferedReader) -> Iterator[bytes]:
    """The bytes as they arrive, out of gzip or a collector's zstd."""
    start = source.peek(8)[:8]
    if start[:4] in _OTHER_FORMATS:
        raise InputError(f"this is {_OTHER_FORMATS[start[:4]]}")
    if is_from_collector(source):
        yield from _messages(source)
        return
    reader = gzip.GzipFile(fileobj=source) if start.startswith(b"\x1f") else source
    try:
        while chunk := reader.read1(CHUNK_BYTES):
            yield chunk
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"the gzip data is damaged or cut short: {error}") from None


def peek_inflated(source: io.BufferedReader) -> bytes:
    """The first bytes that `inflate` will give, as far as they are at hand."""
    start = source.peek(CHUNK_BYTES)
    if is_from_collector(source):
        return _first_message(source, start)
    try:
        return zlib.decompressobj(wbits=31).decompress(start, CHUNK_BYTES)
    except zlib.error:
        return start


def is_from_collector(source: io.BufferedReader) -> bool:
    """Whether an unread source is a collector's compressed file."""
    return _ZSTD_MESSAGES.match(source.peek(8)) is not None


def _first_message(source: io.BufferedReader, at_hand: bytes) -> bytes:
    if source.seekable():
        position, message = source.tell(), next(_messages(source))
        source.seek(position)
        return message
    is_whole = len(at_hand) >= 4 + int.from_bytes(at_hand[:4])
    return next(_messages(io.BytesIO(at_hand))) if is_whole else b""


def _messages(source: io.BufferedIOBase) -> Iterator[bytes]:
    """JSON gets a line for each. Protobuf messages that are joined are one message."""
    import zstandard

    unpacker, number = zstandard.ZstdDecompressor(), 0
    while prefix := source.read(4):
        number, length = number + 1, int.from_bytes(prefix)
        packed = source.read(min(length, MAX_BATCH_BYTES))
        try:
            message = unpacker.stream_reader(packed).read(MAX_BATCH_BYTES + 1)
        except zstandard.ZstdError:
            message = None
        if message is None or len(message) > MAX_BATCH_BYTES or len(prefix + packed) < 4 + length:
            raise InputError(
                f"zstd message {number} is damaged, cut short, or over {MAX_BATCH_BYTES >> 20} MiB"
            )
        yield message + b"\n" if message.startswith(b"{") else message
