"""The settings that a query or a pattern gives some keys, on top of those for all."""

import re
from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase
from typing import TYPE_CHECKING, Any, NamedTuple

from streamapt.detect.calendar import checked_windows
from streamapt.detect.options import OTHERS
from streamapt.detect.results import BARE
from streamapt.service.keys.state import Key, KeySettings

if TYPE_CHECKING:
    from streamapt.prometheus.queries import Query

BY_FEATURE = ("direction", "min_change")


class Override(NamedTuple):
    """Arguments of `Monitor` and labels, for the keys of a query or else of a pattern.

    Attributes:
        pattern: A whole key, in which `*` stands for any text.
    """

    options: Mapping[str, Any]
    labels: Mapping[str, str]
    pattern: str = "*"
    query: "Query | None" = None

    def covers(self, key: Key) -> bool:
        if self.query is not None:
            return (key or "").startswith(self.query.prefix)
        return fits(self.pattern, key)


class Overrides:
    """Every override that covers a key applies. A later one wins, but maintenance adds up.

    Only the key's text counts, so that a stored key gets the settings that its records got.
    """

    def __init__(self, options: Mapping[str, Any], overrides: Sequence[Override] = ()) -> None:
        self.common, self.each = options, overrides
        self._combined: dict[tuple[int, ...], KeySettings] = {}

    def of(self, key: Key) -> KeySettings:
        chosen = tuple(n for n, override in enumerate(self.each) if override.covers(key))
        if chosen not in self._combined:
            self._combined[chosen] = _combine(self.common, [self.each[n] for n in chosen])
        return self._combined[chosen]

    def query_of(self, key: Key) -> str:
        """The name of the key's query, or "" if it has none."""
        query = self.of(key).query
        return "" if query is None else query.name


def fits(pattern: str, key: Key) -> bool:
    """Whether a pattern, in which only `*` is special, is the whole key."""
    return fnmatchcase(key or "", re.sub(r"[\[?]", r"[\g<0>]", pattern))


def aliases(query: "Query") -> tuple[str, ...]:
    """What a setting may call the one feature of a query's series."""
    return BARE, query.text, query.feature


def _combine(common: Mapping[str, Any], overrides: Sequence[Override]) -> KeySettings:
    query = next((override.query for override in overrides if override.query), None)
    options, labels = _renamed(common, query), dict[str, str]()
    for override in overrides:
        labels |= override.labels
        for name, value in _renamed(override.options, query).items():
            if isinstance(value, dict) and OTHERS not in value and (rest := options[name]):
                value = (rest if isinstance(rest, dict) else {OTHERS: rest}) | value
            if name == "maintenance":
                value = checked_windows([*options.get(name, ()), *value])
            options[name] = value
    return KeySettings(options, labels, query)


def _renamed(options: Mapping[str, Any], query: "Query | None") -> dict[str, Any]:
    """The options, with a query's feature under its own name."""
    names = dict.fromkeys(aliases(query), query.feature) if query else {}
    found = dict(options)
    for option in BY_FEATURE:
        if isinstance(setting := found.get(option), dict):
            found[option] = {names.get(name, name): value for name, value in setting.items()}
    if "counters" in found:
        found["counters"] = tuple(names.get(name, name) for name in found["counters"])
    return found
