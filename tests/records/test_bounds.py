"""Small archives that stand for endless nothing are refused, and a long array costs no memory."""

import gzip
import io
import json
import tracemalloc

import pytest

from streamapt.records import Fields
from streamapt.records.record import InputError
from streamapt.records.source import read_source
from tests.records.reading import Read

MEBIBYTE = 1 << 20


@pytest.mark.parametrize(
    ("start", "filling", "most_mebibytes", "complaint"),
    [
        (b"[", b"{},", 40, "10,000,000 objects and arrays"),
        (b'[{"target": "a", "datapoints": [', b"[],", 40, "10,000,000 objects and arrays"),
        (b"x\n1\n2\n", b"\n", 20, "16 MiB of blank lines"),
        (b"x,y\n1.5,2\n", b",\r\n", 30, "16 MiB of blank lines"),
        (b'{"x": 1}\n', b" \n", 20, "16 MiB of blank lines"),
        (b"cpu x=1\n", b"\n", 20, "16 MiB of blank lines"),
        (b"x\n1\n2\n", b"7", 270, "not ended after 256 MiB"),
    ],
)
def test_endless_nothing_is_refused(start, filling, most_mebibytes, complaint):
    """Reading on to the end would give another error."""
    member = gzip.compress(filling * (MEBIBYTE // len(filling)))
    data = gzip.compress(start) + member * most_mebibytes + b"damaged"
    with pytest.raises(InputError, match=complaint):
        Read(data)


def test_the_search_for_a_first_number_ends():
    with pytest.raises(InputError, match="among empty objects, in up to 100,000 records"):
        Read("[" + "{}," * 100_000 + '{"x": 1}]')


def test_a_spreadsheets_million_empty_rows_keep_the_numbers_of_the_lines():
    read = Read("x,y\n1.5,2\n" + ",\n" * MEBIBYTE + "3.5,4\n")
    assert (read.column("x"), read.lines) == ([1.5, 3.5], [2, MEBIBYTE + 3])


def test_an_array_is_never_parsed_whole():
    data = json.dumps([{"time": n, "x": n + 0.5, "tags": {}} for n in range(30_000)]).encode()
    tracemalloc.start()
    try:
        rows = read_source(io.BufferedReader(io.BytesIO(data)), Fields()).rows
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 5 * len(data)
    assert [row.time for _, row in rows] == list(range(30_000))


def test_an_arrays_items_are_found_whatever_their_texts_hold():
    items = [{"x": n, "note": note} for n, note in enumerate(['"},{', "]\\", [[], {"a": "["}]])]
    read = Read(json.dumps(items, indent=1).replace('"x": 1', '"x": 1 1'))
    assert (read.column("x"), list(read.bad)) == ([0, 2], [2])


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ('[{"x": 1},\n{"x": 2', "not closed, from line 2"),
        ('[{"x": 1}, {"x": "2}]', "not closed"),
        ('[{"x": 1}] [{"x": 2}]', "text follows the array"),
        ("[]", "no rows"),
    ],
)
def test_an_array_that_does_not_end_well_is_refused(content, complaint):
    with pytest.raises(InputError, match=complaint):
        Read(content)
