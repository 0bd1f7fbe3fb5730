"""Chunks of text to numbered lines."""

import re
from collections import deque
from collections.abc import Iterator

from streamapt.records.record import (
    MAX_BLANK_CHARACTERS,
    MAX_DOCUMENT_BYTES,
    MAX_RECORD_BYTES,
    InputError,
    RecordError,
)
from streamapt.records.stream import Numbered

# Empty rows, as a spreadsheet writes them too. A short run of them is not worth passing over.
_BLANK = re.compile(r"[ \t\n,;]{4096,}+")


class Lines(Iterator[Numbered[str]]):
    """The lines without their endings, to be taken one by one or a chunk's worth at a time.

    Args:
        chunks: The text, of which no more is asked for while there is a line at hand.
        finish: Whether what follows the last line ending is a line too.
        limit: A longer line is an error.

    Attributes:
        number: That of the latest line taken.
    """

    def __init__(self, chunks: Iterator[str], finish: bool, limit: int = MAX_RECORD_BYTES) -> None:
        self.number, self._limit = 0, limit
        self._texts = _up_to_endless_blanks(filter(None, _whole_lines(chunks, finish, limit)))
        # What is at hand stays one text until a single line is asked for.
        self._text = ""
        self._lines: deque[str] = deque()

    def __next__(self) -> Numbered[str]:
        if not self._lines:
            text, self._text = self._text or next(self._texts), ""
            if _BLANK.fullmatch(text):  # Its last line stands for all.
                self.number += text.count("\n") - 1
                text = text[text.rfind("\n", 0, -1) + 1 :]
            self._lines.extend(split_lines(text))
        line = self._lines.popleft()
        self.number += 1
        if len(line) > self._limit:
            problem = f"the line is over {self._limit:,} characters long"
            return self.number, RecordError("oversized", problem)
        return self.number, line

    def at_hand(self) -> str:
        """The next lines with their endings, without taking them. None are left if it is empty."""
        if self._lines:
            return "\n".join([*self._lines, ""])
        self._text = self._text or next(self._texts, "")
        return self._text

    def skip(self, n_lines: int) -> None:
        """Take the lines at hand, which the caller has counted."""
        self.number += n_lines
        self._text = ""
        self._lines.clear()


def split_lines(text: str) -> list[str]:
    """Lines that each end in a line feed, without it."""
    return text.split("\n")[:-1]


def _up_to_endless_blanks(texts: Iterator[str]) -> Iterator[str]:
    length = 0
    for text in texts:
        length = length + len(text) if _BLANK.fullmatch(text) else 0
        if length > MAX_BLANK_CHARACTERS:
            raise InputError(
                f"there are over {MAX_BLANK_CHARACTERS >> 20} MiB of blank lines in a row"
            )
        yield text


def _whole_lines(chunks: Iterator[str], finish: bool, limit: int) -> Iterator[str]:
    """The lines that each chunk completes. One is cut short once it is seen to be over `limit`."""
    unfinished, skipping, n_skipped = "", False, 0
    for chunk in chunks:
        text = unfinished + chunk
        end = text.rfind("\n") + 1
        text, unfinished = text[:end], text[end:]
        if skipping and text:
            text, skipping = text.partition("\n")[2], False
        if len(unfinished) > limit and not skipping:
            text += unfinished + "\n"
            skipping = True
        n_skipped = n_skipped + len(unfinished) if skipping else 0
        if n_skipped > MAX_DOCUMENT_BYTES:
            raise InputError(f"a line has not ended after {MAX_DOCUMENT_BYTES >> 20} MiB")
        if skipping:
            unfinished = ""
        yield text
    if finish and unfinished:
        yield unfinished + "\n"
