"""What a scan tells the user besides its alerts: progress, problems and the closing summary."""

import io
import os
import shlex
import sys
from collections import Counter
from collections.abc import Generator, Iterator
from dataclasses import dataclass, field

from tqdm import tqdm

from streamapt.cli.gaps import Gaps
from streamapt.cli.terminal import printable
from streamapt.records.block import Block, Piece
from streamapt.records.record import listed
from streamapt.records.stream import Layout

# After the first problems only a sample is shown, so that a bad file cannot flood a log.
_PROBLEMS_IN_FULL = 100
_PROBLEM_INTERVAL = 1000
_ROWS_PER_REDRAW = 256


@dataclass
class Counts:
    """What became of the rows."""

    rows: int = 0
    scored: int = 0
    bad_rows: int = 0
    missing: int = 0
    not_numbers: int = 0
    backward: int = 0
    late: int = 0
    far_ahead: int = 0
    alerts: Counter[str] = field(default_factory=Counter)


class Problems:
    """Reports bad rows on standard error as they come."""

    def __init__(self, unit: str) -> None:
        self._unit = unit
        self._count = 0

    def report(self, line: int, problem: str) -> None:
        self._count += 1
        if self._count <= _PROBLEMS_IN_FULL or self._count % _PROBLEM_INTERVAL == 0:
            say(f"{self._unit} {line}: {problem}")
        if self._count == _PROBLEMS_IN_FULL:
            say(f"From here on one problem in {_PROBLEM_INTERVAL:,} is shown; --scores has all.")


def say(text: str) -> None:
    """Print a line on standard error, above the progress bar and without terminal codes."""
    tqdm.write(printable(text), file=sys.stderr)
    sys.stderr.flush()


def with_progress(rows: Iterator[Piece], data: io.BufferedReader | None) -> Generator[Piece]:
    """The rows, with a bar on a terminal: the share read of a file's `data`, or else a count."""
    if not sys.stderr.isatty():
        yield from rows
    elif data is None:
        with tqdm(unit=" rows", leave=False, miniters=1) as bar:
            for line, row in rows:
                yield line, row
                bar.update(len(row) if isinstance(row, Block) else 1)
    else:
        size = os.fstat(data.fileno()).st_size
        with tqdm(total=size, unit="B", unit_scale=True, leave=False) as bar:
            for count, (line, row) in enumerate(rows):
                if count % _ROWS_PER_REDRAW == 0 or isinstance(row, Block):
                    bar.update(max(data.tell() - bar.n, 0))
                yield line, row


def facts(layout: Layout, counts: Counts, n_keys: int, gaps: Gaps) -> dict[str, str]:
    """The summary as labelled lines, for the terminal and for the report."""
    kinds = ", ".join(f"{n:,} {kind}" for kind, n in counts.alerts.most_common())
    skipped = (
        plural(counts.bad_rows, "bad row"),
        plural(counts.missing, "missing value"),
        plural(counts.not_numbers, "unreadable value"),
        plural(counts.late, "late event"),
        plural(counts.far_ahead, "event") + " far ahead of its time",
    )
    several_keys = f"{n_keys:,}" if n_keys > 1 else ""
    lines = {
        "format": layout.format or "",
        "values": listed(layout.features),
        "time": layout.time or "none",
        "keys": f"{n_keys:,}, by {listed(layout.keys)}" if layout.keys else several_keys,
        "left out": listed([f"{name} ({why})" for name, why in layout.left_out.items()]),
        "skipped": ", ".join(text for text in skipped if not text.startswith("0")),
        **gaps.facts(),
        "alerts": kinds or ("none" if counts.scored else "none, because nothing was scored"),
    }
    return {label: text for label, text in lines.items() if text}


def closing_notes(counts: Counts, counters: list[str]) -> list[str]:
    """Reasons not to take the result at face value."""
    notes = []
    if counts.rows and not counts.scored:
        notes.append(
            "no row was scored, so this scan says nothing about anomalies: "
            "no monitor saw enough values to finish warming up, which most do at their 65th"
        )
    if counters:
        flags = listed([f"--counter {shlex.quote(name)}" for name in counters])
        notes.append(f"some values only grow, as counters do; to watch their rates, pass {flags}")
    if counts.late:
        notes.append(
            f"{plural(counts.late, 'event')} came after the interval had closed; "
            "raise --lateness, or sort the input"
        )
    if counts.backward:
        notes.append(
            f"time steps back at {plural(counts.backward, 'row')}; rows are taken as they come, "
            "so sort them, or pass --key if they are several series"
        )
    return notes


def plural(count: int, noun: str) -> str:
    """
    >>> plural(1, "row"), plural(1200, "row")
    ('1 row', '1,200 rows')
    """
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
