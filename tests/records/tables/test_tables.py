from datetime import UTC, datetime, timedelta

import pytest

from streamapt.records.record import InputError
from tests.records.reading import Read


def lines(header, row, n=30):
    return "".join(f"{line}\n" for line in [header, *map(row, range(n))])


def noise(i):
    return i * 37 % 101


def test_default_columns_and_why_the_others_are_left_out():
    read = Read(
        lines(
            "n,time,user_id,host,cpu,spare,Label,updated_at",
            lambda i: f"{i},{1.7e9 + 60 * i},{noise(i)},web,{noise(i)}.5,,0,{1.7e9 + noise(i)}",
        )
    )
    assert (read.layout.time, read.layout.features) == ("time", ["cpu"])
    assert read.layout.left_out == {
        "n": "a row number",
        "user_id": "a label or identifier",
        "host": "text such as 'web'",
        "spare": "empty",
        "Label": "a label or identifier",
        "updated_at": "another time",
    }


def test_a_column_left_out_by_default_can_be_asked_for():
    read = Read("label,code,x\n1,200,5\n0,OK,6\n", values=["label"], categorical=["code"])
    assert [r.values for r in read.records] == [
        {"label": 1, "code": "200"},
        {"label": 0, "code": "OK"},
    ]


def test_a_time_column_that_jumps_about_is_a_duration():
    read = Read(lines("time,size", lambda i: f"0.{noise(i)},{noise(i)}"))
    assert (read.layout.time, read.layout.features) == (None, ["time", "size"])


def test_a_column_that_starts_late_is_watched(tmp_path):
    content = lines("a,b,note", lambda i: f"{noise(i)}.5,{'7,hm' if i > 19_000 else ','}", 20_000)
    read = Read(content, path=tmp_path / "late.csv")
    assert read.layout.features == ["a", "b"]
    assert read.column("b")[-1] == 7


def test_repeated_names_stay_apart():
    assert Read("x,x\n1.5,2.5\n").records[0].values == {"x": 1.5, "x.2": 2.5}


@pytest.mark.parametrize(
    "content", ["1.5\n2.25\n", "value\n1.5\n2.25\n", "value\n1,5\n2,25\n", '"1,5"\n"2,25"\n']
)
def test_one_column(content):
    assert Read(content).column("value") == [1.5, 2.25]


def test_two_bare_integers_are_two_columns_with_a_note():
    content = "7,5\n3,25\n7,1\n"
    assert "--decimal comma" in Read(content).notes
    assert Read(content, decimal=",").column("value") == [7.5, 3.25, 7.1]
    assert not Read("1,5\n2,25\n3,1\n").notes


def test_categories_alone():
    assert Read("code,region\nok,eu\nbad,us\n", categorical=["code"]).column("code") == [
        "ok",
        "bad",
    ]


def test_bad_rows_have_their_line_numbers_and_cost_no_other_row():
    rows = [f"{1_700_000_000 + i},a,{i}.5" for i in range(40)]
    rows[3] = "soon,a,1"
    rows[10] = "1700000010,a"
    rows[15] = "1700000015,a,1,5"
    rows[20] = '1700000020,"a,1'
    rows[25] = '1700000025,"two\nlines",25.5'
    rows[30] = "x" * (1 << 21)
    read = Read("Title\n\ntime,host,x\n" + "\n".join(rows), keys=["host"])
    reasons = {line: error.reason for line, error in read.bad.items()}
    assert reasons == {
        7: "bad_time",
        14: "undecodable",
        19: "undecodable",
        24: "undecodable",
        35: "oversized",
    }
    assert read.column("x") == [i + 0.5 for i in range(40) if i not in (3, 10, 15, 20, 30)]
    assert "two\nlines" in {record.key for record in read.records}


def test_a_bad_first_row_is_not_taken_for_the_header():
    read = Read("time,x\n2024-01-01,oops\nnever,2\n2024-01-03,\n2024-01-04,4\n2024-01-05,5\n")
    assert (read.column("x"), list(read.bad)) == (["oops", None, 4, 5], [3])


def test_the_order_of_dates_is_settled_by_rows_far_down_the_file(tmp_path):
    start = datetime(2024, 3, 1, tzinfo=UTC)
    times = [start + timedelta(minutes=i) for i in range(18_000)]
    content = lines("time,x", lambda i: f"{times[i]:%d/%m/%Y %H:%M},{noise(i)}", len(times))
    read = Read(content, path=tmp_path / "dates.csv")
    assert [record.time for record in read.records] == [time.timestamp() for time in times]
    with pytest.raises(InputError, match="--time-format day-first"):
        Read(content)  # A pipe cannot be read twice.


