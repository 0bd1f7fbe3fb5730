"""Leaves for the labels of a categorical feature, in bounded memory."""

import hashlib
import math
from collections.abc import Iterable
from numbers import Real

from streamapt.detect.workspace import LEAVES

OTHER = LEAVES - 1  # shared by the labels that arrive while every other leaf is in use
_LONGEST_LABEL = 200
_STAGGER = 64  # values. Leaves that were all reused at once would look like a change.


def label_of(value: object) -> str | None:
    """A value as text, or None if it is missing. 200, 200.0 and "200" are one category."""
    if value is None or (isinstance(value, Real) and not -math.inf < value < math.inf):  # type: ignore[operator]
        return None
    if isinstance(value, Real) and not isinstance(value, bool) and value == math.floor(value):
        value = math.floor(value)
    label = str(value).lower() if isinstance(value, bool) else str(value)
    if len(label) > _LONGEST_LABEL:
        digest = hashlib.sha256(label.encode(errors="surrogatepass")).hexdigest()[:16]
        return f"{label[: _LONGEST_LABEL - len(digest) - 1]}…{digest}"
    return label


class Categories:
    """Gives each label a leaf, and reuses a leaf once its label has left the window."""

    def __init__(self, memory: int, entries: Iterable[tuple[str, int, int]] = ()) -> None:
        self._memory = memory
        # Each label's leaf and the count of values when it was last seen, the stalest first.
        self._entries = {str(label): (int(leaf), int(seen)) for label, leaf, seen in entries}
        self._now = 0

    def entries(self) -> list[tuple[str, int, int]]:
        """What the constructor takes. The count restarts at 0, so times are negative."""
        return [(label, leaf, seen - self._now) for label, (leaf, seen) in self._entries.items()]

    def leaf(self, label: str) -> int:
        """The leaf that a label has, or would get now."""
        if label in self._entries:
            return self._entries[label][0]
        if len(self._entries) < OTHER:
            return len(self._entries)
        leaf, seen = next(iter(self._entries.values()))
        return leaf if self._now - seen > self._memory + _STAGGER * leaf else OTHER

    def learn(self, label: str) -> int:
        leaf = self.leaf(label)
        if leaf != OTHER:
            if self._entries.pop(label, None) is None and len(self._entries) == OTHER:
                del self._entries[next(iter(self._entries))]
            self._entries[label] = leaf, self._now
        self._now += 1
        return leaf

    def label(self, leaf: int) -> str:
        return next((label for label, (at, _) in self._entries.items() if at == leaf), "(other)")
