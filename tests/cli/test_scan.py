import gzip
import json
import subprocess
import sys

import pytest

from streamapt import Monitor
from streamapt.service.keys.monitors import encode_alert
from tests.cli.commands import alerts_of, as_csv, invoke, read_scores, spiky


@pytest.mark.parametrize("options", [{}, {"alpha": 0.001, "direction": "down", "window": 256}])
def test_alerts_and_scores_are_those_of_one_monitor_for_each_key(options, tmp_path):
    series = {"a": spiky(400, 300), "b": [-x for x in spiky(400, 350, seed=1)]}
    rows = [(1_700_000_000 + 60 * i, key, series[key][i]) for i in range(400) for key in series]
    monitors = {key: Monitor(**options) for key in series}
    results = [(key, monitors[key].update({"load": x}, time)) for time, key, x in rows]

    content = "time,host,load\n" + "".join("{},{},{}\n".format(*row) for row in rows)
    flags = [f"--{name}={value}" for name, value in options.items()]
    result = invoke(
        "scan", "-", "--key=host", "--scores", tmp_path / "s.csv", *flags, stdin=content
    )

    expected = [json.loads(encode_alert(key, a)) for key, r in results for a in r.alerts]
    assert alerts_of(result) == expected
    assert ("b", 350) in [(alert["key"], alert["index"]) for alert in expected]
    scores = read_scores(tmp_path / "s.csv")
    assert [(s["key"], float(s["score"]), float(s["p_value"])) for s in scores] == [
        (key, r.score, r.p_value) for key, r in results
    ]
    assert [int(s["index"]) for s in scores] == [i // 2 for i in range(800)]


def test_the_summary_says_what_was_watched_and_what_was_not():
    rows = (f"{1_700_000_000 + i},web,{x},0\n" for i, x in enumerate(spiky(300, 250)))
    result = invoke("scan", "-", stdin="ts,host,cpu,label\n" + "".join(rows))
    assert result.stderr.splitlines()[1:4] == [
        "  values:   cpu",
        "  time:     ts",
        "  left out: host (text such as 'web'), label (a label or identifier)",
    ]
    assert "point" in result.stderr.splitlines()[4]


def test_bad_rows_are_reported_by_line_and_keep_their_place_in_the_scores(tmp_path):
    lines = as_csv(spiky(300, 250)).splitlines()
    lines[5] = "1700000240,\x1b[31moops"
    lines[9] = "whenever,50"
    result = invoke("scan", "-", "--scores", tmp_path / "s.csv", stdin="\n".join(lines))
    mended = [*lines[:5], "1700000240,", *lines[6:9], *lines[10:]]
    assert alerts_of(result) == alerts_of(invoke("scan", "-", stdin="\n".join(mended))) != []
    assert r"line 6: '\x1b[31moops' in 'value' is not a number" in result.stderr
    assert "line 10: cannot read the time 'whenever'" in result.stderr
    assert "1 bad row, 1 unreadable value" in result.stderr
    scores = read_scores(tmp_path / "s.csv")
    assert [int(row["line"]) for row in scores] == list(range(2, 302))
    assert [row["line"] for row in scores if row["problem"]] == ["6", "10"]


def test_a_missing_time_is_counted_and_its_value_is_still_used():
    result = invoke("scan", "-", stdin=as_csv(spiky(300)) + ",5000\n")
    assert "skipped:  1 missing value\n" in result.stderr
    assert (300, None) in [(alert["index"], alert["time"]) for alert in alerts_of(result)]


def test_a_flood_of_bad_rows_is_counted_but_not_printed():
    result = invoke("scan", "-", stdin='{"x": 1}\n' + "{\n" * 3000)
    assert "3,000 bad rows" in result.stderr
    assert len(result.stderr.splitlines()) < 120


def test_a_file_cut_short_is_an_error_that_keeps_what_was_read(tmp_path):
    data = gzip.compress(as_csv(spiky(6000, 300)).encode())[:-200]
    result = invoke("scan", "-", "--report", tmp_path / "r.html", stdin=data)
    assert result.exit_code == 1
    assert "cut short" in result.stderr.splitlines()[-1]
    assert '"index":300,' in result.stdout
    assert "cut short" in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_text_in_the_scores_is_no_formula(tmp_path):
    content = 'host,=cmd(),score,code\n"=1+1",-1.5,2.5,@x\n"a;+b",1.5,2.5,-x\n'
    invoke(
        "scan", "-", "--key=host", "--categorical=code", "--scores", tmp_path / "s", stdin=content
    )
    first, second = read_scores(tmp_path / "s")
    assert (first["key"], first["'=cmd()"], first["code"]) == ("'=1+1", "-1.5", "'@x")
    assert (second["input_score"], second["score"], second["code"]) == ("2.5", "0.0", "'-x")
    assert '"a;+b"' in (tmp_path / "s").read_text()


def test_an_unseen_category_scores_highest(tmp_path):
    codes = ["404" if i % 7 == 0 else "200" for i in range(1500)] + ["503"]
    content = "code\n" + "\n".join(codes)
    result = invoke("scan", "-", "--categorical=code", "--scores", tmp_path / "s", stdin=content)
    assert "skipped" not in result.stderr
    assert max(read_scores(tmp_path / "s"), key=lambda row: float(row["score"]))["code"] == "503"


def test_keys_beyond_the_limit_are_bad_rows():
    result = invoke("scan", "-", "--key=k", "--max-keys=2", stdin="k,x\na,1\nb,2\nc,3\na,4\n")
    assert "line 4: no room for key 'c'" in result.stderr
    assert "1 bad row" in result.stderr


def test_reasons_for_doubt_are_noted():
    result = invoke("scan", "-", stdin="time,x\n2024-01-02,1\n2024-01-01,2\n2024-01-03,1\n")
    assert "warming up" in result.stderr
    assert "time steps back at 1 row" in result.stderr


def test_state_resumes_where_the_last_scan_ended(tmp_path):
    values, state = spiky(400, 300), tmp_path / "state.db"
    parts = [as_csv(values[:299]), "", as_csv(values[299:], first=299)]
    resumed = [a for x in parts for a in alerts_of(invoke("scan", "-", "--state", state, stdin=x))]
    assert resumed == alerts_of(invoke("scan", "-", stdin=as_csv(values)))
    assert 300 in [alert["index"] for alert in resumed]


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        (["--alpha", "2"], 2, "alpha"),
        (["--timezone", "Mars"], 2, "unknown time zone 'Mars'"),
        (["--scores", "in.csv"], 2, "--scores would overwrite the input"),
        (["--scores", "out", "--report", "./out"], 2, "--scores would overwrite --report"),
        (["--report", "nowhere/r.html"], 2, "no folder nowhere"),
        (["--scores", "old.csv", "--value", "y"], 1, "in.csv: --value 'y' names no single column"),
        (["--state", "old.csv"], 1, "old.csv"),
    ],
)
def test_a_mistake_gets_one_message_and_costs_no_file(
    flags, status, message, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    files = {"in.csv": "x\n1\n", "old.csv": "worth keeping\n" * 20}
    for name, content in files.items():
        (tmp_path / name).write_text(content)
    result = invoke("scan", "in.csv", *flags)
    assert (result.exit_code, result.stdout) == (status, "")
    assert message in result.stderr
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == files


def test_the_demo_finds_the_three_outages(tmp_path):
    result = invoke("demo", "--report", tmp_path / "demo.html")
    rows = [int(line[:6]) for line in result.stdout.splitlines() if line[:6].strip().isdigit()]
    for outage in (94, 212, 873):
        # The flow starts to fall a row early; an alert before that is about something else.
        assert any(outage - 1 <= row <= outage + 12 for row in rows), (outage, rows)
    assert "Water flow" in (tmp_path / "demo.html").read_text(encoding="utf-8")


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "streamapt", "scan", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "--report" in done.stdout
    assert "click" in imported
    assert not imported & {"numpy", "numba", "scipy", "plotly", "kafka", "river"}


def test_the_pages_a_week_are_not_thinned_by_one_wild_time():
    rows = as_csv(spiky(2 * 1440 - 60, 1000, 2000)) + "1000000000,50\n"
    assert "pages:    6.9 a week, from 2 in 2d1h\n" in invoke("scan", "-", stdin=rows).stderr
