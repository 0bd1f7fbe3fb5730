"""The report in a real browser. `open_report` fails a test on any console error or request."""

from datetime import UTC, datetime

import numpy as np
from playwright.sync_api import expect

from streamapt.detect.results import Episode
from streamapt.records import Record
from tests.cli.commands import alerts_of, as_csv, invoke, spiky
from tests.report.recordings import CALM, MARKUP, START, alert, record


def trace_names(page, selector):
    return page.eval_on_selector(selector, "chart => chart.data.map(t => t.name ?? t.type)")


def test_a_scan_s_report_has_its_charts_and_alerts(open_report, tmp_path):
    path = tmp_path / "report.html"
    table = as_csv(spiky(600, 300, 500))
    written = alerts_of(invoke("scan", "-", "--resolved", "--report", path, stdin=table))
    alerts, ends = written[::2], written[1::2]
    page = open_report(path)
    expect(page.locator("#alerts tbody td:last-child")).to_have_text(
        [
            f"{alert['message']} recovered at {datetime.fromtimestamp(end['time'], UTC):%F %T}"
            for alert, end in zip(alerts, ends, strict=True)
        ]
    )
    expect(page.locator("#series .scatterlayer .point")).to_have_count(len(alerts) + len(ends))
    assert len(alerts) >= 2
    assert {"value", "expected range", "point alert"} <= set(trace_names(page, "#series"))
    assert {"density", "95% credible band", "heatmap"} <= set(trace_names(page, "#density"))
    expect(page.locator("#density .hm image")).to_be_visible()


def test_zooming_by_dragging_and_by_choosing_an_alert(recorded, show):
    record(recorded, {"value": spiky(2000, 1500)}, [alert("point", 600)])
    page = show()

    def view():
        return page.eval_on_selector("#series", "c => [c.layout.xaxis.range, c.layout.yaxis.range]")

    whole = view()
    expect(page.locator("#alerts tbody .time")).to_have_text("2023-11-15 10:00:00")
    page.click("#alerts tbody tr")
    page.wait_for_function("() => document.getElementById('series').layout.yaxis.range[1] < 100")
    assert "2023-11-15 08" < view()[0][0] < "2023-11-15 10" < view()[0][1] < "2023-11-15 12"

    page.locator("#series").hover()
    page.click("#series [data-title='Reset axes']")
    page.wait_for_function("() => document.getElementById('series').layout.yaxis.range[1] > 5000")
    assert view()[0][0] <= "2023-11-15 00:00" < whole[0][1]

    box = page.locator("#series .nsewdrag").first.bounding_box()
    page.mouse.move(box["x"] + 100, box["y"] + 100)
    page.mouse.down()
    page.mouse.move(box["x"] + 300, box["y"] + 100, steps=3)
    page.mouse.up()
    page.wait_for_function("() => document.getElementById('series').layout.yaxis.range[1] < 100")


def test_each_change_and_shape_alert_has_its_before_and_after(recorded, show):
    rng = np.random.default_rng(0)
    columns = {"value": rng.normal(size=900), "code": ["ok"] * 850 + ["bad"] * 50}
    alerts = [alert("shape", i, since=i - 30, low=-1, high=0.5) for i in range(100, 800, 20)]
    record(recorded, columns, [*alerts, alert("change", 880, "code", since=850)])
    page = show()
    charts = page.locator("#comparisons .chart")
    expect(charts).to_have_count(36)
    expect(charts.first.locator(".legend")).to_be_visible()
    assert trace_names(page, "#comparisons .chart")[:2] == ["before (70 rows)", "after (31 rows)"]
    assert charts.first.evaluate("c => c.layout.shapes.map(s => [s.x0, s.x1])") == [[-1, 0.5]]
    charts.last.scroll_into_view_if_needed()
    expect(charts.last.locator(".xtick")).to_have_text(["ok", "bad"])
    assert charts.last.evaluate("c => c.data.map(t => t.y)") == [[1, 0], [0, 1]]


