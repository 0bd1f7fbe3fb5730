"""One small table, written in each of the ways that people's exports are."""

import gzip
import io
import json
import math
import random
from collections.abc import Callable
from datetime import UTC, datetime, timedelta, timezone
from typing import NamedTuple
from zoneinfo import ZoneInfo

import pyarrow as pa
import pyarrow.parquet as pq

NAMES = ("timestamp", "site", "load")
SITE = "Zürich"
SPIKE = 330
ROME = ZoneInfo("Europe/Rome")


def _rows() -> list[tuple[datetime, float]]:
    # Hourly, over the end of a month and the night on which Europe's clocks go back.
    start, rng = datetime(2024, 10, 21, tzinfo=UTC), random.Random(0)
    loads = [1000 + 30 * math.sin(i * math.pi / 12) + rng.gauss(0, 10) for i in range(400)]
    loads[SPIKE] = 12_345.5
    return [(start + timedelta(hours=i), round(load, 2)) for i, load in enumerate(loads)]


ROWS = _rows()


def table(
    time: Callable[[datetime], object] = lambda t: t.strftime("%Y-%m-%d %H:%M:%S"),
    number: Callable[[float], str] = str,
    delimiter: str = ",",
    names: tuple[str, ...] | None = NAMES,
    rows: list[tuple[datetime, float]] = ROWS,
) -> str:
    lines = [(str(time(t)), SITE, number(load)) for t, load in rows]
    return "".join(delimiter.join(line) + "\n" for line in ([names] if names else []) + lines)


def documents() -> list[dict[str, object]]:
    return [{"timestamp": t.isoformat(), "site": SITE, "load": load} for t, load in ROWS]


def json_lines(items: list[dict[str, object]]) -> str:
    return "".join(json.dumps(item, ensure_ascii=False) + "\n" for item in items)


def prometheus(*series: tuple[dict[str, str], list[tuple[datetime, float]]]) -> dict[str, object]:
    result = [
        {"metric": labels, "values": [[t.timestamp(), str(load)] for t, load in rows]}
        for labels, rows in series
    ]
    return {"status": "success", "data": {"resultType": "matrix", "result": result}}


def parquet(columns: dict[str, object]) -> bytes:
    file = io.BytesIO()
    pq.write_table(pa.table(columns), file, row_group_size=150)
    return file.getvalue()


def _parquet(time_type: pa.DataType) -> bytes:
    times, loads = zip(*ROWS, strict=True)
    sites = pa.array([SITE] * len(ROWS)).dictionary_encode()
    return parquet({"timestamp": pa.array(times, time_type), "site": sites, "load": list(loads)})


def _grouped(thousands: str, decimal: str) -> Callable[[float], str]:
    return lambda x: f"{x:,.2f}".translate({ord(","): thousands, ord("."): decimal})


def _strftime(pattern: str) -> str:
    return table(lambda t: t.strftime(pattern), delimiter=";")


def _epoch(per_second: int) -> str:
    return table(lambda t: int(t.timestamp()) * per_second)


class Form(NamedTuple):
    """A file's content, and the flags it needs to be read as `CLEAN` is with `--key site`."""

    content: str | bytes
    flags: tuple[str, ...] = ("--key", "site")

    @property
    def data(self) -> bytes:
        return self.content.encode() if isinstance(self.content, str) else self.content

    @property
    def options(self) -> dict[str, object]:
        """The flags as `Read` takes them, except those that only repeat what it would choose."""
        flags = dict(zip(self.flags[::2], self.flags[1::2], strict=True))
        return {
            "keys": [flags["--key"]],
            "encoding": flags.get("--encoding"),
            "timezone": flags.get("--timezone"),
            "time_format": flags.get("--time-format"),
        }


def _with(content: str, *flags: str) -> Form:
    return Form(content, ("--key", "site", *flags))


CLEAN = table()
_HEADER, _BODY = CLEAN.split("\n", 1)
_SERIAL_ZERO = datetime(1899, 12, 30, tzinfo=UTC)

