"""A distribution's heat map, and its usual shape beside the faulty one."""

from datetime import UTC

import numpy as np
import orjson
import pytest
from playwright.sync_api import expect

from streamapt.report import bands, content, heat, spool
from tests.cli.commands import alerts_of, invoke
from tests.report.recordings import MARKUP, START, range_alert, record_histograms

BOUNDS = [0.1, 0.5, 1, 2.5, np.inf]
USUAL, SLOW, FAST = [700, 250, 50, 0, 0], [665, 238, 47, 50, 0], [950, 50, 0, 0, 0]
DAY = 1440


def intervals(*stretches):
    return [(BOUNDS, counts) for counts, n in stretches for _ in range(n)]


def described(recording):
    return content.describe_keys(recording, 500, UTC)[0]


def shares_of(chart):
    """[column, band], as the page decodes them."""
    levels = np.array(chart["levels"]).T
    return np.where(levels > 0, 10 ** (levels / 100 - 6), 0)


def minutes_of(chart):
    return (chart["edges"] / 1000 - START) / 60


def test_each_interval_is_a_column_and_a_gap_is_blank(monkeypatch, recorded):
    monkeypatch.setattr(spool, "_POINTS_IN_MEMORY", 17)
    monkeypatch.setattr(heat, "_ROWS_AT_ONCE", 7)
    counts = np.random.default_rng(0).poisson([900, 90, 9, 1, 1], (40, 5))
    counts[5] = 0
    minutes = [*range(20), *range(100, 120)]
    record_histograms(recorded, [(BOUNDS, row) for row in counts], minutes=minutes)
    [chart] = described(recorded)["features"]
    columns = np.searchsorted(minutes_of(chart), minutes) - 1
    totals = counts.sum(axis=1, keepdims=True)
    assert (chart["bounds"].tolist(), chart["isPooled"]) == (BOUNDS[:-1], False)
    np.testing.assert_allclose(shares_of(chart)[columns], counts / totals.clip(1), rtol=0.012)
    assert chart["requests"][columns].tolist() == totals.ravel().tolist()
    assert np.diff(minutes_of(chart))[columns].max() <= 4
    assert not np.delete(shares_of(chart), columns, axis=0).any()


def test_an_interval_whose_requests_are_unknown_is_not_one_without_any(recorded):
    record_histograms(recorded, [((), ()), *intervals((USUAL, 1), ([0] * 5, 1))])
    np.testing.assert_equal(described(recorded)["features"][0]["requests"], [np.nan, 1000, 0])


def test_a_long_scan_is_pooled_except_next_to_an_alert(monkeypatch, recorded):
    monkeypatch.setattr(heat, "_MOST_COLUMNS", 100)
    rows = intervals((USUAL, 3000), (SLOW, 1), (USUAL, 2000))
    record_histograms(recorded, rows, [range_alert(3000, 1, 2.5, 0.05)])
    key = described(recorded)
    [chart], [alert] = key["features"], key["alerts"]
    [column] = np.flatnonzero(shares_of(chart)[:, 3])
    assert chart["isPooled"] and len(chart["requests"]) <= 102
    assert minutes_of(chart)[[0, column, column + 1, -1]].tolist() == [-0.5, 2999.5, 3000.5, 5000.5]
    assert shares_of(chart)[column, 3] == pytest.approx(0.05, rel=0.012)
    assert set(chart["requests"]) == {1000}
    assert alert["marked"] == [3, 4]


def test_many_keys_with_many_buckets_and_alerts_stay_within_the_page_s_budget(
    monkeypatch, recorded
):
    monkeypatch.setattr(content, "_POINTS_PER_PAGE", 2000)
    monkeypatch.setattr(content, "MAX_COMPARISONS", 3)
    rows = [(np.arange(1024.0), np.ones(1024))] * 200
    alerts = [range_alert(row, 5, 6, 0.1) for row in range(20, 200, 6)]
    for key in "abcd":
        record_histograms(recorded, rows, alerts, key=key)
    keys = content.describe_keys(recorded, 500, UTC)
    charts = [key["features"][0] for key in keys]
    assert all(len(chart["levels"]) <= bands.MAX_BANDS for chart in charts)
    assert len(orjson.dumps(charts, option=orjson.OPT_SERIALIZE_NUMPY)) < 70_000
    assert sum(bool(alert["comparison"]) for key in keys for alert in key["alerts"]) == 3


@pytest.mark.parametrize(
    ("bounds", "counts", "drawn", "shares"),
    [
        ([1, 4, np.inf], [2, 8, 0], [1, 2, 4], [0.2, 0.4, 0.4, 0]),
        ([1, 1.5, 2, 4], [2, 3, 1, 4], [1, 2, 4], [0.2, 0.4, 0.4, 0]),
        ([1, 2, 4, 8, np.inf], [0, 0, 0, 9, 1], [1, 2, 4, 8], [0, 0, 0, 0.9, 0.1]),
        ([-1e308, 1e308], [1, 4], [-1e308, 1, 2, 4, 1e308], [0.2] * 5 + [0]),
    ],
)
def test_other_buckets_are_drawn_in_the_commonest(recorded, bounds, counts, drawn, shares):
    record_histograms(recorded, [(bounds, counts), *[([1, 2, 4, np.inf], [1, 1, 1, 0])] * 2])
    [chart] = described(recorded)["features"]
    assert chart["bounds"].tolist() == drawn
    np.testing.assert_allclose(shares_of(chart)[0], shares, rtol=0.012)


