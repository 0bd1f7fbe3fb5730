"""What tells keys apart: their query or metric, and the labels that differ within it."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping

from streamapt.records.formats.format import selector
from streamapt.records.record import Series


def short_names(
    keys: Iterable[str | None], query_of: Callable[[str | None], str]
) -> dict[str | None, dict[str, str]]:
    """The `group` and the `place` of each key that has a query or labels."""
    groups: dict[str, dict[str | None, Mapping[str, str]]] = defaultdict(dict)
    for key in keys:
        labels = key.labels if isinstance(key, Series) else {}
        metric = (key or "").replace(selector(labels), "") if labels else ""
        if (query := query_of(key)) or (labels and metric != key):
            groups[query or metric][key] = labels
    names: dict[str | None, dict[str, str]] = {}
    for group, members in groups.items():
        shared = set.intersection(*(set(labels.items()) for labels in members.values()))
        places = {
            key: " ".join(value for name, value in labels.items() if (name, value) not in shared)
            for key, labels in members.items()
        }
        if len(set(places.values())) < len(places):  # They differ in their metric's name.
            places = {key: (key or "").removeprefix(f"{group}: ") for key in members}
        names |= {key: {"group": group, "place": place} for key, place in places.items()}
    return names
