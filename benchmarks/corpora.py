"""The labelled public data sets, read from a folder laid out as docs/benchmarks.md describes."""

import csv
import gzip
import json
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

INCIDENT_SETS = ("wsd", "aiops", "mscloud", "asd", "jumpstarter", "sockshop")
_ASD_LABELLED, _JUMPSTARTER_LABELLED = 4320, 7200  # rows, at the end of each file
_SOCKSHOP_WARM_UP = 64


class Series(NamedTuple):
    name: str
    values: np.ndarray  # [row, feature]
    times: np.ndarray | None
    labels: np.ndarray
    start: int  # the first row that is scored
    windows: tuple[tuple[int, int], ...] = ()  # NAB's: first and last row of each


def nab(data: Path) -> list[Series]:
    corpus = []
    for file, spans in json.loads((data / "nab/combined_windows.json").read_text()).items():
        values, times, labels = _read(data / "nab" / file)
        rows = times.tolist()
        windows = tuple((rows.index(_epoch(a)), rows.index(_epoch(b))) for a, b in spans)
        name = file.removesuffix(".csv")
        corpus.append(Series(name, values, times, labels, _probation(len(values)), windows))
    return corpus


def mscloud(data: Path) -> list[Series]:
    corpus = []
    for name, (values, times, labels) in _folder(data / "mscloud").items():
        kept = np.flatnonzero(~np.isnan(values[:, 0]))[:20_000]
        corpus.append(Series(name, values[kept], times[kept], labels[kept], _probation(len(kept))))
    return corpus


def wsd(data: Path) -> list[Series]:
    return [Series(n, *t, _probation(len(t[0]))) for n, t in _folder(data / "wsd").items()]


def aiops(data: Path) -> list[Series]:
    return [Series(n, *t, _probation(len(t[0]))) for n, t in _folder(data / "aiops").items()]


def asd(data: Path) -> list[Series]:
    return [Series(n, *t, len(t[0]) - _ASD_LABELLED) for n, t in _folder(data / "asd").items()]


def jumpstarter(data: Path) -> list[Series]:
    tables = _folder(data / "jumpstarter").items()
    return [Series(n, *t, len(t[0]) - _JUMPSTARTER_LABELLED) for n, t in tables]


def sockshop(data: Path) -> list[Series]:
    return [Series(n, *t, _SOCKSHOP_WARM_UP) for n, t in _folder(data / "sockshop").items()]


def tabular(data: Path) -> list[Series]:
    return [Series(name, *table, 300) for name, table in _folder(data / "tabular").items()]


def skab(data: Path) -> list[Series]:
    return [Series(name, *table, 400) for name, table in _folder(data / "skab").items()]


def tcpd(data: Path) -> list[tuple[np.ndarray, list[list[int]]]]:
    """The values of each real series with one feature and no gaps, and each person's changes."""
    corpus = []
    for name, by_person in json.loads((data / "tcpd/annotations.json").read_text()).items():
        path = data / "tcpd" / f"{name}.csv.gz"
        if path.exists() and not name.startswith(("quality_control", "uk_coal_employ", "run_log")):
            corpus.append((_read(path, timed=False)[0][:, 0], list(by_person.values())))
    return corpus


def _probation(length: int) -> int:
    return min(int(0.15 * length), 750)


def _folder(folder: Path) -> dict[str, tuple]:
    paths = sorted(folder.glob("*.csv.gz"))
    if not paths:
        raise SystemExit(f"{folder} holds no .csv.gz files; see docs/benchmarks.md")
    return {path.name.removesuffix(".csv.gz"): _read(path) for path in paths}


def _read(path: Path, timed: bool = True) -> tuple:
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt") as file:
        rows = list(csv.DictReader(file))
    features = [name for name in rows[0] if name not in ("timestamp", "label")]
    values = np.array([[float(row[name] or "nan") for name in features] for row in rows])
    timed = timed and "timestamp" in rows[0]
    times = np.array([_epoch(row["timestamp"]) for row in rows]) if timed else None
    return values, times, np.array([float(row.get("label") or 0) > 0 for row in rows])


def _epoch(text: str) -> float:
    moment = datetime.fromisoformat(text)
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
