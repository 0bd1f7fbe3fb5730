"""The incidents and the map, as data and in a real browser."""

from dataclasses import replace
from datetime import UTC
from zoneinfo import ZoneInfo

import numpy as np
from playwright.sync_api import expect

from streamapt.records import Record
from streamapt.records.formats.format import selector
from streamapt.records.record import Series
from streamapt.report import content, fleet
from tests.cli.commands import invoke
from tests.report.recordings import CALM, MARKUP, START, alert, record

FLAT = {"value": [1] * 600, "other": [2] * 600}


def incidents(recorded, alerts_by_key, **options):
    """Each incident as its keys, one for each alert."""
    for key, alerts in alerts_by_key.items():
        record(recorded, FLAT, alerts, key, **options)
    found = fleet.describe_fleet(recorded, UTC)["incidents"]
    return ["".join(entry["key"] for entry in incident) for incident in found]


def test_alerts_that_start_together_are_one_incident_and_the_gravest_is_first(recorded):
    assert incidents(
        recorded,
        {
            "a": [alert("point", 100, severity=2), alert("point", 300, severity=9)],
            "b": [alert("point", 102, severity=4)],
            "c": [alert("change", 140, since=99, severity=3)],
            "d": [alert("point", 140, severity=1.5)],
        },
    ) == ["a", "bca", "d"]


def test_a_steady_trickle_is_not_one_long_incident(recorded):
    trickle = {key: [alert("point", 4 * i, severity=20 - i)] for i, key in enumerate("abcdef")}
    assert incidents(recorded, trickle) == ["ab", "cd", "ef"]


def test_an_alert_goes_with_a_change_of_its_own_series_that_it_overlaps(recorded):
    leak = [
        alert("point", 150),
        alert("point", 170, "other"),
        alert("change", 200, since=100, severity=5),
    ]
    assert incidents(recorded, {"a": leak, "b": [alert("point", 120)]}) == ["aa", "a", "b"]


def test_changes_that_were_slow_to_show_need_not_agree_closely_on_their_start(recorded):
    assert incidents(
        recorded,
        {
            "a": [alert("change", 500, since=300, severity=3)],
            "b": [alert("change", 500, since=330, severity=2)],
            "c": [alert("point", 330)],
        },
    ) == ["ab", "c"]


def test_keys_without_times_go_by_row(recorded):
    alerts = {"a": [alert("point", 9)], "b": [alert("point", 11)], "c": [alert("point", 13)]}
    assert incidents(recorded, alerts, timed=False) == ["ab", "c"]


def test_an_alert_without_a_time_among_dated_ones_is_still_listed(recorded):
    record(recorded, {"value": range(9)}, [alert("point", 5)], "c", timed=False)
    assert incidents(recorded, {"a": [alert("point", 5)], "b": [alert("point", 5)]}) == ["c", "ab"]


def test_the_map_has_each_spike_and_each_gap_at_its_local_time(recorded):
    record(recorded, {"value": np.zeros(4801)}, [alert("point", 3010)], "spiky")
    for minute in [*range(1000), *range(2000, 4800)]:
        recorded.add(Record("gappy", START + 60.0 * minute, {"value": 1.0}), CALM)
    described = fleet.describe_fleet(recorded, ZoneInfo("Asia/Kolkata"))
    minutes = (described["edges"] / 1000 - START) / 60 - 330
    spiky, gappy = (row["scores"] for row in described["rows"])
    assert minutes[:-1][spiky == 9].tolist() == [3000]
    assert minutes[:-1][np.isnan(gappy)].tolist() == [*range(1000, 2000, 20), 4800]


def test_a_silence_stands_at_its_own_time_even_for_a_key_with_no_rows(recorded):
    record(recorded, FLAT, key="loud")
    record(recorded, {"value": range(100)}, key="quiet")
    silence = replace(alert("point", 99), since_time=START + 60 * 99, time=START + 60 * 103)
    for key in ("quiet", "resumed from the state"):
        recorded.add_alert(key, silence)
    wanted = {"sinceX": 1000 * silence.since_time, "x": 1000 * silence.time}
    (incident,) = fleet.describe_fleet(recorded, UTC)["incidents"]
    quiet, resumed, _ = content.describe_keys(recorded, 500, UTC)
    for placed in (*incident, *quiet["alerts"]):
        assert wanted.items() <= placed.items()
    assert (len(incident), len(resumed["alerts"]), "features" in resumed) == (2, 1, False)


def test_a_wide_incident_leaves_charts_for_the_next(monkeypatch, recorded):
    monkeypatch.setattr(content, "MAX_CHARTS", 3)
    for key in "abcd":
        record(recorded, {"value": range(50)}, [alert("point", 10, severity=9)], key)
    record(recorded, {"value": range(50)}, [alert("point", 40, severity=2)], "e")
    urgent = fleet.keys_by_turns(fleet.describe_fleet(recorded, UTC))
    keys = content.describe_keys(recorded, 500, UTC, urgent)
    assert [key["key"] for key in keys if "features" in key] == ["a", "b", "e"]


