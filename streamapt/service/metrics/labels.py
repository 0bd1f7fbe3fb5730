"""A key's labels, as the metrics and the pages have them."""

import re
from collections.abc import Mapping
from functools import lru_cache

from streamapt.records.fields import shortened
from streamapt.service.defaults import OUR_LABELS
from streamapt.service.keys.state import Key, KeySettings

# A scrape gives these to every series, with the values of the copy that it scraped.
_OF_A_COPY = ("instance", "pod", "node")
# Prometheus deals with `job` and `instance` itself. `query` is ours only for a named query.
_TAKEN = (OUR_LABELS - {"query"}) | {"severity", *(f"own_{name}" for name in _OF_A_COPY)}
_NOT_IN_A_NAME = re.compile(r"[^A-Za-z0-9_]")


def series_labels(key: Key, own: Mapping[str, str], settings: KeySettings) -> dict[str, str]:
    """The series' own labels, those that the user gave it, its query's name, and its key."""
    given, query = dict(settings.labels), settings.query
    if query and query.is_named:
        given["query"] = query.name
    names = _exported(tuple(own), _TAKEN.union(given))
    return dict(zip(names, own.values(), strict=True), **given, key=key or "")


def alert_labels(labels: Mapping[str, str], settings: KeySettings) -> dict[str, str]:
    """Alerts are grouped by query, so there the text of one with no name stands in."""
    return {"query": shortened(settings.query.name), **labels} if settings.query else dict(labels)


def own_copies(labels: Mapping[str, str]) -> dict[str, str]:
    """Under `honor_labels`, only these tell a rule that a `pod` is the series' and not ours."""
    return {f"own_{name}": labels[name] for name in _OF_A_COPY if name in labels}


@lru_cache(4096)
def _exported(names: tuple[str, ...], ours: frozenset[str]) -> tuple[str, ...]:
    """Users' label names as valid ones that differ from ours and from each other.

    >>> _exported(("host", "kind", "k8s.pod", "a.b", "a_b", "__name__"), _TAKEN)
    ('host', 'exported_kind', 'k8s_pod', 'exported_a_b', 'a_b', 'exported___name__')
    """
    taken, found = {*ours, *names}, []
    for given in names:
        name = _NOT_IN_A_NAME.sub("_", given)
        if name.startswith("__") or not name.isidentifier():
            name = f"exported_{name}"
        while name in taken and (name != given or name in ours):
            name = f"exported_{name}"
        taken.add(name)
        found.append(name)
    return tuple(found)
