import gzip
import io
import json
import random
import sys
import uuid

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from streamapt.records import Fields, time_order
from streamapt.records.record import InputError
from streamapt.records.source import read_source
from streamapt.records.text import compression, decoding
from tests.records.forms import CLEAN, ROWS, parquet, prometheus
from tests.records.reading import Read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
@pytest.mark.parametrize("chunk", [5, 64])
def test_chunks_may_end_anywhere(monkeypatch, encoding, chunk):
    monkeypatch.setattr(compression, "CHUNK_BYTES", chunk)
    data = "é,1\r\n\r\nü,2\rç,3\n\nà,4".encode(encoding)
    lines = decoding.Text(io.BufferedReader(io.BytesIO(data))).lines()
    assert list(lines) == list(enumerate(["é,1", "", "ü,2", "ç,3", "", "à,4"], 1))


@pytest.mark.parametrize(
    ("encoding", "name"),
    [("cp1252", "Besançon €"), ("cp1251", "Температура воды"), ("cp932", "東京のサーバー")],
)
def test_a_code_page_is_guessed_and_the_guess_is_noted(encoding, name):
    read = Read(f"site,x\n{name},1\n{name},2\n".encode(encoding), keys=["site"])
    assert {record.key for record in read.records} == {name}
    assert encoding in read.notes
    assert "--encoding" in read.notes


def test_a_stray_byte_does_not_spoil_the_utf8_around_it():
    read = Read("site,x\nZürich,1\n".encode() + "Zürich,2\n".encode("cp1252"), keys=["site"])
    assert [record.key for record in read.records] == ["Zürich", "Zürich"]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "no rows"),
        (b"\n \n", "no rows"),
        (b"PK\x03\x04 and so on", "save the sheet as CSV"),
        (random.Random(0).randbytes(5000), "not text"),
        (bytes(5000), "not text"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-500], "cut short"),
        (b"PAR1 and no more", "Parquet file is damaged"),
        (b"7" * (3 << 20), "line 1: the line is over"),
        (b"[" * 100_000, "nested more than"),
        (b'{\n  "a": 1\n}\n', "jq -c"),
        (b'{"a": "x"}\n', "no field of numbers"),
        (b'{"status":"error","errorType":"bad_data","error":"parse error"}', "parse error"),
        (b'{"status":"success","data":{"resultType":"vector","result":[]}}', "query_range"),
        (b'{"status":"success","data":{"resultType":"matrix","result":[]}}', "no rows"),
    ],
    ids=lambda value: repr(value)[:24],
)
def test_input_that_cannot_be_read_says_why(data, message):
    with pytest.raises(InputError, match=message):
        Read(data)


@pytest.mark.parametrize(
    "document",
    [
        '[{"x": 1},\n{"x": 2}]',
        json.dumps([{"x": 1, "y": 2}, {"x": 3, "y": 4}], indent=2),
        "[1,2,3,4]",
        json.dumps({"x": 1}, indent=2),
        json.dumps(prometheus(({"job": "api"}, ROWS[:2]))),
    ],
    ids=["array", "indented array", "numbers", "indented object", "prometheus"],
)
@pytest.mark.parametrize(
    ("before", "after", "message"),
    [
        ("```json\n", "\n```\n", "line 2 comes after a code fence"),
        ("\n# May\n\n// hourly\n", "", "line 5 comes after a comment"),
        ("/* May,\n   hourly */ ", "\n", "line 2 comes after a comment"),
    ],
)
def test_what_stands_before_a_json_document_is_named(document, before, after, message):
    with pytest.raises(InputError, match=message):
        Read(before + document + after)


def test_json_lines_and_tables_are_read_below_a_fence_or_a_comment():
    fenced = Read('```json\n{"x": 1}\n```\n')
    assert (fenced.column("x"), list(fenced.bad)) == ([1], [1, 3])
    assert Read("#n,x\n[],[ms]\n7,1.5\n3,2.5\n", values=["x"]).column("x") == [1.5, 2.5]


def test_a_line_without_end_is_refused_without_reading_on():
    class Endless(io.RawIOBase):
        served = 0

        def readable(self):
            return True

        def readinto(self, buffer):
            buffer[:] = b"7" * len(buffer)
            self.served += len(buffer)
            return len(buffer)

    endless = Endless()
    with pytest.raises(InputError, match="the line is over"):
        read_source(io.BufferedReader(endless), Fields())
    assert endless.served < 8 << 20


def test_a_wrong_encoding_is_an_error():
    for encoding in ("utf-16", "idna", "hex", "klingon"):
        with pytest.raises(InputError, match=encoding):
            Read("x\n1\n", encoding=encoding)


@pytest.mark.parametrize("time", ["0001-01-01T00:00:00Z", "9999-12-31T23:59:59Z"])
@pytest.mark.parametrize("zone", ["America/New_York", "Asia/Tokyo"])
def test_a_placeholder_at_the_end_of_the_calendar_is_a_bad_row(time, zone):
    assert list(Read(f"time,x\n2024-01-01,1\n{time},2\n", timezone=zone).bad) == [3]


def test_bad_json_lines_have_their_numbers():
    read = Read('ue": 3}\n{"x": 1}\n\n{"x": 2, "time": "?!"}\n{"x": NaN}\n{"x": 4}\n')
    assert (read.column("x"), list(read.bad)) == ([1, None, 4], [1, 4])


