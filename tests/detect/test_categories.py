"""Features whose values are labels."""

import numpy as np
import pytest

from streamapt import Monitor
from tests.detect.watching import alerts_of, near


def statuses(n, shares=(0.9, 0.08, 0.02), seed=0):
    return np.random.default_rng(seed).choice(["200", "404", "500"], n, p=shares).tolist()


def watching(labels):
    monitor = Monitor(categorical=["status"])
    return monitor, monitor.update_many(labels, names=["status"])


def test_the_rarer_a_category_the_more_surprising():
    monitor, batch = watching(statuses(2000))
    scores = [monitor.score({"status": label}) for label in ("200", "404", "500", "503")]
    assert scores == sorted(set(scores))
    assert not near(batch.alerts, 500, 2000)
    [alert] = monitor.update({"status": "503"}).alerts
    assert (alert.kind, alert.value, alert.expected) == ("point", "503", None)
    assert alert.message.startswith("status is '503', like none of its last ")


def test_surprise_follows_the_categories_frequencies():
    """A category's size is its chance to the power of minus a quarter."""
    labels = statuses(2000)
    monitor, _ = watching(labels)
    sizes = []
    for label in "200", "404":
        monitor.score({"status": label})
        sizes.append(monitor._state.readings["sudden"]["measures"]["size"][0, 0])
    assert 4 * np.log(sizes[1] / sizes[0]) == pytest.approx(
        np.log(labels.count("200") / labels.count("404")), abs=0.05
    )


def test_a_change_in_the_mix_names_the_categories():
    labels = statuses(1500) + statuses(500, (0.65, 0.08, 0.27), 1)
    [alert] = alerts_of(labels, kind="change", names=["status"], categorical=["status"])
    span = alert.ranges[0]
    assert (span.category, span.low) == ("500", None)
    assert span.share_before < 0.04 < 0.15 < span.share_after
    assert "'500' went from 2% to" in alert.message
    assert alert.since == pytest.approx(1500, abs=25)


def test_a_number_and_its_text_are_one_category():
    monitor, _ = watching(statuses(500))
    assert len({monitor.score({"status": x}) for x in ("404", 404, 404.0, np.int64(404))}) == 1
    for missing in None, np.nan:
        assert monitor.update({"status": missing}).score == 0
    assert monitor.n_skipped == 2


def test_memory_is_bounded_however_many_labels_arrive():
    monitor, sizes = Monitor(categorical=["id"]), []
    for lap in range(3):
        batch = monitor.update_many([f"{lap}-{k}" * 300 for k in range(5000)], names=["id"])
        sizes.append((monitor.nbytes, len(monitor.to_bytes())))
    assert sizes[2][0] == sizes[0][0]
    assert sizes[2][1] < 1.5 * sizes[0][1]
    assert len([alert for alert in batch.alerts if alert.kind == "point"]) <= 5


@pytest.mark.parametrize("n_labels", [1000, 10_000])
def test_more_labels_than_leaves_keep_the_budgets(n_labels):
    draws = (np.random.default_rng(seed).integers(n_labels, size=5000) for seed in range(3))
    assert sum(len(watching(labels.tolist())[1].alerts) for labels in draws) <= 1


def test_leaves_are_reused_once_old_labels_have_gone():
    monitor, _ = watching([f"old-{k}" for k in range(300)] + statuses(6000))
    assert monitor.score({"status": "new"}) > monitor.score({"status": "500"}) + 1


def test_labels_and_numbers_side_by_side():
    monitor, rng = Monitor(categorical=["region"]), np.random.default_rng(0)
    for _ in range(1500):
        monitor.update({"region": rng.choice(["east", "west"]), "latency": rng.normal(100, 5)})
    result = monitor.update({"region": "north", "latency": "oops"})
    assert result.alerts[0].features == ("region",)
    assert monitor.n_skipped == 1


def test_a_sudden_new_category_is_dated_exactly_and_blamed_alone():
    runs = []
    for seed in range(20):
        rows = np.random.default_rng(seed).normal(size=(1020, 3)).astype(object)
        rows[:, 0] = statuses(1000, seed=seed) + ["503"] * 20
        alerts = alerts_of(rows, after=1000, names=["status", "a", "b"], categorical=["status"])
        runs.append([(a.kind, a.since or a.index, a.features[0], a.value) for a in alerts])
        assert all(a.features == ("status",) for a in alerts if a.kind == "point")
    # A chance alert just before can take the place of either.
    assert runs.count([("point", 1000, "status", "503"), ("change", 1000, "status", "503")]) >= 16