def test_buckets_that_never_had_a_request_take_little_room(recorded):
    counts = np.zeros(1000)
    counts[[300, 700]] = 1
    record_histograms(recorded, [(np.arange(1000.0), counts)])
    [chart] = described(recorded)["features"]
    assert chart["bounds"].tolist() == [*range(299, 305), *range(695, 701)]


def compared(recording):
    comparison = described(recording)["alerts"][-1]["comparison"]
    return comparison and [(1000 * shares).round().tolist() for shares in comparison["shares"]]


def test_usual_is_the_same_time_of_day_and_the_fault_is_not_watered_down(recorded):
    yesterday = (USUAL, 100), (SLOW, 20), (USUAL, 80), (FAST, DAY - 200)
    rows = intervals(*yesterday, (USUAL, 97), (SLOW, 6), (USUAL, 30))
    episodes = [(100, 125, "recovered"), (DAY + 100, DAY + 113, "recovered")]
    record_histograms(recorded, rows, [range_alert(DAY + 100, 1, 2.5, 0.05)], episodes)
    assert compared(recorded) == [USUAL, SLOW]
    assert described(recorded)["alerts"][0]["comparison"]["n"][1] == 6000


def test_what_was_accepted_is_usual(recorded):
    rows = intervals((FAST, 70), (USUAL, 40), (SLOW, 5))
    record_histograms(recorded, rows, [range_alert(110, 1, 2.5, 0.05)], [(70, 90, "accepted")])
    assert compared(recorded) == [USUAL, SLOW]


def test_a_scan_that_starts_in_a_fault_has_nothing_to_compare(recorded):
    record_histograms(recorded, intervals((SLOW, 5)), [range_alert(0, 1, 2.5, 0.05)])
    assert compared(recorded) is None


def test_a_scan_of_totals_draws_each_interval_s_requests(open_report, tmp_path):
    totals = np.cumsum([USUAL] * 100 + [SLOW] * 5, axis=0).cumsum(axis=1)
    text = "# TYPE wait_seconds histogram\n" + "".join(
        f'wait_seconds_bucket{{le="{bound}"}} {total} {1000 * (START + 60 * minute)}\n'
        for minute, row in enumerate(totals)
        for bound, total in zip([*BOUNDS[:-1], "+Inf"], row, strict=True)
    )
    path = tmp_path / "report.html"
    [alert] = alerts_of(invoke("scan", "-", "--histograms", "--report", path, stdin=text))
    page = open_report(path)
    expect(page.locator("#series .annotation").first).to_have_text("wait_seconds (s)")
    expect(page.locator("#comparisons figcaption p")).to_have_text(alert["message"])
    expect(page.locator("#comparisons .legendtext").last).to_contain_text("5K requests")
    cells, requests = page.eval_on_selector("#series", "chart => chart.data.slice(0, 2)")
    assert cells["customdata"][3] == pytest.approx([0] * 100 + [0.05] * 5, rel=0.012)
    assert requests["y"] == [None] + [1000] * 104


def test_the_page_marks_the_range_and_the_episode_and_keeps_text_as_text(recorded, show):
    rows = intervals((USUAL, 300), (SLOW, 30), (USUAL, 300))
    for key, severity in (MARKUP, 9.0), ("other", 2.0):
        alerts = [range_alert(300, 1, np.inf, 0.05, feature=MARKUP, severity=severity)]
        record_histograms(recorded, rows, alerts, [(300, 339, "recovered")], key, MARKUP)
    record_histograms(recorded, intervals(([0] * 5, 3)), key="no requests")
    record_histograms(recorded, [([5], [1])], key="one interval")
    page = show()

    expect(page.locator("#series .hm image")).to_be_visible()
    expect(page.locator("#series .ytick text")).to_have_text(["0.1", "0.5", "1", "2.5"])
    span, box = page.eval_on_selector("#series", "chart => chart.layout.shapes")
    assert (span["x0"][11:19], span["x1"][11:19]) == ("05:00:00", "05:39:00")
    assert (box["x0"][11:19], box["x1"][11:19]) == ("04:59:30", "05:39:30")
    assert (box["y0"], box["y1"]) == (3, 5)
    page.locator("#series").scroll_into_view_if_needed()
    drawn = page.locator("#series .shapelayer path").last.bounding_box()
    page.mouse.move(drawn["x"] + drawn["width"] / 2, drawn["y"] + 0.75 * drawn["height"])
    expect(page.locator("#series .hovertext")).to_contain_text("1 to 2.5: 5% of requests")

    chart = page.locator("#comparisons .chart")
    expect(chart.locator(".legendtext")).to_have_text(
        ["usual (48K requests)", "in the fault (30K requests)"]
    )
    assert chart.evaluate("c => c.data.map(t => t.hovertext[3])") == [
        "1 to 2.5: 0%",
        "1 to 2.5: 5%",
    ]
    assert chart.evaluate("c => c.layout.shapes.map(s => [s.x0, s.x1])") == [[3, 5]]
    expect(page.locator("#members polyline")).to_have_count(2)

    expect(page.locator("#series .annotation").first).to_have_text(MARKUP)
    expect(chart.locator(".g-xtitle")).to_contain_text("</script><img")
    expect(page.locator("img, b, a[href=x], svg a")).to_have_count(0)
    for name in "no requests", "one interval":
        page.locator("#key-list .name", has_text=name).click()
        expect(page.locator("#series-title")).to_have_text(name)
    expect(page.locator("#series .ytick text")).to_have_text(["5"])
