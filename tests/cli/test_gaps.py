"""`--silence`, and the gaps that a summary lists without it."""

import numpy as np

from streamapt.cli import gaps
from tests.cli.commands import alerts_of, invoke

# web-1 is away for an hour, and web-2 stops for good.
ROWS = [
    f"{1_700_000_040 + 60 * n},web-{host},5\n"
    for n in range(200)
    for host in range(3)
    if not (host == 1 and 50 < n < 110) and not (host == 2 and n > 150)
]


def scan(rows, *flags):
    return invoke("scan", "-", "--key=host", *flags, stdin="time,host,load\n" + "".join(rows))


def test_the_summary_and_the_report_list_gaps_and_quiet_keys(tmp_path):
    result = scan(ROWS, "--report", tmp_path / "report.html")
    assert alerts_of(result) == []
    for text in result.stderr, (tmp_path / "report.html").read_text():
        assert "1h in web-1 from 2023-11-14 23:04 UTC" in text
        assert "web-2 since 2023-11-15 00:44 UTC" in text
    assert "gaps:" not in scan(ROWS[:100]).stderr


def test_silences_are_point_alerts_wherever_a_scan_is_resumed(tmp_path):
    alerts = alerts_of(scan(ROWS, "--silence=10m"))
    assert [(a["key"], a["kind"], a["views"], a["index"]) for a in alerts] == [
        ("web-1", "point", ["silence"], 50),
        ("web-2", "point", ["silence"], 150),
    ]
    assert alerts[0]["message"] == "load has been silent for 10m, since 2023-11-14 23:04 UTC"
    parts = ROWS[:160], ROWS[160:200], ROWS[200:]
    flags = "--silence=600", f"--state={tmp_path / 'state'}"
    assert [alert for part in parts for alert in alerts_of(scan(part, *flags))] == alerts


def test_runs_of_times_show_the_gaps_that_single_times_do(monkeypatch):
    monkeypatch.setattr(gaps, "_STRETCH", 7)
    rng, in_runs, singly = np.random.default_rng(0), gaps.Gaps(30, None), gaps.Gaps(30, None)
    for key in map(str, range(40)):
        steps = rng.choice([60, 0, -60, 61, 9000], 400, p=[0.98, 0.005, 0.005, 0.002, 0.008])
        for times in np.array_split(1.7e9 + steps.cumsum(), 8):
            in_runs.add_run(key, times)
            for time in times.tolist():
                singly.add(key, time)
            assert in_runs.facts() == singly.facts()
    assert all(singly.facts().values())


def test_silence_needs_times_and_a_duration():
    assert "pass --time" in invoke("scan", "-", "--silence=auto", stdin="5\n7\n3\n").stderr
    for text in "0", "-5", "nan", "soon":
        assert "neither auto nor a duration" in scan(ROWS, f"--silence={text}").stderr
