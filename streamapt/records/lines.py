"""Chunks of text to numbered lines."""

from collections import deque
from collections.abc import Iterator

from streamapt.records.record import MAX_RECORD_BYTES, RecordError
from streamapt.records.stream import Numbered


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
        self._batches = filter(None, _split(chunks, finish, limit))
        self._at_hand: deque[str] = deque()

    def __next__(self) -> Numbered[str]:
        if not self._at_hand:
            self._at_hand.extend(next(self._batches))
        line = self._at_hand.popleft()
        self.number += 1
        if len(line) > self._limit:
            problem = f"the line is over {self._limit:,} characters long"
            return self.number, RecordError("oversized", problem)
        return self.number, line

    def at_hand(self) -> list[str]:
        """The next lines, whatever their length, without taking them. None are left if empty."""
        if not self._at_hand:
            self._at_hand.extend(next(self._batches, ()))
        return list(self._at_hand)

    def skip(self) -> None:
        """Take the lines at hand."""
        self.number += len(self._at_hand)
        self._at_hand.clear()


def _split(chunks: Iterator[str], finish: bool, limit: int) -> Iterator[list[str]]:
    """The lines that each chunk completes. One is cut short once it is seen to be over `limit`."""
    unfinished, skipping = "", False
    for chunk in chunks:
        *lines, unfinished = (unfinished + chunk).split("\n")
        if skipping and lines:
            lines, skipping = lines[1:], False
        if len(unfinished) > limit and not skipping:
            lines.append(unfinished)
            skipping = True
        if skipping:
            unfinished = ""
        yield lines
    if finish and unfinished:
        yield [unfinished]