FORMS = {
    "utf-8 with a byte-order mark": Form(CLEAN.encode("utf-8-sig")),
    "utf-16": Form(table(delimiter="\t").encode("utf-16")),
    "utf-16 big-endian without a mark": Form(CLEAN.encode("utf-16-be")),
    "utf-32": Form(CLEAN.encode("utf-32")),
    "windows code page": Form(CLEAN.encode("cp1252")),
    "named code page": Form(CLEAN.encode("cp850"), ("--key", "site", "--encoding", "cp850")),
    "decomposed accents": Form(CLEAN.replace("ü", "u\N{COMBINING DIAERESIS}")),
    "crlf": Form(CLEAN.replace("\n", "\r\n")),
    "cr": Form(CLEAN.replace("\n", "\r")),
    "mixed line endings": Form(CLEAN.replace("\n", "\r\n", 50)),
    "no final line ending": Form(CLEAN.rstrip()),
    "gzip": Form(gzip.compress(CLEAN.encode())),
    "gzipped utf-16": Form(gzip.compress(CLEAN.encode("utf-16"))),
    "gzip in two members": Form(
        b"".join(gzip.compress(x.encode()) for x in (CLEAN[:99], CLEAN[99:]))
    ),
    "semicolons": Form(table(delimiter=";")),
    "tabs": Form(table(delimiter="\t")),
    "bars": Form(table(delimiter="|")),
    "spaces": Form(table(datetime.isoformat, delimiter="   ")),
    "space after each comma": Form(table(delimiter=", ")),
    "everything quoted": Form('"' + table(delimiter='","').replace("\n", '"\n"')[:-1]),
    "trailing delimiters": Form(_HEADER + "\n" + _BODY.replace("\n", ",\n")),
    "decimal commas": Form(table(number=_grouped("", ","), delimiter=";")),
    "quoted decimal commas": Form(table(number=lambda x: f'"{x}"'.replace(".", ","))),
    "thousands commas": Form(table(number=lambda x: f'"{x:,}"')),
    "thousands points": Form(table(number=_grouped(".", ","), delimiter=";")),
    "thousands spaces": Form(
        table(number=_grouped("\N{NARROW NO-BREAK SPACE}", ","), delimiter=";")
    ),
    "thousands apostrophes": Form(table(number=_grouped("'", "."), delimiter=";")),
    "a unit in every cell": Form(table(number=lambda x: f"{x} kW")),
    "exponents": Form(table(number=lambda x: f"{x:.6E}")),
    "sep line": Form("sep=;\n" + table(delimiter=";")),
    "title": Form("Load by site, hourly\n\n" + CLEAN),
    "padded export details": Form("Report,,\nExported,2024-11-07,\nRows,,400\n,,\n" + CLEAN),
    "group names above": Form("when,where,\n" + CLEAN),
    "units below": Form(f"{_HEADER}\nUTC,,kW\n{_BODY}"),
    "dashes for units": Form(f"{_HEADER}\n-,-,-\n{_BODY}"),
    "repeated header": Form(table(rows=ROWS[:200]) + table(rows=ROWS[200:])),
    "no header": Form(table(names=None), ("--key", "column2")),
    "no header, epochs": Form(table(datetime.timestamp, names=None), ("--key", "column2")),
    "empty rows": Form(CLEAN.replace("\n", "\n\n,,\n  \n", 30) + ",,\n\n"),
    "other case and spacing": _with(
        table(names=(" Time Stamp", "SITE ", " Load")), "--time", "timestamp", "--value", "load"
    ),
    "unfamiliar time column": Form(table(names=("Zeitpunkt", "site", "load"))),
    "pandas index": Form("".join(f"{i or ''},{x}\n" for i, x in enumerate(CLEAN.splitlines()))),
    "iso with z": Form(_strftime("%Y-%m-%dT%H:%M:%S.000Z")),
    "iso with an offset": Form(table(lambda t: t.astimezone(ROME).isoformat())),
    "iso with a western offset": Form(table(lambda t: t.astimezone(timezone(timedelta(hours=-8))))),
    "local times": _with(
        table(lambda t: t.astimezone(ROME).replace(tzinfo=None)), "--timezone", "Europe/Rome"
    ),
    "epoch seconds": Form(_epoch(1)),
    "epoch milliseconds": Form(_epoch(10**3)),
    "epoch microseconds": Form(_epoch(10**6)),
    "epoch nanoseconds": Form(_epoch(10**9)),
    "day first": Form(_strftime("%d/%m/%Y %H:%M")),
    "day first with dots": Form(_strftime("%d.%m.%y %H:%M:%S")),
    "month first": Form(_strftime("%m/%d/%Y %H:%M")),
    "am and pm": Form(_strftime("%m/%d/%Y, %I:%M:%S %p")),
    "month names": Form(_strftime("%a, %d %b %Y %H:%M:%S GMT")),
    "compact times": Form(_strftime("%Y%m%d%H%M%S")),
    "date and time apart": Form(
        table(lambda t: t.strftime("%d/%m/%Y,%H:%M"), names=("Date", "Time", "site", "load"))
    ),
    "time pattern": _with(_strftime("%Hh day %j of %Y"), "--time-format", "%Hh day %j of %Y"),
    "spreadsheet serials": _with(
        table(lambda t: (t - _SERIAL_ZERO) / timedelta(days=1)), "--time-format", "excel"
    ),
    "newest first": Form(table(rows=ROWS[::-1])),
    "json lines": Form(json_lines(documents())),
    "json lines in utf-16": Form(json_lines(documents()).encode("utf-16")),
    "json lines, numbers as text": Form(
        json_lines([d | {"load": str(d["load"])} for d in documents()])
    ),
    "json lines, newest first": Form(json_lines(documents()[::-1])),
    "json array": Form(json.dumps(documents(), indent=2)),
    "prometheus": Form(json.dumps(prometheus(({"site": SITE}, ROWS)))),
    "prometheus through jq": Form(
        json.dumps(prometheus(({"site": SITE}, ROWS)), indent=2, sort_keys=True)
    ),
    "parquet": Form(_parquet(pa.timestamp("us"))),
    "parquet with a zone": Form(_parquet(pa.timestamp("ns", "Europe/Rome"))),
    "parquet with an offset": Form(_parquet(pa.timestamp("ms", "-03:30"))),
}