@pytest.mark.parametrize(
    ("content", "message", "settled", "first"),
    [
        (
            "date,x\n01/02/2024,1\n02/02/2024,5\n",
            "day or the month",
            {"time_format": "day-first"},
            (1706745600, 1),
        ),
        (
            "date,x\n45323.5,1\n45324,5\n",
            "--time-format excel",
            {"time_format": "epoch"},
            (45323.5, 1),
        ),
        ("t\tx\na\t1,234\na\t2,345\n", "--decimal comma", {"decimal": ","}, (None, 1.234)),
    ],
)
def test_an_ambiguous_file_names_the_flag_that_settles_it(content, message, settled, first):
    with pytest.raises(InputError, match=message):
        Read(content)
    record = Read(content, **settled).records[0]
    assert (record.time, record.values["x"]) == first


@pytest.mark.parametrize(
    ("content", "numbers", "is_noted"),
    [
        ("h;x;y\na;1.234;0,5\na;2.000;1\n", [1234, 2000], False),
        ("h;x\na;1,234\na;2,5\n", [1.234, 2.5], False),
        ("h,x\na,1.234\na,2.345\n", [1.234, 2.345], False),
        ("h;x\na;987\na;1.012\n", [987, 1012], True),
        ('h,x\na,"1,234"\na,"2,345"\n', [1234, 2345], True),
        ("h;x\na;1.234\na;2.345\n", [1.234, 2.345], True),
    ],
)
def test_three_digits_after_a_mark_are_read_by_their_neighbours_or_noted(
    content, numbers, is_noted
):
    read = Read(content)
    assert read.column("x") == numbers
    assert ("--decimal" in read.notes) == is_noted


def test_several_series_without_a_key_are_pointed_out():
    content = lines("time,host,x", lambda i: f"{1.7e9 + i // 3},h{i % 3},{noise(i)}")
    assert "'host'; if so, pass it as --key" in Read(content).notes
    assert not Read(content, keys=["host"]).notes


@pytest.mark.parametrize(
    ("row", "flags"),
    [
        (lambda i: f"{1.7e9 + i // 4},h{i % 2},m{i // 2 % 2},{noise(i)}", "--key a --key b"),
        (lambda i: f"{1.7e9 + i},up,{'xy'[i % 2]},{noise(i) + 900 * (i % 2)}", "--key b"),
        (lambda i: f"{1.7e9 + i % 2500},h{i // 2500},up,{noise(i)}", "--key a"),
        (lambda i: f"{1.7e9 + i // 2000},h{i % 2000},up,{noise(i)}", "--key a"),
    ],
    ids=["two fields", "times that differ", "one after another", "very many"],
)
def test_the_note_finds_the_key(row, flags):
    assert Read(lines("time,a,b,x", row, 5000)).notes.endswith(f"as {flags}")


@pytest.mark.parametrize(
    "row",
    [
        lambda i: f"{1.7e9 + i},{'xy'[i % 2]},{noise(i)}",
        lambda i: f"{1.7e9 + i},{'xy'[i % 50 == 0]},{noise(i) + 1e5 * (i % 50 == 0)}",
        lambda i: f"{1.7e9 + i // 2},up,{noise(i)}",
    ],
    ids=["a field that explains nothing", "labelled spikes", "two readings a second"],
)
def test_one_series_gets_no_such_note(row):
    assert not Read(lines("time,a,x", row, 600)).notes


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        ("900 ms|1.1 s|2 mins|0|undefined", [900, 1100, 120_000, 0, None]),
        ("1.5 GiB|512 MiB|0 B", [1.5, 0.5, 0]),
        ("4.2 K|792|1.5 Mil", [4.2, 0.792, 1500]),
        ("0|3 kB/s|500 B/s", [0, 3, 0.5]),
        ("300 K|301 K", [300, 301]),
        ("5 mW|1 MW", [5, 1e9]),
        ("1,5 s|900 ms", [1.5, 0.9]),
        ("9 ms|3 GiB|8 ms|soon|7 ms", [9, "3 GiB", 8, "soon", 7]),
        ("1|2 oops|3|5xx|4", [1, "2 oops", 3, "5xx", 4]),
        ("1|2 ms|3|4", [1, "2 ms", 3, 4]),
        ("on|OFF|unavailable|unknown", [1, 0, None, None]),
    ],
)
def test_units_are_converted_to_the_columns_first(cells, numbers):
    rows = (f"2024-01-{day:02};{cell}\n" for day, cell in enumerate(cells.split("|"), 1))
    assert Read("time;x\n" + "".join(rows)).column("x") == numbers


