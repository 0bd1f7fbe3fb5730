"""Histograms in the keyed engine: totals, buckets that change, settings and recovery."""

import json
import math

import numpy as np
import pytest

from streamapt import DistributionMonitor, SnapshotError
from streamapt.records import Record, RecordError
from streamapt.records.formats import histograms
from streamapt.records.record import Histogram
from streamapt.service.histograms.intervals import Intervals
from streamapt.service.histograms.monitor import HistogramMonitor
from streamapt.service.keys.backlog import Backlog
from streamapt.service.keys.ends import events_of
from streamapt.service.keys.monitors import KeyedMonitors
from streamapt.service.keys.overrides import Override
from streamapt.service.keys.snapshots import Checkpointer
from streamapt.service.ledger import findings
from streamapt.service.local.service import LocalService
from tests.cli.commands import invoke

BOUNDS = (0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5)
FAULT = 150


def latencies(minutes=160, fault=range(FAULT, 160)):
    """A twentieth of the requests take 1.8 s during the fault."""
    rng = np.random.default_rng(0)
    found = rng.lognormal(-3, 0.5, (minutes, 1000))
    found[fault, :50] = 1.8
    return found


def explicit(values, bounds=BOUNDS):
    counts = np.bincount(np.searchsorted(bounds, np.ravel(values)), minlength=len(bounds) + 1)
    return histograms.explicit(bounds, counts.tolist())._replace(unit="s")


def exponential(values, scale):
    values = np.ravel(values)
    sides = (side[side > 0] for side in (values, -values))
    indices = (np.ceil(np.log2(side) * 2.0**scale).astype(int) for side in sides)
    positive, negative = (np.transpose(np.unique_counts(side)).tolist() for side in indices)
    return histograms.exponential(scale, positive, negative, np.sum(values == 0), 0.0)


def total(histogram):
    return histogram._replace(is_cumulative=True)


def records(each_minute, key="web"):
    return [Record(key, 60.0 * n, {"latency": each}) for n, each in enumerate(each_minute)]


def alerts(each_minute, monitors=None, key="web"):
    monitors = KeyedMonitors() if monitors is None else monitors
    return [a for record in records(each_minute, key) for a in monitors.update(record).alerts]


def test_a_key_is_judged_as_the_library_would_and_its_alert_names_the_series():
    given, monitors, plain = (
        list(map(explicit, latencies())),
        KeyedMonitors(),
        DistributionMonitor(),
    )
    for record, histogram in zip(records(given), given, strict=True):
        expected = plain.update_counts(histogram.bounds, histogram.counts, record.time)
        assert monitors.update(record).score == expected.score
    (alert,) = alerts(given)
    line = json.loads(monitors.encode("web", alert))
    assert line["message"] == "latency from 1 to 2.5 s went from 0% to 5% of requests"
    assert (line["index"], line["features"]) == (FAULT, ["latency"])
    assert [(each["feature"], each["low"], each["high"]) for each in line["ranges"]] == [
        ("latency", 1, 2.5)
    ]
    ((finding, _),) = findings.current("web", monitors.tracked["web"], math.inf)
    assert finding.summary.startswith(f"web: {alert.message}, since ")
    assert tuple(finding.labels().values()) == ("point", "", "latency", "up")