def test_text_in_a_json_field_of_numbers_is_passed_on_to_be_reported():
    read = Read('{"x": 1, "y": 2, "host": "a"}\n{"x": "oops", "y": 3, "host": "a"}\n')
    assert read.records[1].values == {"x": "oops", "y": 3}


def test_unknown_is_a_missing_number_in_json_only_where_there_are_numbers():
    read = Read('{"x": 1, "state": "unknown"}\n{"x": "unavailable", "state": "up"}\n')
    assert [record.values for record in read.records] == [{"x": 1}, {"x": None}]


def test_a_table_below_a_comment_is_not_prometheus_text():
    assert Read("# TYPE of pump\n# HELP is on page 2\nx,y\n1.5,2.5\n").column("y") == [2.5]


def test_json_fields_that_are_left_out_are_listed():
    read = Read('{"ts": 1, "x": 1, "id": 2, "reply": {"time": 3, "body": "ok"}}\n')
    assert list(read.layout.left_out) == ["id", "reply.time", "reply.body"]


def test_a_json_log_with_a_status_is_not_taken_for_prometheus():
    assert Read('{"status": "success", "ms": 5}\n' * 3).column("ms") == [5, 5, 5]


def test_a_json_field_that_no_record_has_is_named():
    with pytest.raises(InputError, match="--value 'y' names no field; the fields are 'x'"):
        Read('{"x": 1}\n', values=["y"])


def test_json_dates_are_settled_by_the_whole_file():
    read = Read('{"date": "01/02/1970", "x": 1}\n{"date": "01/13/1970", "x": 1}\n')
    assert [record.time / 86_400 for record in read.records] == [1, 12]


def test_prometheus_series_are_keys_and_merge_by_time():
    labels = [{"job": "api", "__name__": "hits_total", "at": f'"{name}'} for name in "ab"]
    content = json.dumps(prometheus(*((each, ROWS[:2]) for each in labels)))
    read = Read(content)
    names = [r'hits_total{at="\"a",job="api"}', r'hits_total{at="\"b",job="api"}']
    assert [record.key for record in read.records] == names * 2
    assert "rate()" in read.notes
    with pytest.raises(InputError, match="several series are called 'api'"):
        Read(content, keys=["job"])


def test_a_prometheus_answer_may_be_one_very_long_line():
    series = [({"n": str(n)}, ROWS) for n in range(120)]
    content = json.dumps(prometheus(*series))
    assert len(content) > 1 << 20
    assert len(Read(content).records) == 120 * len(ROWS)


def test_parquet_structs_nulls_and_lists():
    columns = {"cpu": [{"user": 1.5}, None], "tags": [[1], [2]], "up": [True, False]}
    read = Read(parquet(columns))
    assert [r.values for r in read.records] == [
        {"cpu.user": 1.5, "up": 1},
        {"cpu.user": None, "up": 0},
    ]
    assert list(read.layout.left_out) == ["tags"]


@pytest.mark.parametrize(
    "kind", [pa.uuid(), pa.binary(16), pa.binary(), pa.large_binary()], ids=str
)
def test_parquet_binary_keys_stay_distinct(kind):
    ids = [uuid.UUID(int=1), uuid.UUID(int=256), uuid.UUID(int=2**128 - 1)]
    read = Read(parquet({"k": pa.array([x.bytes for x in ids], kind), "x": [1.5] * 3}), keys=["k"])
    assert [record.key for record in read.records] == list(map(str, ids))


def test_parquet_bytes_that_are_text_stay_text():
    read = Read(parquet({"k": [b"web", b"\xff", b"web "], "x": [1.5] * 3}), keys=["k"])
    assert [record.key for record in read.records] == ["web", "0xff", "0x77656220"]


def test_the_index_that_pandas_stored_is_no_value():
    table = pa.table({"x": [1.5, 2.5], "__index_level_0__": [7, 3], "serial": [9, 4]})
    metadata = {"pandas": json.dumps({"index_columns": ["__index_level_0__", "serial"]})}
    pq.write_table(table.replace_schema_metadata(metadata), file := io.BytesIO())
    assert Read(file.getvalue()).layout.features == ["x"]


def test_parquet_without_pyarrow_names_the_extra(monkeypatch):
    data = parquet({"x": [1]})
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match=r"streamapt\[parquet\]"):
        Read(data)


def test_newest_first_is_reversed_across_blocks_with_its_bad_rows(monkeypatch):
    monkeypatch.setattr(time_order, "_BLOCK_ROWS", 7)
    rows = [f"{1.7e9 - i},{key},{i}.5" for key in "ab" for i in range(30)]
    read = Read("\n".join(["time,key,x", *rows, "bad"]), keys=["key"])
    assert read.column("x") == [i + 0.5 for i in reversed(range(30))] * 2
    assert list(read.bad) == [62]
    assert "newest first" in read.notes


def test_the_repeated_hour_is_unfolded_for_each_key():
    clock = ["01:40", "02:00", "02:20", "02:40", "02:00", "02:20", "02:40", "03:00"]
    rows = [f"2024-10-27 {time},{key},1" for time in clock for key in "ab"]
    read = Read("\n".join(["time,key,x", *rows]), keys=["key"], timezone="Europe/Rome")
    start = read.records[0].time
    assert [record.time - start for record in read.records] == [i // 2 * 1200 for i in range(16)]
