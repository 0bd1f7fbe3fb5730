"""The stored form of a detector: a header and arrays, versioned and checksummed, with no pickle.

    "SAPT" | version: u16 | body's length: u64 | body | CRC-32 of all before: u32

All numbers are little-endian. The body is one Zstandard frame that holds the length of a JSON
header (u32), the header, and the bytes of each array. The version fixes the arrays' layout.
From version 2 those bytes are shuffled: the first of every eight, then the second, and so on.
That puts like bytes of like numbers side by side, where they compress.
"""

import json
import struct
import zlib
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import zstandard

VERSION = 4
_MAGIC = b"SAPT"
_PREFIX = struct.Struct("<4sHQ")
_U32 = struct.Struct("<I")
_LARGEST_BODY = 2**32
_WORD = 8  # Every record is a whole number of these.


class SnapshotError(ValueError):
    """The bytes are not a snapshot that this version can open."""


def pack(header: dict[str, Any], arrays: Iterable[Any]) -> bytes:
    text = json.dumps(header, separators=(",", ":")).encode()
    content = np.frombuffer(b"".join(a.view(np.uint64).tobytes() for a in arrays), np.uint8)
    shuffled = content.reshape(-1, _WORD).T.tobytes()
    body = zstandard.compress(_U32.pack(len(text)) + text + shuffled, level=1)
    data = _PREFIX.pack(_MAGIC, VERSION, len(body)) + body
    return data + _U32.pack(zlib.crc32(data))


def unpack(data: bytes) -> tuple[int, dict[str, Any], memoryview]:
    """The version, the header, and the arrays' bytes for `fill`."""
    view = memoryview(data)
    if view[: len(_MAGIC)] != _MAGIC[: len(view)]:
        raise SnapshotError("this is not a streamapt snapshot")
    if len(view) < _PREFIX.size:
        raise SnapshotError(f"the snapshot is truncated: it has only {len(view)} bytes")
    _, version, length = _PREFIX.unpack_from(view)
    if version > VERSION:
        raise SnapshotError(
            f"the snapshot has format version {version}, newer than this streamapt's {VERSION}:"
            " upgrade streamapt to open it"
        )
    end = _PREFIX.size + length
    if len(view) < end + _U32.size:
        raise SnapshotError(f"the snapshot is truncated: {len(view)} of {end + _U32.size} bytes")
    if view[end:] != _U32.pack(zlib.crc32(view[:end])):
        raise SnapshotError("the snapshot is corrupt: its checksum does not match")
    try:
        frame = view[_PREFIX.size : end]
        if not 0 <= zstandard.frame_content_size(frame) < _LARGEST_BODY:
            raise ValueError("its stated size is impossible")
        body = memoryview(zstandard.decompress(frame))
        start = _U32.size + _U32.unpack_from(body)[0]
        header, content = dict(json.loads(bytes(body[_U32.size : start]))), body[start:]
        if version > 1:
            content = np.frombuffer(content, np.uint8).reshape(_WORD, -1).T.ravel().data
        return version, header, content
    except (zstandard.ZstdError, struct.error, ValueError, TypeError, RecursionError) as error:
        raise SnapshotError(f"the snapshot is corrupt: {error}") from error


def fill(arrays: Sequence[Any], content: memoryview) -> None:
    """Overwrite arrays with the bytes that `pack` took from arrays like them."""
    if sum(array.nbytes for array in arrays) != len(content):
        raise SnapshotError("the snapshot is corrupt: its arrays do not match its header")
    for array in arrays:
        words = array.view(np.uint64)  # NumPy would copy records field by field.
        words[...] = np.frombuffer(content, np.uint64, words.size).reshape(words.shape)
        content = content[array.nbytes :]
