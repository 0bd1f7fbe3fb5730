"""The metrics that have a series for each key: active alerts, scores and expected ranges."""

import heapq
import time
from collections.abc import Iterable

from prometheus_client.core import GaugeMetricFamily, InfoMetricFamily, Metric

from streamapt.service.keys.notes import Finding
from streamapt.service.keys.state import Reading
from streamapt.service.metrics.active_alerts import ActiveAlerts
from streamapt.service.metrics.labels import alert_labels, own_copies, series_labels

_IDENTIFYING = ("job", "query", "key", "kind", "view")
_SERIES_GAUGES = {
    "score": "The score of a key's latest record.",
    "value": "A feature's latest value.",
    "expected_low": "The low end of the range in which that value was expected.",
    "expected_high": "The high end of the range in which that value was expected.",
}


def key_metrics(partitions: Iterable[ActiveAlerts], cap: int) -> list[Metric]:
    """Of too many alerts the gravest are shown, and of too many readings the keys that came first.

    A key may be in several partitions, and is shown once.
    """
    now = time.monotonic()
    findings: dict[tuple[str, ...], tuple[Finding, dict[str, str]]] = {}
    readings: dict[str, tuple[Reading, dict[str, str]]] = {}
    for partition in partitions:
        for finding, own, settings, until in partition.findings.values():
            if until > now:
                labels = alert_labels(series_labels(finding.key, own, settings), settings)
                findings[finding.key or "", *finding.labels().values()] = finding, labels
        for key, (reading, own, settings, until) in partition.readings.items():
            if until > now:
                readings[key or ""] = reading, series_labels(key, own, settings)

    active = GaugeMetricFamily(
        "streamapt_alert_active", "An open episode, a silence or a recent change, and its severity."
    )
    info = InfoMetricFamily("streamapt_alert", "The sentence that says what is wrong.")
    gravest = heapq.nlargest(cap, findings.values(), key=lambda each: each[0].severity)
    for finding, labels in gravest:
        labels = labels | finding.labels()
        active.add_sample(active.name, labels | own_copies(labels), finding.severity)
        which = {name: labels[name] for name in _IDENTIFYING if name in labels}
        info.add_metric([], which | {"summary": finding.summary})
    series, n_omitted = _series(readings.values(), cap)
    omitted = GaugeMetricFamily(
        "streamapt_omitted_series", "What --max-series leaves out.", labels=["of"]
    )
    omitted.add_metric(["alert_active"], max(len(findings) - cap, 0))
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
