"""Which of one key's features are still reporting."""

import math
from collections.abc import Collection
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from streamapt.service.silence.cadence import Pulse

# The seconds after which a stream is silent, or "auto" for what its pulse says.
Limit = float | Literal["auto"]


class Lapse(NamedTuple):
    """Features that had a value at `since`, and no other by `due`."""

    features: tuple[str, ...]
    since: float
    due: float


@dataclass(slots=True)
class Presence:
    """A key's pulse, and one for each feature that does not come with every record.

    Attributes:
        n_seen: The key's records so far, with those that its monitor has yet to get.
        vouched: The time that the key's records have shown to have passed.
        regulars: The features that every record has had. They share the key's pulse.
        lapses: The silences that have been reported and have not ended.
    """

    pulse: Pulse
    n_seen: int
    vouched: float
    regulars: list[str]
    others: dict[str, Pulse] = field(default_factory=dict)
    lapses: list[Lapse] = field(default_factory=list)

    @classmethod
    def from_plain(cls, data: dict[str, Any]) -> "Presence":
        """From its fields as JSON has them."""
        parts: dict[str, Any] = {
            "pulse": Pulse(**data["pulse"]),
            "others": {name: Pulse(**pulse) for name, pulse in data["others"].items()},
            "lapses": [Lapse(tuple(names), *times) for names, *times in data["lapses"]],
        }
        return cls(**data | parts)

    def due(self, limit: Limit) -> float:
        """When the key as a whole falls silent, if it is not already."""
        return _due(self.pulse, limit)

    def fall_silent(self, limit: Limit) -> Lapse:
        """Declare the whole key silent."""
        others = (name for name, pulse in self.others.items() if not pulse.is_silent)
        lapse = Lapse((*self.regulars, *others), self.pulse.last, self.due(limit))
        self.pulse.is_silent = True
        self.lapses.append(lapse)
        return lapse

    def hear(self, time: float, names: Collection[str], limit: Limit) -> Lapse | None:
        """Take a record with values for `names`, and return the silence that it shows, if any."""
        lapse = self.fall_silent(limit) if time > self.due(limit) else None
        if not names:
            return lapse
        pulse = self.pulse
        is_in_step = time - pulse.last <= (pulse.patience if limit == "auto" else limit)
        self._set_apart(names)
        if is_in_step and not pulse.is_silent:
            lapse = self._features_lapse(time, limit)
        else:
            self._wait_anew(time)
        for name in names:
            if name in self.others:
                self.others[name].beat(time)
            elif name not in self.regulars:
                self.others[name] = Pulse.at(time)
        reached = time if is_in_step else pulse.last
        pulse.beat(time)
        self.vouched = min(max(self.vouched, reached), pulse.last)
        if self.lapses:
            self.lapses = [left for each in self.lapses if (left := self._unresolved(each))]
        return lapse

    def _set_apart(self, names: Collection[str]) -> None:
        for name in [name for name in self.regulars if name not in names]:
            self.regulars.remove(name)
            self.others[name] = deepcopy(self.pulse)
            self.others[name].is_silent = False

    def _features_lapse(self, time: float, limit: Limit) -> Lapse | None:
        if not self.others:
            return None
        dues = {name: _due(pulse, limit) for name, pulse in self.others.items()}
        names = sorted((name for name in dues if time > dues[name]), key=dues.__getitem__)
        if not names:
            return None
        for name in names:
            self.others[name].is_silent = True
        self.lapses.append(Lapse(tuple(names), self.others[names[0]].last, dues[names[0]]))
        return self.lapses[-1]

    def _wait_anew(self, time: float) -> None:
        """A pause of the whole key is not held against its features."""
        for pulse in self.others.values():
            if not pulse.is_silent and time > pulse.last:
                pulse.previous, pulse.last = pulse.last, time

    def _unresolved(self, lapse: Lapse) -> Lapse | None:
        """What is left of a silence now that the key has reported."""
        names = tuple(n for n in lapse.features if n in self.others and self.others[n].is_silent)
        return lapse._replace(features=names) if names else None


def _due(pulse: Pulse, limit: Limit) -> float:
    if pulse.is_silent:
        return math.inf
    return pulse.due() if limit == "auto" else pulse.last + limit
