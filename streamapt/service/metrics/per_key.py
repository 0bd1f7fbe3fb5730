"""The metrics that have a series for each key: active alerts, scores and expected ranges."""

import heapq
import time
from collections.abc import Iterable, Mapping

from prometheus_client.core import GaugeMetricFamily, InfoMetricFamily, Metric

from streamapt.service.keys.state import Key, Reading
from streamapt.service.metrics.active_alerts import Entry, Posted
from streamapt.service.metrics.labels import alert_labels, own_copies, series_labels

_IDENTIFYING = ("job", "query", "key", "kind", "view")
_SERIES_GAUGES = {
    "score": "The score of a key's latest record.",
    "value": "A feature's latest value.",
    "expected_low": "The low end of the range in which that value was expected.",
    "expected_high": "The high end of the range in which that value was expected.",
}


def key_metrics(partitions: Iterable[Mapping[Key, Entry]], cap: int) -> list[Metric]:
    """Of too many alerts the gravest are shown, and of too many readings the keys that came first.

    A key may be in several partitions, and is shown once.
    """
    now = time.monotonic()
    troubles: dict[tuple[str, ...], tuple[Posted, dict[str, str]]] = {}
    readings: dict[str, tuple[Reading, dict[str, str]]] = {}
    for key, entry in (item for entries in partitions for item in entries.items()):
        labels = series_labels(key, entry.labels, entry.settings)
        for posted in entry.posted:
            if posted.until > now:
                troubles[key or "", *posted.trouble[:-1]] = (
                    posted,
                    alert_labels(labels, entry.settings),
                )
        if entry.reading and entry.reading_until > now:
            readings[key or ""] = entry.reading, labels

    active = GaugeMetricFamily(
        "streamapt_alert_active", "An open episode, a silence or a recent change, and its severity."
    )
    info = InfoMetricFamily("streamapt_alert", "The sentence that says what is wrong.")
    gravest = heapq.nlargest(cap, troubles.values(), key=lambda each: each[0].trouble.severity)
    for (trouble, summary, _, _), labels in gravest:
        labels = labels | trouble.labels()
        active.add_sample(active.name, labels | own_copies(labels), trouble.severity)
        which = {name: labels[name] for name in _IDENTIFYING if name in labels}
        info.add_metric([], which | {"summary": summary})
    series, n_omitted = _series(readings.values(), cap)
    omitted = GaugeMetricFamily(
        "streamapt_omitted_series", "What --max-series leaves out.", labels=["of"]
    )
    omitted.add_metric(["alert_active"], max(len(troubles) - cap, 0))
    omitted.add_metric(["series"], n_omitted)
    return [active, info, *series, omitted]


def _series(
    readings: Iterable[tuple[Reading, dict[str, str]]], cap: int
) -> tuple[list[Metric], int]:
    families: list[Metric] = [
        GaugeMetricFamily(f"streamapt_series_{name}", text) for name, text in _SERIES_GAUGES.items()
    ]
    scores, *by_feature = families
    n_wanted = n_omitted = 0
    for (score, values, expected), labels in readings:
        n_wanted += (size := len(expected) or 1)
        if n_wanted > cap:
            n_omitted += size
            continue
        scores.add_sample(scores.name, labels, score)
        for feature, ends in expected.items():
            own = labels | {"feature": feature}
            for family, number in zip(by_feature, (values.get(feature), *ends), strict=True):
                if isinstance(number, float):
                    family.add_sample(family.name, own, number)
    return families, n_omitted
