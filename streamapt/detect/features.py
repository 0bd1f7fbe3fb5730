"""Which feature is which: from a caller's names and values to the row that kernels read."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from streamapt.detect import MAX_FEATURES, inputs, step
from streamapt.detect.gauges.categories import Categories, label_of
from streamapt.detect.gauges.density import most_held


class Features:
    """The features seen so far, each with its slot in `row`, the values of a table of one row.

    Args:
        categorical: The names whose values are labels.
        window: A label keeps its leaf for as long as a density with this window holds it.
    """

    def __init__(self, categorical: Iterable[str], window: int) -> None:
        self.names: tuple[str, ...] = ()
        self.slots: dict[str, int] = {}
        self.categories: dict[int, Categories] = {}
        self._make_row()
        self._categorical, self._memory = frozenset(categorical), most_held(window)

    def read(self, x: Mapping[Any, Any], learn: bool) -> int:
        """Put an observation in `row`, and return how many of its values were skipped.

        Only if it is to be learned do new features and labels get a place.
        """
        usable: dict[str, Any] = {}
        for key, value in x.items():
            name = str(key)
            value = label_of(value) if name in self._categorical else inputs.number(value)
            if value is not None and value == value:
                usable[name] = value
        if learn:
            self.admit(usable)
        self.row.fill(math.nan)
        for name, value in usable.items():
            if (slot := self.slots.get(name)) in self.categories:
                categories = self.categories[slot]
                self.row[slot] = categories.learn(value) if learn else categories.leaf(value)
            elif slot is not None:
                self.row[slot] = value
        return len(x) - len(usable)

    def check_room(self, names: Iterable[str]) -> None:
        if (total := len(self.slots.keys() | names)) > MAX_FEATURES:
            raise ValueError(
                f"{total} distinct features are more than the {MAX_FEATURES} that one monitor keeps"
            )

    def admit(self, names: Iterable[str]) -> None:
        """Give slots to the new names, in an order that does not depend on the caller's."""
        if new := [name for name in names if name not in self.slots]:
            self._append(sorted(new, key=lambda name: (len(name), name)))

    def dump(self) -> dict[str, Any]:
        labels = [categories.entries() for categories in self.categories.values()]
        return {"names": self.names, "labels": labels}

    def load(self, names: list[str], labels: list[Any]) -> None:
        """Take up what `dump` gave."""
        if len(set(names)) != len(names) or not all(type(name) is str for name in names):
            raise ValueError("feature names are repeated or not text")
        self._append(names)
        for slot, entries in zip(list(self.categories), labels, strict=True):
            self.categories[slot] = Categories(self._memory, entries)

    def _append(self, new: list[str]) -> None:
        self.check_room(new)
        for name in new:
            if name in self._categorical:
                self.categories[len(self.slots)] = Categories(self._memory)
            self.slots[name] = len(self.slots)
        self.names += tuple(new)
        self._make_row()

    def _make_row(self) -> None:
        self.rows, self.out = step.blank_rows(1, len(self.names))
        self.row = self.rows[0, step.VALUES :]
        # The same two as Python reaches them soonest, and where each feature's value goes.
        self.cells: Any = self.rows[0].data
        self.found: Any = self.out[0].data
        self.columns = tuple((name, step.VALUES + slot) for name, slot in self.slots.items())
        self.n_plain = None if self.categories else len(self.names)  # if none needs `read`
