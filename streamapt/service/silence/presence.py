"""Which of one key's features are still reporting."""

import math
from bisect import bisect_right
from collections.abc import Collection
from copy import deepcopy
from dataclasses import dataclass, field
from operator import itemgetter
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from streamapt.service.silence.cadence import Cadence

if TYPE_CHECKING:  # It brings Numba, which `--help` should not wait for.
    from streamapt.detect.calendar import Window

# The seconds after which a stream is silent, or "auto" for what its cadence says.
Limit = float | Literal["auto"]


class Absence(NamedTuple):
    """Features that had a value at `since`, and no other by `due`."""

    features: tuple[str, ...]
    since: float
    due: float


@dataclass(slots=True)
class Presence:
    """A key's cadence, and one for each feature that does not come with every record.

    Attributes:
        n_seen: The key's records so far, with those that its monitor has yet to get.
        watermark: The time that the key's records have shown to have passed.
        dense: The features that every record has had. They share the key's cadence.
        sparse: The other features, each with its own.
        absences: The silences that have been reported and have not ended.
        maintenance: The windows after which the wait starts anew. They are not stored.
    """

    cadence: Cadence
    n_seen: int
    watermark: float
    dense: list[str]
    sparse: dict[str, Cadence] = field(default_factory=dict)
    absences: list[Absence] = field(default_factory=list)
    maintenance: tuple["Window", ...] = field(default=(), compare=False)

    @classmethod
    def from_plain(cls, data: dict[str, Any]) -> "Presence":
        """From what `to_plain` gave, by way of JSON."""
        return cls(
            cadence=Cadence.from_plain(data["pulse"]),
            n_seen=data["n_seen"],
            watermark=data["vouched"],
            dense=data["regulars"],
            sparse={name: Cadence.from_plain(each) for name, each in data["others"].items()},
            absences=[Absence(tuple(names), *times) for names, *times in data["lapses"]],
        )

    def to_plain(self) -> dict[str, Any]:
        """Its fields under the names that stored state has for them."""
        return {
            "pulse": self.cadence.to_plain(),
            "n_seen": self.n_seen,
            "vouched": self.watermark,
            "regulars": self.dense,
            "others": {name: cadence.to_plain() for name, cadence in self.sparse.items()},
            "lapses": list(map(tuple, self.absences)),
        }

    def due(self, limit: Limit) -> float:
        """When the key as a whole falls silent, if it is not already."""
        return self._due(self.cadence, limit)

    def fall_silent(self, limit: Limit) -> Absence:
        """Declare the whole key silent."""
        sparse = (name for name, cadence in self.sparse.items() if not cadence.is_silent)
        absence = Absence((*self.dense, *sparse), self.cadence.last, self.due(limit))
        self.cadence.is_silent = True
        self.absences.append(absence)
        return absence

    def observe(self, time: float, names: Collection[str], limit: Limit) -> Absence | None:
        """Take a record with values for `names`, and return the silence that it shows, if any."""
        absence = self.fall_silent(limit) if time > self.due(limit) else None
        if not names:
            return absence
        cadence = self.cadence
        is_in_step = time - cadence.last <= (cadence.timeout if limit == "auto" else limit)
        self._set_apart(names)
        if is_in_step and not cadence.is_silent:
            absence = self._features_absence(time, limit)
        else:
            self._wait_anew(time)
        for name in names:
            if name in self.sparse:
                self.sparse[name].observe(time)
            elif name not in self.dense:
                self.sparse[name] = Cadence.at(time)
        reached = time if is_in_step else cadence.last
        cadence.observe(time)
        self.watermark = min(max(self.watermark, reached), cadence.last)
        if self.absences:
            self.absences = [left for each in self.absences if (left := self._unresolved(each))]
        return absence

    def _set_apart(self, names: Collection[str]) -> None:
        for name in [name for name in self.dense if name not in names]:
            self.dense.remove(name)
            self.sparse[name] = deepcopy(self.cadence)
            self.sparse[name].is_silent = False

    def _features_absence(self, time: float, limit: Limit) -> Absence | None:
        if not self.sparse:
            return None
        dues = {name: self._due(cadence, limit) for name, cadence in self.sparse.items()}
        names = sorted((name for name in dues if time > dues[name]), key=dues.__getitem__)
        if not names:
            return None
        for name in names:
            self.sparse[name].is_silent = True
        self.absences.append(Absence(tuple(names), self.sparse[names[0]].last, dues[names[0]]))
        return self.absences[-1]

    def _wait_anew(self, time: float) -> None:
        """A pause of the whole key is not held against its features."""
        for cadence in self.sparse.values():
            if not cadence.is_silent and time > cadence.last:
                cadence.previous, cadence.last = cadence.last, time

    def _unresolved(self, absence: Absence) -> Absence | None:
        """What is left of a silence now that the key has reported."""
        names = tuple(n for n in absence.features if n in self.sparse and self.sparse[n].is_silent)
        return absence._replace(features=names) if names else None

    def _due(self, cadence: Cadence, limit: Limit) -> float:
        if cadence.is_silent:
            return math.inf
        due = cadence.due() if limit == "auto" else cadence.last + limit
        wait, windows = due - cadence.last, self.maintenance
        for n in range(bisect_right(windows, cadence.last, key=itemgetter(1)), len(windows)):
            if windows[n][0] > due:
                break
            due = windows[n][1] + wait
        return due
