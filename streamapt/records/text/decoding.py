"""Bytes to numbered lines, whatever the compression, encoding and line ending."""

import codecs
import io
import re
import select
import time
from collections.abc import Iterator

from streamapt.records.record import (
    MAX_DOCUMENT_BRACKETS,
    MAX_DOCUMENT_BYTES,
    MAX_RECORD_BYTES,
    InputError,
)
from streamapt.records.stream import SAMPLE_ROWS, Numbered
from streamapt.records.text.compression import inflate, is_from_collector
from streamapt.records.text.lines import Lines

_SAMPLE_CHARACTERS = 4 * MAX_RECORD_BYTES
# How long a pipe may take to fill the sample before it is read as live.
_PATIENCE_SECONDS = 0.25

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = ["cp1250", "cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gbk", "cp949", "cp950"]
_UNDECODED = re.compile("[\udc80-\udcff]+")
_CONTROL = re.compile("[\0-\x08\x0e-\x1a]")


class Text:
    """The text of a file or a pipe. A line is handed on as soon as it is complete.

    Bytes that are not UTF-8, where no encoding is given or marked, are read in the Windows code
    page that fits them best, which `code_page` then names.
    """

    def __init__(self, source: io.BufferedReader, encoding: str | None = None) -> None:
        self.code_page: str | None = None
        self.held = ""
        self.ended = False
        self._source = source
        self._encoding = encoding
        self._chunks = self._decode()

    def read_ahead(self) -> None:
        """Add to `held`: a full sample, or what a live pipe has to give."""
        deadline = None
        while not (self.ended or self.is_full()):
            if deadline is not None and not self._is_ready(deadline):
                return
            chunk = next(self._chunks, None)
            self.ended = chunk is None
            self.held += chunk or ""
            deadline = deadline or time.monotonic() + _PATIENCE_SECONDS

    def is_full(self) -> bool:
        """Whether as much is held as a sample needs."""
        return self.held.count("\n") >= SAMPLE_ROWS or len(self.held) >= _SAMPLE_CHARACTERS

    def held_lines(self) -> Iterator[Numbered[str]]:
        """The complete lines of the held text."""
        return Lines(iter([self.held]), finish=self.ended)

    def lines(self, limit: int = MAX_RECORD_BYTES) -> Lines:
        """Every line from the first, without its ending. One over `limit` is an error."""
        return Lines(self._everything(), finish=True, limit=limit)

    def document(self) -> bytearray:
        """All of the text as UTF-8, for formats that are a single JSON value."""
        data, n_brackets = bytearray(), 0
        self.ended = True
        for chunk in self._everything():
            data += chunk.encode()
            n_brackets += chunk.count("{") + chunk.count("[")
            if len(data) > MAX_DOCUMENT_BYTES or n_brackets > MAX_DOCUMENT_BRACKETS:
                raise InputError(
                    f"JSON that is read whole may have {MAX_DOCUMENT_BYTES >> 20} MiB, and "
                    f"{MAX_DOCUMENT_BRACKETS:,} objects and arrays; "
                    "split it, or convert it to JSON Lines of records, which have no limit"
                )
        return data

    def _everything(self) -> Iterator[str]:
        yield self.held
        yield from self._chunks

    def _is_ready(self, deadline: float) -> bool:
        if self._source.seekable():
            return True
        wait = deadline - time.monotonic()
        try:
            return wait > 0 and bool(select.select([self._source], [], [], wait)[0])
        except OSError:  # Windows cannot wait on a pipe.
            return False

    def _decode(self) -> Iterator[str]:
        advice = "if it is, name its encoding with --encoding"
        if is_from_collector(self._source):
            advice = "for a collector's protobuf, pass --format otlp-proto"
        chunks = inflate(self._source)
        first = next(chunks, b"")
        if len(first) < 4 and b"\n" not in first:
            first += next(chunks, b"")
        encoding = _marked_encoding(first) or self._encoding or _unmarked_utf16(first)
        errors = "replace" if encoding else "surrogateescape"
        decoder = codecs.getincrementaldecoder(encoding or "utf-8")(errors)
        try:
            text = decoder.decode(first)
        except UnicodeError as error:
            raise InputError(f"cannot read this as {encoding}: {error}") from None
        if len(_CONTROL.findall(text)) > max(2, len(text) // 20):
            raise InputError(f"this is not text; {advice}")

        after_return, unfinished = False, ""
        while True:
            # A line ends at its carriage return, so a line feed that follows later is dropped.
            if text:
                text, after_return = text[after_return and text[0] == "\n" :], text[-1] == "\r"
            if "\r" in text:
                text = text.replace("\r\n", "\n").replace("\r", "\n")
            text = unfinished + text
            # A code page's character may span two chunks, but never two lines.
            cut = text.rfind("\n") + 1 if len(text) < MAX_RECORD_BYTES else len(text)
            text, unfinished = text[:cut], text[cut:]
            yield self._repair(text)
            chunk = next(chunks, None)
            if chunk is None:
                yield self._repair(unfinished + decoder.decode(b"", True))
                return
            text = decoder.decode(chunk)

    def _repair(self, text: str) -> str:
        if text.isascii() or not _UNDECODED.search(text):
            return text
        lines = text.split("\n")
        if self.code_page is None:
            self.code_page = _guess_code_page([_raw(x) for x in lines if _UNDECODED.search(x)])
        if self.code_page == "cp1252":
            return _UNDECODED.sub(lambda run: _raw(run[0]).decode("cp1252", "replace"), text)
        return _raw(text).decode(self.code_page, "replace")


def _marked_encoding(start: bytes) -> str | None:
    return next((name for mark, name in _MARKS if start.startswith(mark)), None)


def _unmarked_utf16(start: bytes) -> str | None:
    """Mostly ASCII text in UTF-16 has a zero in every second byte."""
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) <= len(start) // 4 or min(even, odd) > len(start) // 16:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _raw(text: str) -> bytes:
    return text.encode("utf-8", "surrogateescape")


def _guess_code_page(lines: list[bytes]) -> str:
    """Western text has its accents one or two at a time; other scripts come in whole words."""
    cells = {cell for line in lines for cell in re.split(rb'[,;\t"]', line) if not cell.isascii()}
    words = b" ".join(sorted(cells))
    if not re.search(rb"[\x80-\xff]{3}", words):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(words, cp_isolation=_CODE_PAGES).best()
    return "cp1252" if best is None else best.encoding