def test_the_page_opens_on_the_fleet_and_choosing_shows_the_series(recorded, show):
    values = {"value": np.arange(600) % 7}
    record(recorded, values, [alert("point", 100, severity=3)], "web-10")
    record(recorded, values, [alert("point", 101, severity=12)], "web-9")
    record(recorded, values, [alert("point", 400, MARKUP, severity=5)], MARKUP)
    page = show()
    titles, shown = page.locator("#incident-list .name"), page.locator("#series-title")
    expect(titles).to_have_text(["2 keys: value up", f"{MARKUP}: {MARKUP[:39]}… up"])
    expect(page.locator("#map .ytick")).to_have_text([f"{MARKUP[:27]}…", "web-9", "web-10"])
    expect(page.locator("#map")).to_be_in_viewport()
    expect(page.locator("#members .name")).to_have_text(["web-9", "web-10"])
    expect(page.locator("#members polyline")).to_have_count(2)
    expect(shown).to_have_text("web-9")

    page.locator("#map .scatterlayer .point").first.click(force=True)
    expect(shown).to_have_text("web-10")
    page.locator("#members button").first.dispatch_event("click")
    expect(shown).to_have_text("web-9")
    titles.last.click()
    expect(shown).to_have_text(MARKUP)
    expect(page.locator("#incident")).to_be_hidden()
    start, end = page.eval_on_selector("#series", "chart => chart.layout.xaxis.range")
    assert "2023-11-15 05" < start < "2023-11-15 06:40" < end < "2023-11-15 09"
    expect(page.locator("img, b, a[href=x], svg a")).to_have_count(0)

    page.fill("#filter", "-10")
    expect(titles).to_have_text(["2 keys: value up"])
    expect(page.locator("#map .ytick")).to_have_text(["web-10"])


def test_the_incidents_are_those_that_a_scan_counts_and_start_with_their_first_key(
    open_report, tmp_path
):
    starts, sizes = {"web": 402, "db": 400, "disk": 500}, {"web": 1e4, "db": 30, "disk": 60}
    noise = np.random.default_rng(0).normal(size=(600, 3))
    rows = (
        f"{START + 60 * n},{key},{noise[n, k] + sizes[key] * (n == starts[key])}\n"
        for n in range(600)
        for k, key in enumerate(starts)
    )
    flags = "--key=host", "--min-severity=3", f"--report={tmp_path / 'report.html'}"
    summary = invoke("scan", "-", *flags, stdin="time,host,x\n" + "".join(rows)).stderr
    assert "incidents: 2; the widest started with db at" in summary
    page = open_report(tmp_path / "report.html")
    expect(page.locator("#incidents-hint")).to_have_text("2; gravest first")
    expect(page.locator("#members .name")).to_have_text(["db", "web"])
    expect(page.locator("#incident-hint")).to_contain_text("Started with db")


def test_a_feature_with_a_key_of_its_own_counts_with_its_host(recorded, show):
    titles = {
        "a: latency up": {"a": "latency", "a|latency": "latency"},
        "latency up": {None: "latency", "latency": "latency"},
        "b: latency up, count up": {
            "b|latency": "latency",
            "b|latency|distribution": "latency",
            "b|count": "count",
        },
        "2 keys: latency up": {"c|latency": "latency", "c": "latency", "d|latency": "latency"},
        "2 keys: latency up on 1": {"e|latency": "latency", "e": "latency", "f": "count"},
    }
    for n, members in enumerate(titles.values()):
        for place, (key, name) in enumerate(members.items()):
            raised = alert("point", 10 + 20 * n, name, severity=50 - 5 * n - place)
            record(recorded, {name: range(100)}, [raised], key)
    expect(show().locator("#incident-list .name")).to_have_text(list(titles))


def test_series_go_by_their_query_and_the_labels_that_differ(recorded, show):
    long = "sum by (host) (rate(node_network_{}_bytes_total[5m]))".format
    recorded.query_of = lambda key: key.partition(": ")[0]
    for query, alerted in ("latency", 100), (long("receive"), 400), (long("transmit"), None):
        for host in "web-1", "web-2":
            labels = {"cluster": "production-eu-west-1", "host": host}
            key = Series.of(f"{query}: {selector(labels)}", labels, frozenset())
            alerts = [alert("point", alerted, severity=1000 / alerted)] if alerted else []
            record(recorded, {"value": np.arange(600) % 7}, alerts, key)
    page = show()
    expect(page.locator("#incident-list .name")).to_have_text(
        ["latency up on web-1, web-2", f"{long('receive')[:47]}… up on web-1, web-2"]
    )
    expect(page.locator("#members .name")).to_have_text(["web-1", "web-2"])
    names = "latency", "sum b…de_network_receive_by…", "sum b…de_network_transmit_b…"
    expect(page.locator("#map .ytick")).to_have_text(
        [f"{name} {host}" for name in names for host in ("web-1", "web-2")]
    )
