"""Finding the settings that name no feature, key or query, and so do nothing."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from difflib import get_close_matches
from itertools import islice
from typing import Any

from streamapt.detect.explain.wording import moment
from streamapt.detect.options import OTHERS
from streamapt.records.record import quoted
from streamapt.service.keys.overrides import BY_FEATURE, Override, Overrides, aliases
from streamapt.service.keys.state import Key, KeyState

_MOST_COMPARED = 2000  # names, of which the nearest is suggested
_MOST_HINTS = 20  # Each takes milliseconds, and a file may have a match for each key of a fleet.


def unused_settings(overrides: Overrides, tracked: Mapping[Key, KeyState]) -> list[str]:
    """A sentence for each setting that applies to none of these keys."""
    queries = [override.query for override in overrides.each if override.query]
    of_queries = {name for query in queries for name in aliases(query)}

    def features(keys: Collection[Key]) -> set[str]:
        return {name for key in keys for name in tracked[key].monitor.features}

    found = list(_unknown("--", overrides.common, features(tracked) | of_queries))
    covered = defaultdict(list)
    for key in tracked:
        for scope in overrides.scopes_of(key):
            covered[scope].append(key)
    known = {scope: features(keys) | of_queries for scope, keys in covered.items()}
    for override in overrides.each:
        if query := override.query:
            where = f"in the query {quoted(query.name)}, "
            found += _unknown(where, override.options, set(aliases(query)))
        elif override.scope in known:
            where = f"in {_name(override)}, "
            found += _unknown(where, override.options, known[override.scope])
        else:
            keys = [key or "" for key in tracked] if len(found) < _MOST_HINTS else []
            hint = nearest(override.pattern.replace("*", ""), keys)
            found.append(f"{_name(override)} fits no key{hint}")
    return found


def _name(override: Override) -> str:
    if windows := override.options.get("maintenance"):
        start = moment(0, windows[0][0], None)
        return f"the maintenance window from {start} for {quoted(override.pattern)}"
    return f"the match {quoted(override.pattern)}"


def _unknown(where: str, options: Mapping[str, Any], known: set[str]) -> Iterator[str]:
    named = {option: options.get(option) for option in BY_FEATURE}
    named["counter"] = dict.fromkeys(options.get("counters", ()))
    for option, setting in named.items():
        for name in setting if isinstance(setting, dict) else ():
            if name != OTHERS and name not in known:
                yield (
                    f"{where}{option.replace('_', '-')} names {quoted(name)}, which is no feature "
                    f"or query{nearest(name, sorted(known))}"
                )


def nearest(name: str, known: Sequence[str]) -> str:
    """The end of a sentence about a name that is not known."""
    containing = (each for each in known if name.casefold() in each.casefold())
    candidates = list(islice(containing, _MOST_COMPARED)) or known[:_MOST_COMPARED]
    close = get_close_matches(name, candidates, n=1, cutoff=0)
    return f"; the nearest is {quoted(close[0], 200)}" if close else ""
