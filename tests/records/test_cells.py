from datetime import UTC, datetime

import pytest

from streamapt.records import RecordError
from streamapt.records.cells.numbers import parse_number
from streamapt.records.cells.times import TimeParser

MOMENT = datetime(2024, 1, 31, 13, 5, tzinfo=UTC).timestamp()


@pytest.mark.parametrize(
    ("text", "number"),
    [
        (" 12.5 ", 12.5),
        ("12,5", 12.5),
        ("0,125", 0.125),
        ("1,234,567", 1234567),
        ("1.234.567,5", 1234567.5),
        ("12,34,567.5", 1234567.5),
        ("1\N{NO-BREAK SPACE}234,5", 1234.5),
        ("\N{MINUS SIGN}3", -3),
        ("(3.5)", -3.5),
        ("3.5-", -3.5),
        ("-$1,200.50", -1200.5),
        ("45 %", 45),
        ("\uff11\uff0e\uff15", 1.5),
        ("1,5E-3", 0.0015),
        ("TRUE", 1),
    ],
)
@pytest.mark.parametrize("decimal", [None, ".", ","])
def test_a_number_that_shows_its_own_spelling(text, number, decimal):
    assert parse_number(text, decimal) == number


def test_three_digits_after_a_mark_follow_the_convention():
    assert [parse_number("1,234", mark) for mark in (".", ",", None)] == [1234, 1.234, "1,234"]
    assert [parse_number("1.234", mark) for mark in (".", ",", None)] == [1.234, 1234, 1.234]


@pytest.mark.parametrize("text", ["", " ", "NaN", "null", "N/A", "#N/A", "None", "-"])
def test_missing_values(text):
    assert parse_number(text, None) is None


@pytest.mark.parametrize(
    "text", ["12 ms", "1_000", "1,2,3", "12 34", "#DIV/0!", ".", "e5", "5²", "1-2"]
)
def test_text_is_not_coaxed_into_a_number(text):
    assert parse_number(text, None) == text


@pytest.mark.parametrize(
    "value",
    [
        MOMENT,
        int(MOMENT) * 10**9,
        f"{MOMENT * 1000:.0f}",
        "2024-01-31T13:05:00.000000000Z",
        "2024-01-31 14:05:00 +0100",
        "2024-01-31 13:05:00 UTC",
        "2024/01/31 1:05 pm",
        "20240131T130500Z",
        "31/1/24 13:05",
        "1/31/2024 1:05:00 PM",
        "31-Jan-2024 13:05",
        "31/Jan/2024:14:05:00 +0100",
        "January 31, 2024 1:05 PM",
        "Jan 31, 2024 @ 13:05:00.000",
        "Wed Jan 31 2024 14:05:00 GMT+0100 (Central European Standard Time)",
    ],
)
def test_times(value):
    assert TimeParser().parse(value) == MOMENT


def test_the_zone_applies_only_to_times_without_an_offset():
    for zone in ("Europe/Rome", "+01:00"):
        times = ("2024-01-31 14:05", "2024-01-31 14:05 CET", "2024-01-31 13:05Z", MOMENT)
        assert {TimeParser(zone).parse(time) for time in times} == {MOMENT}


@pytest.mark.parametrize(
    ("value", "fix"),
    [
        ("01/02/2024", "--time-format day-first"),
        ("2024-01-31 13:05 IST", "--timezone"),
        ("2024-02-30", "--time-format"),
        ("Total", "--time-format"),
        ("may", "--time-format"),
        (True, "--time-format"),
        (float("nan"), "--time-format"),
    ],
)
def test_a_time_that_cannot_be_read_names_the_flag(value, fix):
    with pytest.raises(RecordError, match=fix):
        TimeParser().parse(value)


def test_a_given_order_is_never_swapped_to_make_a_date_fit():
    with pytest.raises(RecordError):
        TimeParser(time_format="month-first").parse("31/01/2024")


@pytest.mark.parametrize(
    "options",
    [{"timezone": x} for x in ("Mars/Olympus", "../x", "Europe", "+25:00", "")]
    + [{"time_format": x} for x in ("dd/mm/yyyy", "%Q", "%d %d")],
)
def test_bad_options(options):
    with pytest.raises(ValueError, match=r"time (zone|format)"):
        TimeParser(**options)
