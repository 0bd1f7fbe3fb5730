"""The river components, inside river's own pipelines, filters, checks and learners."""

import pickle

import numpy as np
import pytest
from river import anomaly, checks, datasets, drift, forest, metrics, preprocessing, tree
from river.datasets import synth

from benchmarks import streams
from streamapt import AnomalyDetector, DriftDetector, Monitor
from tests.detect.watching import noise


@pytest.fixture(scope="module")
def shuttle():
    return list(datasets.Shuttle().take(10_000))


@pytest.mark.parametrize(
    "check", list(checks.yield_checks(AnomalyDetector())), ids=lambda check: check.__name__
)
def test_rivers_estimator_checks(check, shuttle):
    """As river runs them, with its bundled Shuttle data in place of a download."""
    if "dataset" not in getattr(check, "keywords", {}):
        check(AnomalyDetector())
    else:
        length = 10_000 if "memory" in check.__name__ else 1000
        check(AnomalyDetector(), dataset=[(dict(x), y) for x, y in shuttle[:length]])


@pytest.mark.parametrize("scaler", [None, preprocessing.StandardScaler, preprocessing.MinMaxScaler])
def test_it_rates_well_under_rivers_fixed_thresholds(scaler, shuttle):
    model, auc = scaler() | AnomalyDetector() if scaler else AnomalyDetector(), metrics.ROCAUC()
    for x, y in shuttle[:4000]:
        auc.update(y, model.score_one(x))
        model.learn_one(x)
    assert auc.get() > 0.9


@pytest.mark.parametrize(
    "wrap",
    [
        lambda model: anomaly.QuantileFilter(model, q=0.995),
        lambda model: anomaly.ThresholdFilter(model, threshold=0.8),
    ],
    ids=["quantile", "threshold"],
)
def test_inside_a_filter(wrap):
    values = np.random.default_rng(0).normal(size=3000)
    values[2500] = 12
    model, flagged = wrap(AnomalyDetector()), []
    for value in values:
        flagged.append(model.classify(model.score_one({"x": value})))
        model.learn_one({"x": value})
    assert flagged[2500]
    assert np.mean(flagged[1000:]) < 0.02


def test_time_comes_from_a_named_key_and_scores_rank_as_the_monitors():
    values, times = streams.stationary("daily cycle", 1500, 0)
    detector, scores = AnomalyDetector(time="at"), []
    for value, time in zip(values, times, strict=True):
        x = {"value": value, "at": time}
        scores.append(detector.score_one(x))
        detector.learn_one(x)
        assert x["at"] == time
    wanted = Monitor().update_many(values, times).score
    assert np.array_equal(np.argsort(scores, kind="stable"), np.argsort(wanted, kind="stable"))
    assert min(scores) >= 0 and max(scores) < 1


def test_a_row_is_read_alike_whatever_it_lacks_or_adds():
    odd = [{"a": 1.0}, {"a": 1.0, "c": 2.0}, {"a": np.inf, "b": 1.0, "at": 9.0}, {"at": 5}]
    rows = [{"a": a, "b": b, "at": 60.0 * k} for k, (a, b) in enumerate(noise((300, 2)).tolist())]
    detector, monitor = AnomalyDetector(time="at"), Monitor()
    for x in rows[:200] + odd + rows[200:]:
        detector.score_one(x)
        detector.learn_one(x)
        monitor.update({k: np.float64(v) for k, v in x.items() if k != "at"}, x.get("at"))
    assert detector._monitor.to_bytes() == monitor.to_bytes()


def test_each_outage_in_waterflow_is_a_point_alert():
    monitor = Monitor()
    alerts = [a for x, flow in datasets.WaterFlow() for a in monitor.update(flow, x["Time"]).alerts]
    outages = [a.index for a in alerts if a.kind == "point" and a.direction == "down"]
    assert outages == pytest.approx([94, 212, 873], abs=2)


def test_a_pickle_continues_and_a_clone_starts_afresh():
    detector = AnomalyDetector(window=512, categorical=["status"])
    for value in np.random.default_rng(0).normal(size=300):
        detector.learn_one({"x": value, "status": "ok"})
    before, odd = pickle.dumps(detector), {"x": 0.0, "status": "down"}
    assert pickle.loads(before).score_one(odd) == detector.score_one(odd) > 0.6
    assert pickle.dumps(detector) == before
    assert (detector.clone().window, detector.clone().score_one(odd)) == (512, 0)


def drifts(values, detector=None):
    detector, found = detector or DriftDetector(), []
    for index, value in enumerate(values):
        detector.update(value)
        assert not (detector.drift_detected and detector.warning_detected)
        if detector.drift_detected:
            found.append(index)
    return found


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, level: rng.normal(2 * level).tolist(),
        lambda rng, level: rng.poisson(2 + 3 * level).tolist(),
        lambda rng, level: (rng.random(len(level)) < 0.1 + 0.4 * level).tolist(),
    ],
    ids=["floats", "counts", "booleans"],
)
def test_drift_is_found_once(draw):
    [index] = drifts(draw(np.random.default_rng(0), np.repeat([0, 1], 1000)))
    assert 1000 <= index < 1100


def test_drift_ignores_units_and_junk():
    values = streams.changed("spread × 2", 0)
    [index] = drifts(values)
    assert drifts(values * 1e-9) == drifts(values + 1e9) == [index]
    assert drifts([np.nan, None, np.inf, "text", *values]) == [index + 4]


def test_a_constant_never_drifts():
    assert not drifts([0] * 100_000)


def test_a_warning_comes_first_and_a_pickle_continues():
    values, detector = streams.changed("mean +0.5", 0), DriftDetector()
    [index] = drifts(values)
    drifts(values[:index], detector)
    assert detector.warning_detected
    assert drifts(values[index:], pickle.loads(pickle.dumps(detector))) == [0]
    assert not drifts(values[index:], detector.clone())


class Never(DriftDetector):
    def update(self, x):
        pass


@pytest.mark.parametrize(
    "build",
    [
        lambda d: drift.DriftRetrainingClassifier(tree.HoeffdingTreeClassifier(), d()),
        lambda d: forest.ARFClassifier(3, drift_detector=d(), warning_detector=d(500), seed=1),
        lambda d: tree.HoeffdingAdaptiveTreeClassifier(drift_detector=d(), seed=1),
    ],
    ids=["retraining", "forest", "adaptive tree"],
)
def test_learners_recover_from_a_flipped_concept(build):
    def accuracy_after_flip(model):
        hits = []
        for k, (x, y) in enumerate(synth.SEA(seed=1).take(3600)):
            y = y != (k >= 3000)
            hits.append(model.predict_one(x) == y)
            model.learn_one(x, y)
        return np.mean(hits[3100:3600])

    accuracy = accuracy_after_flip(build(DriftDetector))
    assert accuracy > 0.8
    assert accuracy > accuracy_after_flip(build(Never))


def test_the_memory_measure_is_the_detectors_own():
    detector = AnomalyDetector()
    assert detector._raw_memory_usage < 20_000
    detector.learn_one({"x": 1.0})
    # river counts the data of an array twice.
    assert 1 < detector._raw_memory_usage / detector._monitor.nbytes < 2.2
