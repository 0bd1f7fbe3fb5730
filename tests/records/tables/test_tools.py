"""What command-line tools print: tables whose times need care, and texts that are no table."""

import shutil
import subprocess
from datetime import UTC, datetime

import pytest

from streamapt.records.record import InputError
from tests.records.reading import Read


def printed(*command, **env):
    if not (program := shutil.which(command[0])):
        pytest.skip(f"{command[0]} is not installed")
    return subprocess.run([program, *command[1:]], env=env, check=True, capture_output=True).stdout


def times(read):
    return [f"{datetime.fromtimestamp(record.time, UTC):%F %R}" for record in read.records]


@pytest.mark.parametrize(
    ("flags", "zone", "suffix"),
    [("-t", "UTC0", "+00"), ("-twa", "<+03>-3", "+03"), ("-t", "CST6", "+00")],
)
def test_vmstat(flags, zone, suffix):
    text = printed("vmstat", flags, TZ=zone).decode()
    _, names, (*values, date, clock) = map(str.split, text.splitlines())
    read = Read(text)
    ((_, time, found),) = read.records
    assert time == datetime.fromisoformat(f"{date}T{clock}{suffix}").timestamp()
    assert found["cs"] == float(values[names.index("cs")])
    assert ("pass --timezone" in read.notes) == (zone == "CST6")


@pytest.mark.parametrize(
    "content",
    [
        "when x\n2024-03-14 07:30:00 1.5\n2024-03-14 07:31:00 2.5\n",
        "2024-03-14 07:30:00 1.5\n2024-03-14 07:31:00 2.5\n",
        "date,hour,x\n2024-03-14,07:30,1.5\n2024-03-14,07:31,2.5\n",
    ],
)
def test_a_date_is_joined_by_the_time_of_day_beside_it(content):
    assert times(Read(content)) == ["2024-03-14 07:30", "2024-03-14 07:31"]


@pytest.mark.parametrize(
    ("title", "rows", "time_format"),
    [
        ("Dstat of 31 Dec 2023 23:59:00 UTC", ["31-12 23:59:00", "29-02 00:01:00"], None),
        ("LOG OF 31 DEC 2023", ["12/31 23:59", "02/29 00:01"], "%m/%d %H:%M"),
        ("Exported 2024-03-01", ["Dec 31 23:59:00", "Feb 29 00:01:00"], None),
    ],
)
def test_times_without_a_year_take_it_from_the_title(title, rows, time_format):
    content = f"{title}\ntime,x\n{rows[0]},1.5\n{rows[1]},2.5\n"
    assert times(Read(content, time_format=time_format)) == ["2023-12-31 23:59", "2024-02-29 00:01"]


def test_times_that_stay_without_a_year_get_a_note():
    assert "have no year" in Read("time,x\n31-12 23:59,1.5\n", time_format="%d-%m %H:%M").notes


def test_a_title_that_a_spreadsheet_has_padded_the_rows_to_is_no_header():
    title = "Cmdline:,dstat -tc,,,,Date:,14 Mar 2024 07:30:00 UTC"
    read = Read(f"{title}\ntime,usr,sys,,,,\n" + "14-03 07:30:00,4.5,1.5,,,,\n" * 3)
    assert (read.layout.features, times(read)) == (["usr", "sys"], ["2024-03-14 07:30"] * 3)


def test_zabbixs_clock_is_the_time_in_any_place_and_case():
    read = Read("NS,VALUE,CLOCK\n599,1.5,1710403200\n57,2.5,1710403260\n")
    assert (read.layout.time, read.layout.features) == ("CLOCK", ["VALUE"])


def test_a_row_of_totals_is_no_spike():
    read = Read("host,time,x\na,2024-03-14,1.5\na,2024-03-15,2.5\nTotal,,4.0\n")
    assert (read.column("x"), list(read.bad)) == ([1.5, 2.5], [4])


def test_times_with_a_year_keep_it():
    read = Read("Exported 2024-03-01\ntime,x\n1 May 2019 10:00,1.5\n")
    assert (times(read), read.notes) == (["2019-05-01 10:00"], "")


@pytest.mark.parametrize("flags", ["-xt", "-dt", "-x"])
@pytest.mark.parametrize("time_format", ["ISO", ""])
def test_iostat_is_no_table(flags, time_format):
    with pytest.raises(InputError, match=r"no table, but a report of iostat.*jc --iostat"):
        Read(printed("iostat", flags, S_TIME_FORMAT=time_format))


@pytest.mark.parametrize("before", ["", "example.org:443 "])
@pytest.mark.parametrize("after", ["", ' "-" "Mozilla/5.0 (X11; Linux, like Gecko)"'])
def test_an_access_log_is_no_table(before, after):
    line = f'{before}::1 - bo [14/Mar/2024:07:30:00 +0100] "GET / HTTP/1.1" 200 512{after}\n'
    with pytest.raises(InputError, match=r"no table, but a web server's access log.*jc --clf"):
        Read(line * 3)
