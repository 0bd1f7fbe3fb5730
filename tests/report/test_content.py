from contextlib import closing
from datetime import UTC
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from scipy import stats

from streamapt.report import content, outline, recording, spool
from streamapt.report.densities import compared_densities, fitted_density
from tests.report.recordings import START, alert, record


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def curve(fit, relative):
    """The x and y of a curve as the page draws it."""
    x = fit["low"] + fit["width"] * (np.arange(len(relative)) + 0.5) / len(relative)
    return x, relative / fit["width"]


def test_the_spool_gives_back_any_range_of_any_series(monkeypatch, rng):
    monkeypatch.setattr(spool, "_POINTS_IN_MEMORY", 17)
    owners = rng.integers(3, size=500)
    series = [spool.Series() for _ in range(3)]
    with closing(spool.Spool()) as file:
        for row, owner in enumerate(owners):
            file.append(series[owner], (row, 0, -row, 0, 0))
        for start, stop in rng.integers(-20, 520, size=(50, 2)):
            wanted = [-row for row in np.flatnonzero(owners == 1) if start <= row < stop]
            assert file.read(series[1], start, stop)["value"].tolist() == wanted


def test_thinning_keeps_every_spike_and_the_rows_around_an_alert(monkeypatch, recorded, rng):
    monkeypatch.setattr(content, "_POINTS_PER_SERIES", 1000)
    monkeypatch.setattr(outline, "_ROWS_AT_ONCE", 3000)
    values = rng.normal(size=20_000)
    spikes = np.arange(500, 20_000, 997)
    values[spikes] = 50 * (-1) ** np.arange(len(spikes))
    record(recorded, {"value": values}, [alert("point", 7000)], timed=False)
    (key,) = content.describe_keys(recorded, 500, UTC)
    drawn = key["features"][0]
    assert key["isThinned"]
    assert len(drawn["x"]) <= 1000
    assert {0, 19_999, *spikes, *range(6950, 7050)} <= set(drawn["x"])
    np.testing.assert_allclose(drawn["value"], values[drawn["x"]], atol=1e-3)


def test_a_comparison_splits_at_the_estimated_start_even_after_a_resume(recorded, rng):
    values = np.concatenate([rng.normal(10, 1, 600), rng.normal(20, 1, 100)])
    change = alert("change", 5649, since=5600, low=15)
    record(recorded, {"value": values}, [change], first_index=5000)
    (described,) = content.describe_keys(recorded, 500, UTC)[0]["alerts"]
    fit = described["comparison"]
    means = [np.average(x, weights=y) for x, y in (curve(fit, d) for d in fit["densities"])]
    assert fit["n"] == [500, 50]
    assert means == pytest.approx([10, 20], abs=0.5)
    assert described["sinceX"] == 1000 * (START + 60 * 600)


def test_a_change_is_compared_with_the_rows_since_its_features_last_change(recorded, rng):
    codes = ["200"] * 600 + ["503"] * 100 + ["200"] * 20
    changes = [
        alert("change", 605, "code", since=600),
        alert("change", 660, "value", since=650),
        alert("change", 709, "code", since=700),
    ]
    record(recorded, {"code": codes, "value": rng.normal(size=720)}, changes)
    fits = [each["comparison"] for each in content.describe_keys(recorded, 500, UTC)[0]["alerts"]]
    assert [fit["n"] for fit in fits] == [[500, 6], [500, 11], [100, 10]]
    assert [list(shares) for shares in fits[2]["shares"]] == [[0, 1], [1, 0]]


def test_times_are_placed_on_the_wall_clock(recorded):
    record(recorded, {"value": [1, 2]})
    (key,) = content.describe_keys(recorded, 500, ZoneInfo("Asia/Kolkata"))
    assert key["scores"]["x"][0] == 1000 * (START + 5.5 * 3600)


def test_keys_are_ranked_and_what_does_not_fit_keeps_its_alerts(monkeypatch, recorded):
    monkeypatch.setattr(content, "MAX_CHARTS", 2)
    for key, score in {"quiet": None, "low": 6, "high": 30, "middle": 12}.items():
        record(recorded, {"value": range(9)}, [alert("point", 5, score=score)] * bool(score), key)
    keys = content.describe_keys(recorded, 500, UTC)
    assert [(key["key"], "features" in key, len(key["alerts"])) for key in keys] == [
        ("high", True, 1),
        ("middle", True, 1),
        ("low", False, 1),
        ("quiet", False, 0),
    ]


def test_of_too_many_alerts_the_gravest_are_kept_and_all_are_counted(monkeypatch, recorded):
    monkeypatch.setattr(recording, "MAX_ALERTS", 3)
    alerts = [alert("change", 0, score=0, severity=2)]
    alerts += [alert("point", i, score=i % 10) for i in range(1, 20)]
    record(recorded, {"value": range(20)}, alerts)
    (key,) = content.describe_keys(recorded, 500, UTC)
    assert [each["index"] for each in key["alerts"]] == [0, 9, 19]
    assert key["counts"] == {"change": 1, "point": 19}


@pytest.mark.parametrize(("shift", "scale"), [(0, 1), (1e9, 1), (0, 1e-9)])
def test_the_fitted_density_is_in_the_data_s_units(shift, scale, rng):
    truth = stats.norm(shift, scale)
    fit = fitted_density(np.append(truth.rvs(2000, rng), 1e308))
    x, density = curve(fit, fit["density"])
    low, high = (curve(fit, edge)[1] for edge in fit["band"])
    assert fit["outside"] == 1
    assert np.abs(density - truth.pdf(x)).mean() * fit["width"] < 0.15
    assert np.mean((low <= truth.pdf(x)) & (truth.pdf(x) <= high)) > 0.7


def test_the_map_is_least_shrunk_where_the_structure_is(rng):
    fit = fitted_density(np.append(rng.uniform(0, 10, 1800), rng.normal(7, 0.02, 200)))
    x, shrunk = curve(fit, fit["shrinkage"][5])
    assert x[np.nanargmin(shrunk)] == pytest.approx(7, abs=0.4)


@pytest.mark.parametrize(
    "values",
    [[0] * 9, [-3.5] * 9, [0, 1] * 9, [0] * 999 + [1e308], [1e308, -1e308] * 5, [5e-324] * 9],
)
def test_awkward_values_still_give_a_density(values):
    values = np.array(values, float)
    fit, comparison = fitted_density(values), compared_densities(values, values[:1], [])
    for frame in (fit, comparison):
        assert np.isfinite([frame["low"], frame["width"], 1 / frame["width"]]).all()
    assert np.mean(fit["density"]) == pytest.approx(1, abs=0.01)
    assert 0.5 < np.mean(comparison["densities"][0]) <= 1.001
