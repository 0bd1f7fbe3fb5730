"""The settings that a query or a pattern gives some keys, on top of those for all."""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from streamapt.detect.calendar import checked_windows
from streamapt.detect.options import OTHERS
from streamapt.detect.results import BARE
from streamapt.service.keys.state import Key, KeySettings

if TYPE_CHECKING:
    from streamapt.prometheus.queries import Query

BY_FEATURE = ("direction", "min_change")

# The keys that have these texts in this order, with anything between them and nothing around.
Scope = tuple[str, ...]


class Override(NamedTuple):
    """Arguments of `Monitor` and labels, for the keys of a query or else of a pattern.

    Attributes:
        pattern: A whole key, in which `*` stands for any text.
        accepts: Whether what follows its window of maintenance is the new normal.
    """

    options: Mapping[str, Any]
    labels: Mapping[str, str]
    pattern: str = "*"
    query: "Query | None" = None
    accepts: bool = False

    @property
    def scope(self) -> Scope:
        return tuple(self.pattern.split("*")) if self.query is None else (self.query.prefix, "")


class Overrides:
    """Every override that covers a key applies. A later one wins, but maintenance adds up.

    Only the key's text counts, so that a stored key gets the settings that its records got.
    """

    def __init__(self, options: Mapping[str, Any], overrides: Sequence[Override] = ()) -> None:
        self.common, self.each = options, overrides
        self._combined: dict[tuple[Scope, ...], KeySettings] = {}
        self._numbers: dict[Scope, list[int]] = defaultdict(list)
        for number, override in enumerate(overrides):
            self._numbers[override.scope].append(number)
        # Most patterns are a whole key, and the longest piece of any other rules out most keys.
        self._open = [(max(each, key=len), each) for each in self._numbers if len(each) > 1]

    def of(self, key: Key) -> KeySettings:
        scopes = self.scopes_of(key)
        if scopes not in self._combined:
            numbers = sorted(number for scope in scopes for number in self._numbers[scope])
            self._combined[scopes] = _combine(self.common, [self.each[n] for n in numbers])
        return self._combined[scopes]

    def scopes_of(self, key: Key) -> tuple[Scope, ...]:
        """Those of the overrides that cover a key."""
        text = key or ""
        scopes = [scope for piece, scope in self._open if piece in text and _covers(scope, text)]
        return (*scopes, (text,)) if (text,) in self._numbers else tuple(scopes)

    def query_of(self, key: Key) -> str:
        """The name of the key's query, or "" if it has none."""
        query = self.of(key).query
        return "" if query is None else query.name


def fits(pattern: str, key: Key) -> bool:
    """Whether a pattern, in which only `*` is special, is the whole key."""
    return _covers(tuple(pattern.split("*")), key or "")


def _covers(scope: Scope, text: str) -> bool:
    """
    >>> [_covers(("a", "b", "a"), text) for text in ("aba", "a-b-b-a", "aa", "ab", "baba")]
    [True, True, False, False, False]
    """
    if len(scope) == 1:
        return text == scope[0]
    first, *middle, last = scope
    at, end = len(first), len(text) - len(last)
    for piece in middle:
        if (found := text.find(piece, at, end)) < 0:
            return False
        at = found + len(piece)
    return at <= end and text.startswith(first) and text.endswith(last)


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
            options[name] = value
    if windows := [each for x in overrides for each in x.options.get("maintenance", ())]:
        options["maintenance"] = checked_windows([*common.get("maintenance", ()), *windows])
    # A planned change is over when the windows that it has been joined with are.
    planned = [start for x in overrides if x.accepts for start, _ in x.options["maintenance"]]
    joined = options.get("maintenance", ())
    ends = {joined[bisect_right(joined, (start, math.inf)) - 1][1] for start in planned}
    return KeySettings(options, labels, query, sorted(ends))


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