def test_totals_become_intervals_and_a_reset_costs_one():
    values, intervals = latencies(8, []), Intervals()
    totals = [total(explicit(values[n // 4 * 4 : n + 1])) for n in range(8)]
    totals[6:] = [each._replace(start=1.0) for each in totals[6:]]
    taken = [intervals.take(each).counts for each in totals]
    assert taken == [() if n in (0, 4, 6) else explicit(values[n]).counts for n in range(8)]


@pytest.mark.parametrize("after", [BOUNDS[1:], (*BOUNDS, 5.0), (0.03, 0.07, 0.3, 1.5, 3.0)])
def test_a_deploy_that_changes_the_bounds_is_no_alert_and_hides_no_fault(after):
    values = latencies()
    totals = [total(explicit(values[: n + 1])) for n in range(100)]
    totals += [total(explicit(values[100 : n + 1], after)) for n in range(100, 160)]
    (alert,) = alerts(totals)
    assert alert.index == FAULT
    assert alert.ranges[0].low < 1.8 <= alert.ranges[0].high


@pytest.mark.parametrize(
    ("scales", "is_cumulative", "sign"),
    [
        ((8, 5, 4), False, -1),
        ((3, 1, 1), True, -1),
        ((4, 4, 0), True, 1),
        ((4, 4, 0), False, 1),
        ((0, 5, 5), False, 1),
    ],
)
def test_an_exponential_histogram_may_change_its_scale(scales, is_cumulative, sign):
    values, given = sign * latencies(), []
    values[:, -10:] = 0
    for n in range(160):
        scale = scales[(n >= 100) + (n >= FAULT)]
        histogram = exponential(values[: n + 1] if is_cumulative else values[n], scale)
        given.append(histogram._replace(is_cumulative=is_cumulative))
    (alert,) = alerts(given)
    assert alert.index == FAULT
    (span,) = alert.ranges
    assert span.low < sign * 1.8 <= span.high
    assert span.share_after == pytest.approx(0.05, abs=0.002)


@pytest.mark.parametrize("coarse", [range(50, 51), range(50, 130), range(50)])
def test_a_scale_that_gets_finer_is_taken_up(coarse):
    values = latencies(230, [])
    values[220:, :100] = 0.06  # within the commonest octave
    given = [exponential(each, -1 if n in coarse else 3) for n, each in enumerate(values)]
    (alert,) = alerts(given)
    (span,) = alert.ranges
    assert alert.index == 220
    assert 0.05 < span.low < 0.06 < span.high < 0.07


def test_a_grid_waits_for_enough_requests_and_loses_none():
    intervals, values = Intervals(), latencies(3, [])
    assert intervals.take(exponential([30.0], 20)).bounds == ()
    for each in values:
        taken = intervals.take(exponential(each, 6))
        assert 32 < len(taken.bounds) <= 64
        assert taken.counts == explicit(each, taken.bounds[:-1]).counts
        assert max(taken.counts) < 150


def test_sparse_buckets_that_are_not_exponential_keep_their_bounds():
    def without_empty_buckets(values):
        bounds, counts = explicit(values)[:2]
        return histograms.sparse(zip((-math.inf, *bounds), bounds, counts, strict=False))

    (alert,) = alerts(map(without_empty_buckets, latencies()))
    assert alert.index == FAULT
    assert alert.ranges[0].low in (0.25, 0.5)


def test_settings_apply_by_key_and_by_feature_and_those_for_numbers_are_passed_over():
    common = {"counters": ["n"], "categorical": ["code"], "min_change": 50.0}
    overrides = [
        Override({"direction": {"latency": "down"}}, {}, "down"),
        Override({"min_change": {"latency": "10%"}}, {}, "large"),
    ]
    monitors, given = KeyedMonitors(common, overrides=overrides), list(map(explicit, latencies()))
    assert [len(alerts(given, monitors, key)) for key in ("web", "down", "large")] == [1, 0, 0]


def test_an_end_and_a_silence_name_the_series():
    monitors, events = KeyedMonitors(silence=300, writes_ends=True), []
    given = records(map(explicit, latencies(220)))
    for record in [*given, given[-1]._replace(time=60.0 * 240)]:
        result = monitors.update(record)
        events += [*events_of(result), *(alert for _, alert in monitors.silenced)]
    _, end, silence = (json.loads(monitors.encode("web", each))["message"] for each in events)
    assert end.startswith("latency has recovered after")
    assert silence.startswith("latency has been silent for 5m")


def test_what_does_not_fit_a_key_is_refused_and_changes_nothing():
    monitors, histogram = KeyedMonitors(), explicit([0.1])
    monitors.update(Record("h", 0.0, {"x": None}))
    monitors.update(Record("h", 0.0, {"x": total(histogram)}))
    monitors.update(Record("n", 0.0, {"x": 1.0}))
    before = [each.monitor.to_bytes() for each in monitors.tracked.values()]
    for key, values, complaint in [
        ("h", {"x": 1.0}, "has had a histogram"),
        ("h", {"y": histogram}, "has had a histogram"),
        ("n", {"x": histogram}, "has had numbers"),
        ("h", {"x": Histogram((1.0, math.inf), (1e13, 0.0))}, r"in 'x', counts\[0\]"),
    ]:
        with pytest.raises(RecordError, match=complaint):
            monitors.update(Record(key, 60.0, values))
    assert [each.monitor.to_bytes() for each in monitors.tracked.values()] == before


@pytest.mark.parametrize("snapshot_at", [0, 2, 100])
def test_a_replay_restores_totals_and_grids_exactly(snapshot_at):
    values = latencies()[:, 900:]
    log = records(total(exponential(values[: n + 1], 4 - n // 50)) for n in range(160))
    log[120] = Record("web", 7200.0, {"other": 1.0})
    checkpointer = Checkpointer(KeyedMonitors())
    for position, record in enumerate(log):
        if position == snapshot_at:
            checkpointer.take_snapshots(position, max_age=0)
        list(Backlog(checkpointer, print).update(position, [record]))
    restored = Checkpointer(KeyedMonitors())
    for name, entry in checkpointer.take_writes().items():
        restored.load(name, entry)
    for position, record in enumerate(log):
        Backlog(restored, print).replay(position, [record])
    first, second = (each.monitors.tracked["web"].monitor for each in (checkpointer, restored))
    assert (first.n_seen, first.to_bytes()) == (159, second.to_bytes())


@pytest.mark.parametrize("damage", [slice(6), slice(20), slice(-1)])
def test_a_cut_snapshot_is_refused(damage):
    with pytest.raises(SnapshotError):
        HistogramMonitor.from_bytes(HistogramMonitor("latency", {}).to_bytes()[damage])


def test_state_shows_a_distribution_from_the_journal(tmp_path):
    with LocalService(KeyedMonitors(), tmp_path / "state") as service:
        for record in records(map(explicit, latencies()[: FAULT + 1])):
            service.update(record)
        shown = invoke("state", "show", tmp_path / "state").stdout
        assert "episode  web" in invoke("state", "list", tmp_path / "state").stdout
    assert "latency, a distribution" in shown
    assert "latency from 1 to 2.5 s went from 0% to 5% of requests" in shown


def test_a_distribution_that_changes_in_a_planned_window_is_accepted():
    def pages(accepts):
        window = {"maintenance": [(60.0 * (FAULT - 5), 60.0 * (FAULT + 5))]}
        monitors = KeyedMonitors(overrides=[Override(window, {}, accepts=accepts)])
        given = records(map(explicit, latencies(FAULT + 100, range(FAULT, FAULT + 100))))
        return [alert.index for record in given for alert in monitors.update(record).alerts]

    assert (pages(accepts=False)[:1], pages(accepts=True)) == ([FAULT + 5], [])