def test_keys_are_listed_most_anomalous_first_and_can_be_filtered(recorded, show):
    record(recorded, {"value": [7]}, key="one row")
    record(recorded, {"value": [np.nan] * 3}, key="no values", timed=False)
    record(recorded, {"value": [1e308, -1e308, 0] * 3}, key="wild")
    record(recorded, {"value": spiky(50)}, [alert("point", 20)], key="loud")
    page = show()
    names = page.locator("#key-list .name")
    expect(names).to_have_text(["loud", "one row", "no values", "wild"])
    for name in names.all():
        name.click()
        expect(page.locator("#series-title")).to_have_text(name.inner_text())
    expect(page.locator("#alerts-hint")).to_have_text("None.")
    page.fill("#filter", "ONE")
    expect(names).to_have_text(["one row"])


def test_the_page_jumps_for_a_reader_who_wants_no_motion(recorded, show):
    for key in "ab":
        record(recorded, {"value": spiky(50)}, [alert("point", 20)], key=key)
    page = show()
    page.evaluate("() => { Element.prototype.scrollIntoView = (how) => asked.push(how.behavior) }")
    for motion, behavior in ("reduce", "instant"), ("no-preference", "smooth"):
        page.emulate_media(reduced_motion=motion)
        page.evaluate("window.asked = []")
        for each in (
            "#incident-list button",
            "#members button",
            "#alerts tbody tr",
            "#key-list .name",
        ):
            page.locator(each).first.dispatch_event("click")
        assert page.evaluate("asked") == [behavior] * 4


def test_the_user_s_text_stays_text(recorded, show):
    columns = {MARKUP: spiky(60), "code": ["<b>x</b>"] * 60}
    record(recorded, columns, [alert("change", 50, MARKUP, since=40, low=50)], key=MARKUP)
    page = show(MARKUP)
    for selector in (
        "h1",
        "#facts",
        "#notes",
        "#key-list",
        "#series-title",
        "#alerts",
        "figcaption",
    ):
        expect(page.locator(selector)).to_contain_text(MARKUP)
    expect(page.locator("#series .annotation").first).to_have_text(MARKUP)
    expect(page.locator("#series .y2tick")).to_have_text("<b>x</b>")
    expect(page.locator("#density .g-x2title, #density .g-xtitle")).to_have_text(MARKUP)
    page.locator("#series .scatterlayer .point").first.hover(force=True)
    expect(page.locator("#series .hovertext")).to_contain_text("</script><img")
    expect(page.locator("img, b, a[href=x], svg a")).to_have_count(0)


def test_a_scan_of_nothing_still_opens(show):
    expect(show().locator("main")).to_be_hidden()


def test_an_episode_is_a_span_with_its_outcome(recorded, show):
    def episode(since, until=None, outcome=None):
        times = {"since_time": START + 60.0 * since, "until_time": until and START + 60.0 * until}
        about = {"peak": 2.0, "features": ("value",), "direction": "up"}
        return Episode(since=since, until=until, outcome=outcome, **times, **about)

    record(recorded, {"value": range(201)}, [alert("point", 100)])
    recorded.add_episode(None, episode(100, 200, "accepted"), n_rows=100)
    for minute in range(201, 301):
        recorded.add(Record(None, START + 60.0 * minute, {"value": 1.0}), CALM)
    recorded.add_episode(None, episode(270), n_rows=30)
    page = show()
    expect(page.locator("#alerts small")).to_have_text("accepted as normal at 2023-11-15 03:20:00")
    expect(page.locator("#series .legendtext")).to_contain_text(
        ["accepted as normal", "still open"]
    )
    shapes = page.eval_on_selector("#series", "chart => chart.layout.shapes")
    assert [(each["x0"][11:16], each["x1"][11:16]) for each in shapes] == [
        ("01:40", "03:20"),
        ("04:30", "05:00"),
    ]
