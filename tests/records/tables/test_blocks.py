"""Reading in blocks must give exactly the rows, errors and notes of reading line by line."""

import io
import math
import random

import pytest

from streamapt.records import Fields, fast_path, missing_key, source
from streamapt.records.block import Block, one_by_one
from streamapt.records.text import compression, decoding
from tests.records.forms import FORMS

# Each is odd in a way that some step of the reader has to see.
ODD_LINES = [
    *("", ",,", "time,host,load", "\ufefftime,host,load", "time,host,heat", "UTC,,kW", "# note 1"),
    *("1700000000,a", "1700000000,a,1,", "1700000000,a,1,2", ",a,1", "soon,a,1", "1600000000,a,1"),
    *('1700000000,"a', '1700000000,"a\nb",1', '1700000000,5" disk,1', '1700000000," a,b",1'),
    *(f"1700000000,a,{x}" for x in ("", "nan", "-inf", "1_0", "N/A", "on", "high", "2 K", "(3)")),
    *("1700000000, a ,1", f"1700000000,{'k' * 2000},1", "1700000000,a,1\n1700000000\n1,a,1,1,1"),
]


@pytest.fixture
def both_ways(monkeypatch):
    """Checks that the ways agree, with every size scaled down, and counts the rows in blocks."""
    monkeypatch.setattr(compression, "CHUNK_BYTES", 512)
    for module in (decoding, source):
        monkeypatch.setattr(module, "SAMPLE_ROWS", 40)
    monkeypatch.setattr(missing_key, "_AROUND", 2)

    def read(data, least, encoding=None, **fields):
        monkeypatch.setattr(fast_path, "MIN_ROWS", least)
        stream = io.BufferedReader(io.BytesIO(data))
        found = source.read_source(stream, Fields(**fields), encoding=encoding)
        pieces = list(found.rows)
        rows = [(line, repr(row)) for line, row in one_by_one(iter(pieces))]
        return rows, found.layout, sum(len(x) for _, x in pieces if isinstance(x, Block))

    def compare(data, **options):
        *in_blocks, n_rows = read(data, 1, **options)
        assert (*in_blocks, 0) == read(data, math.inf, **options)
        return n_rows

    return compare


@pytest.mark.parametrize(
    "name", [name for name in FORMS if not name.startswith(("json", "p")) or "pandas" in name]
)
def test_every_delimited_form_reads_the_same_in_blocks(name, both_ways):
    form = FORMS[name]
    n_rows = both_ways(form.data, **form.options)
    assert n_rows or name in ("trailing delimiters", "newest first")


@pytest.mark.parametrize("seed", range(12))
def test_odd_lines_among_plain_ones_read_the_same(seed, both_ways):
    rng = random.Random(seed)
    hosts, keys = rng.choice(["a", "ab"]), rng.choice([[], ["host"]])
    lines = [f"{1_700_000_000 + i},{rng.choice(hosts)},{rng.random():.3f}" for i in range(600)]
    for odd in ODD_LINES[seed % 4 :: 4]:
        lines.insert(rng.randrange(100, 600), odd)
    assert both_ways("\n".join(["time,host,load", *lines]).encode(), keys=keys)


def test_a_bare_column_of_numbers_reads_the_same(both_ways):
    assert both_ways("\n".join(f"{i / 7:.2f}" if i % 200 else "" for i in range(900)).encode())


def test_a_header_of_numbers_is_dropped_where_it_is_repeated(both_ways):
    lines = ["0,host,1", *(f"2024-01-01 00:{i:02},a,{i / 7}" for i in range(60))]
    assert both_ways("\n".join(lines * 3).encode(), keys=["host"])


@pytest.mark.parametrize("start", range(200, 230))
def test_a_second_series_is_noticed_wherever_it_starts(start, both_ways, monkeypatch):
    monkeypatch.setattr(missing_key, "_note", lambda rows: repr(rows) if len(rows) <= 36 else None)
    monkeypatch.setattr(missing_key, "_AROUND", 18)  # more than a block
    lines = [f"{1_700_000_000 + i % start},{'ab'[i // start]},{i % 7}.5" for i in range(280)]
    assert both_ways("\n".join(["time,host,load", *lines]).encode())