def test_a_unit_may_first_change_far_down_the_file():
    content = lines("time,x", lambda i: f"{1.7e9 + i},{noise(i)}", 1500) + "1700001500,4.2 K\n"
    assert Read(content).column("x")[-1] == 4200


def test_a_stated_zone_gives_way_only_to_a_timezone_that_agrees_with_it():
    content = "time (UTC+01:00),x\n2024-03-31 01:00,1\n2024-03-31 03:00,2\n"

    def hours(**options):
        return [record.time % 86_400 / 3600 for record in Read(content, **options).records]

    assert hours() == hours(timezone="Asia/Tokyo") == [0, 2]
    assert hours(timezone="Europe/Rome") == [0, 1]
    assert "'CST' names no single zone" in Read(content.replace("UTC+01:00", "CST")).notes


def test_of_several_dates_above_times_of_day_none_is_guessed():
    read = Read("From 2024-01-01\nSaved 2024-02-02\ntime,x\n10:00,1\n11:00,2\n")
    assert "any of 2024-01-01, 2024-02-02" in read.notes


def rows_of(header, row, first=0):
    return lines(header, lambda i: f"{1_700_000_000 + first + i},{row}", 5)


def test_a_second_table_has_its_own_names_and_keys():
    content = rows_of("time,a,b", "1.5,2.5") + rows_of("time,c,d", "3.5,4.5")
    content += rows_of("Time,b,a", "2.5,1.5", first=5)
    read = Read(content)
    first, second = (None, {"a": 1.5, "b": 2.5}), ("table 2", {"c": 3.5, "d": 4.5})
    assert [(key, x) for key, _, x in read.records] == [first] * 5 + [second] * 5 + [first] * 5
    assert "line 7 starts another table, of c, d" in read.notes
    assert Read(content, values=["d"]).column("d") == [4.5] * 5
    assert "table at line 7 is left out" in Read(content, values=["a"]).notes


def test_a_long_list_of_details_is_no_table():
    details = lines("Setting,Value", lambda i: f"gain {i},{noise(i)}", 60)
    read = Read(details + "\n" + lines("time,a,b", lambda i: f"{1.7e9 + i},1.5,2.5", 200))
    assert (read.layout.features, read.notes, read.errors) == (["a", "b"], "", [])


def test_numbers_may_be_the_names_of_a_second_table():
    read = Read(rows_of("time,ok", "1.5") + rows_of("time,404", "2.5"))
    assert [record.values for record in read.records][4:6] == [{"ok": 1.5}, {"404": 2.5}]


def test_a_row_of_words_or_a_repeated_head_starts_no_table():
    part = rows_of("time,a,b\nTS,kW,kW", "1.5,2.5")
    read = Read(f"{part}never,no,way\n\ufeff{part}")
    assert (read.column("a"), list(read.bad), read.notes) == ([1.5] * 10, [8], "")


@pytest.mark.parametrize("units", ["s;°C;hPa", "[s];[K];[-]", "TS;Volts;%\n;Avg;Smp"])
def test_a_row_of_units_is_not_the_header(units):
    read = Read(lines(f"Zeit;Wert;Druck\n{units}", lambda i: f"2024-01-{i + 1:02};{i}.5;7.5"))
    assert (read.layout.features, read.errors) == (["Wert", "Druck"], [])


def test_exclude_drops_columns_and_a_pattern_for_nothing_is_noted():
    read = Read("cpu,mem_a,mem_b\n1.5,2.5,3.5\n", exclude=["MEM_*", "dsk"])
    assert read.layout.features == ["cpu"]
    assert "--exclude 'dsk' names no column" in read.notes


@pytest.mark.parametrize(
    ("content", "fields", "message"),
    [
        ("time,latency\n1,2\n", {"values": ["latncy"]}, "did you mean 'latency'"),
        ("time,x,y\n1,2,3\n", {"values": ["x,y"]}, "repeat --value for each one"),
        ("time,x\n1,2\n", {"keys": ["host"]}, "--key 'host' names no single column"),
        ("time,x\n1,900 ms\n2,1.2 GiB\n", {}, "'x' is text such as '900 ms'"),
        ("time,x\n1,ok\n2,bad\n", {"values": ["x"]}, "--categorical"),
        ("time,x\nsoon,1\nlater,2\n", {}, "line 2: cannot read the time 'soon'"),
        ("time,x\n", {}, "no rows"),
        (",".join(["1.5"] * 1001), {}, "1,001 features, over the limit"),
        (",".join(["1"] * 400_000), {}, "400,000 columns, over the limit"),
    ],
    ids=lambda value: repr(value)[:24],
)
def test_a_table_that_cannot_be_scanned_says_why(content, fields, message):
    with pytest.raises(InputError, match=message):
        Read(content, **fields)
