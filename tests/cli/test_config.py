"""`[[match]]`, `[[query]]` and `scan --config`, as far as they need no server."""

from datetime import UTC, datetime

import pytest

from tests.cli.commands import alerts_of, invoke, spiky

SERVE = 'brokers = "kafka:9092"\ntopic = "in"\ngroup = "g"\nkey = "host"\n'
QUERY = '[[query]]\nname = "latency"\nexpr = "x"\n'


@pytest.fixture
def scan(tmp_path):
    """Scans three hosts, whose two features spike at rows 200 and 260, with a file's settings."""
    rows = [
        f"{1_700_000_000 + 60 * n},{host},{cpu},{disk}\n"
        for host in ("db-1", "db-[2]", "web-1")
        for n, (cpu, disk) in enumerate(zip(spiky(300, 200), spiky(300, 260, seed=1), strict=True))
    ]
    (tmp_path / "in.csv").write_text("time,host,cpu,disk\n" + "".join(rows))

    def run(text, *flags):
        (tmp_path / "team.toml").write_text(SERVE + text)
        return invoke("scan", tmp_path / "in.csv", f"--config={tmp_path / 'team.toml'}", *flags)

    return run


def paged(result):
    return {(a["key"], a["features"][0]) for a in alerts_of(result) if a["kind"] == "point"}


def test_each_match_changes_only_what_it_names_and_the_later_one_wins(scan):
    result = scan("""
        direction = "down"
        [[match]]
        key = "db-*"
        direction = "cpu=up"
        labels = { team = "data", tier = 1 }
        [[match]]
        key = "db-[2]"
        direction = "up"
        min-change = "cpu=1e6"
        labels = { team = "night" }
    """)
    assert paged(result) == {("db-1", "cpu"), ("db-[2]", "disk")}
    assert {alert["key"]: alert["labels"] for alert in alerts_of(result)} == {
        "db-1": {"team": "data", "tier": "1"},
        "db-[2]": {"team": "night", "tier": "1"},
    }
    assert "names" not in result.stderr


def test_a_resumed_key_takes_its_own_settings(scan, tmp_path):
    match, state = '[[match]]\nkey = "db-1"\nwindow = 500\n', f"--state={tmp_path / 'state'}"
    assert ("db-1", "cpu") in paged(scan(match, state))
    assert "db-1" not in {key for key, _ in paged(scan(match + 'direction = "down"', state))}
    assert "learned with window=500" in scan("", state).stderr


def test_a_backtest_leaves_what_is_live_alone(scan, tmp_path):
    live = f'state = "{tmp_path / "live.db"}"\nmetrics-host = "no host"\nmetrics-port = 1\n'
    assert len(paged(scan(live + 'format = "avro"\n' + QUERY))) == 6
    assert not list(tmp_path.glob("live*"))


def test_a_setting_that_names_nothing_is_reported_with_the_nearest_name(scan):
    text = '[[match]]\nkey = "wep-*"\n[[match]]\nkey = "db-*"\ncounter = "dsk"'
    notes = scan(text, "--min-change=cup=5", "--direction=disk=up").stderr
    assert "--min-change names 'cup', which is no feature or query; the nearest is 'cpu'" in notes
    assert "the match 'wep-*' fits no key; the nearest is 'web-1'" in notes
    assert "in the match 'db-*', counter names 'dsk'" in notes
    assert "--direction" not in notes


def test_maintenance_that_names_no_key_is_reported_by_its_start(scan):
    times = "start = 2026-03-01T23:00:00+01:00\nend = 2026-03-02T00:00:00Z"
    notes = scan(f'[[maintenance]]\nkey = "wep-*"\n{times}').stderr
    assert "the maintenance window from 2026-03-01 22:00 UTC for 'wep-*' fits no key; " in notes


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (QUERY + 'directon = "up"', "'latency': unknown option 'directon'; did you mean 'dire"),
        (QUERY + 'direction = "left"', "[[query]] 'latency': direction must be"),
        (QUERY + 'step = "soon"', "step: 'soon' is no duration"),
        (QUERY + "window = 1.5", "window: '1.5' is not a valid integer"),
        (QUERY + 'timezone = "Mars"', "Mars"),
        (QUERY + 'state = "x"', "state is for all keys"),
        (QUERY + 'labels = { key = "x" }', "one that streamapt sets"),
        (QUERY + 'labels = { "a b" = "x" }', "cannot name a label"),
        (QUERY + 'labels = ["x"]', "labels takes names with texts"),
        (QUERY + QUERY, "two queries are called 'latency'"),
        ('[[query]]\nexpr = "x"', "[[query]] number 1 has no name"),
        ('[[query]]\nname = "a: b"\nexpr = "x"', "no colon before a space"),
        ('[[query]]\nname = "a"', "has no expr"),
        ("[[match]]\nalpha = 0.1", "has no key"),
        ('match = "db-*"', "as a table"),
        ('[[matches]]\nkey = "a"', "did you mean 'match'"),
    ],
)
def test_a_mistake_is_named_with_its_table(scan, text, complaint):
    result = scan(text)
    assert result.exit_code == 2
    assert complaint in result.stderr


def window(first, last, key=None):
    """From one of the scanned rows to another."""
    start, end = (datetime.fromtimestamp(1_700_000_000 + 60 * n, UTC) for n in (first, last))
    text = f"[[maintenance]]\nstart = {start.isoformat()}\nend = {end.isoformat()}\n"
    return text + (f'key = "{key}"\n' if key else "")


def test_windows_of_maintenance_add_up_for_the_keys_that_they_name(scan):
    assert paged(scan(window(190, 210) + window(250, 270, "db-*"))) == {("web-1", "disk")}


@pytest.mark.parametrize("back_at, silences", [(130, []), (160, [135])])
def test_a_key_is_silent_only_if_it_outlasts_its_window(tmp_path, back_at, silences):
    rows = [f"{1_700_000_000 + 60 * n},1\n" for n in range(200) if not 100 <= n < back_at]
    (tmp_path / "team.toml").write_text(window(100, 130))
    flags = "--silence=5m", f"--config={tmp_path / 'team.toml'}"
    alerts = alerts_of(invoke("scan", "-", *flags, stdin="time,x\n" + "".join(rows)))
    due = [datetime.fromtimestamp(1_700_000_000 + 60 * n, UTC).timestamp() for n in silences]
    assert [alert["time"] for alert in alerts] == due


@pytest.mark.parametrize(
    "text, cause",
    [
        (window(9, 3), "start must be before end"),
        (window(3, 9).replace("+00:00", ""), "start takes a time with its zone"),
        (window(3, 9).replace("end", "ends"), "did you mean 'end'"),
        ('holidays = ["Narnia"]', "holidays must be dates"),
    ],
)
def test_a_bad_calendar_is_named(scan, text, cause):
    result = scan(text)
    assert result.exit_code == 2 and cause in result.stderr


def test_holidays_reach_the_keys_that_they_are_for(scan, tmp_path):
    """A day that is not learned leaves a new key with nothing to judge by."""
    days = "holidays = [2023-11-14, 2023-11-15]\n"
    assert {key for key, _ in paged(scan(f'[[match]]\nkey = "db-*"\n{days}'))} == {"web-1"}
    assert not paged(scan("", "--holidays=2023-11-14", "--holidays=2023-11-15", "--holidays=IT"))
