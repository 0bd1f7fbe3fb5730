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
    ("content", "fields", "message"),
    [
        ("time,latency\n1,2\n", {"values": ["latncy"]}, "did you mean 'latency'"),
        ("time,x,y\n1,2,3\n", {"values": ["x,y"]}, "repeat --value for each one"),
        ("time,x\n1,2\n", {"keys": ["host"]}, "--key 'host' names no single column"),
        ("time,x\n1,900 ms\n2,1.2 s\n", {}, "'x' is text such as '900 ms'"),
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
