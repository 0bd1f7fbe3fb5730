"""The loop of a scan: each row to the engine, and each verdict to whoever wants it."""

import math
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from tqdm import tqdm

from streamapt.cli.gaps import Gaps
from streamapt.cli.growth import Growth
from streamapt.cli.interrupts import Interrupts
from streamapt.cli.pages import Pages
from streamapt.cli.scores import ScoresFile
from streamapt.cli.summary import Counts, Problems
from streamapt.detect.results import Alert, Episode, Result
from streamapt.durations import HOUR
from streamapt.records import Fields, Record, RecordError
from streamapt.records.block import Block, Piece
from streamapt.records.cells.locales import ambiguous_number
from streamapt.records.record import Histogram, quoted
from streamapt.report import Recording
from streamapt.service.engine.engine import Engine
from streamapt.service.engine.sink import Commit, Sink
from streamapt.service.events.aggregator import Aggregator
from streamapt.service.events.sums import Items
from streamapt.service.keys import block_scoring
from streamapt.service.keys.ends import Event
from streamapt.service.keys.notes import Finding
from streamapt.service.keys.silence_alerts import Raised

if TYPE_CHECKING:
    from streamapt.service.local.service import LocalService

Encoder = Callable[[str | None, Event], bytes]
# An engine keeps its scores until it commits, which without a service only an event makes it do.
_SCORES_PER_COMMIT = 10_000


class Unprinted(Sink):
    """Events are printed once their row is in the other outputs, and outside of any lock."""

    def __init__(self) -> None:
        self.events: deque[tuple[str | None, Event]] = deque()

    def publish(self, commit: Commit) -> None:
        self.events.extend(commit.messages())


@dataclass
class Scanner(Sink):
    """Prints each alert as its row arrives. `service`, if there is one, runs the `engine`."""

    fields: Fields
    engine: Engine
    unprinted: Unprinted
    encode: Encoder
    interrupts: Interrupts
    problems: Problems
    has_times: bool
    service: "LocalService | None" = None
    aggregator: Aggregator | None = None
    scores: ScoresFile | None = None
    recording: Recording | None = None
    by_incident: bool = False
    counts: Counts = field(default_factory=Counts)
    _last_line: int = 0

    def __post_init__(self) -> None:
        self.monitors, self._runner = self.engine.monitors, self.service or self.engine
        self.growth = Growth(lambda key: self.monitors.overrides.of(key).options["counters"])
        self.gaps = Gaps(self.monitors.max_keys, self.monitors.options["timezone"])
        self.pages = Pages(self.monitors, self.by_incident)
        self._paging: list[tuple[Finding, Alert]] = []  # for the report
        self.engine.sinks += self, self.pages

    def publish(self, commit: Commit) -> None:
        if self.recording is not None:
            self._paging += (each for each in commit.changes.raised if each[0].pages)

    def scan(self, pieces: Iterator[Piece]) -> None:
        for line, piece in pieces:
            if self.aggregator is not None:
                self._take_events(self.service or self.aggregator, line, piece)
            elif isinstance(piece, Block):
                self._take_block(piece)
            else:
                self._take(line, piece)
        self._print_events()  # An episode may have been accepted since the last row.

    def close_intervals(self) -> None:
        """At the end of the input, score those that only wait for late events."""
        if self.aggregator is not None:
            self._score(self._last_line, self.aggregator.finish())

    def finish(self) -> None:
        """Account for what is still open, and for events that were left out."""
        if self.aggregator is not None:
            self.counts.late = self.aggregator.outcomes["late"]
            self.counts.far_ahead = self.aggregator.outcomes["bad_time"]
        if self.service is None:  # A service puts each finding in its incident at once.
            self.engine.ledger.close()
        self._runner.commit()
        self.pages.add(list(self.engine.ledger))
        for finding, alert in self._paging:
            if self.recording is not None and finding.incident is not None:
                self.recording.place(finding.key, alert, finding.incident.name, finding.rank)
        for key, tracked in self.monitors.tracked.items():
            if episode := tracked.monitor.episode:
                self._record_episode(key, episode)

    def _take(self, line: int, row: Record | RecordError) -> None:
        self.counts.rows += 1
        if isinstance(row, RecordError):
            self._reject(line, row)
            return
        records = self.fields.split(row)
        if row.time is not None:
            self.counts.backward += row.time < self._last_seen(records[0].key)
        self._score(line, records)

    def _score(self, line: int, records: Sequence[Record]) -> None:
        for record in records:
            try:
                result = self._runner.update(record)
            except RecordError as error:
                self._refused(line, error)
            else:
                self._scored(line, record, result)

    def _take_events(
        self, taker: "Aggregator | LocalService", line: int, piece: Record | RecordError | Block
    ) -> None:
        events: Iterable[tuple[str | None, float | None, Items]]
        if isinstance(piece, RecordError):
            self._take(line, piece)
            return
        if isinstance(piece, Block):
            self.counts.missing += int(np.count_nonzero(~np.isfinite(piece.values)))
            items = (zip(piece.names, row, strict=True) for row in piece.values.tolist())
            events = zip(piece.keys, piece.times.tolist(), items, strict=True)
        else:
            if piece.values and (problem := self._count_skipped(piece)):
                self.problems.report(line, problem)
            events = [(piece.key, piece.time, piece.values.items())]
        for self._last_line, event in enumerate(events, line):
            self.counts.rows += 1
            try:
                closed = taker.add(*event)
            except RecordError as error:
                self._reject(self._last_line, error)
            else:
                self._score(self._last_line, closed)

    def _take_block(self, block: Block) -> None:
        """Key by key if that gives the same. A service has to journal each record."""
        found = [] if self.service else block_scoring.runs_of(block, self.fields)
        if not (found and block_scoring.can_score(self.monitors, found)):
            for line, record in block.records():
                self._take(line, record)
            return
        self._count_block(block, found)
        wants_all = bool(self.scores or self.recording)
        scored, records = self.engine.take_runs(found, only_events=not wants_all)
        self.counts.scored += sum(int(np.count_nonzero(each.batch.score)) for each in scored)
        for each, place, silenced in records:
            if wants_all:
                line = block.first_line + each.run.rows.item(place)
                index = each.first_index + place
                self._write_row(line, each.record(place), index, each.verdict(place), silenced)
        self._print_events()

    def _count_block(self, block: Block, found: list[block_scoring.Run]) -> None:
        self.counts.rows += len(block)
        self.counts.missing += int(np.count_nonzero(~np.isfinite(block.values)))
        self.growth.add_runs(found)
        for run in found if self.has_times else ():
            if run.part == 0:
                steps = np.diff(run.times, prepend=self._last_seen(run.key))
                self.counts.backward += int(np.count_nonzero(steps < 0))
            self.gaps.add_run(run.key, run.times)
        if self.has_times:
            self.pages.hours.update(
                np.unique(block.times[np.isfinite(block.times)] // HOUR).tolist()
            )

    def _reject(self, line: int, error: RecordError) -> None:
        """Input that reaches no monitor, so that the engine has yet to count it."""
        self._runner.reject(error)
        self._refused(line, error)

    def _refused(self, line: int, error: RecordError) -> None:
        self.counts.bad_rows += 1
        self.problems.report(line, str(error))
        if self.scores is not None:
            self.scores.add_bad(line, str(error))

    def _scored(self, line: int, record: Record, result: Result) -> None:
        self.counts.scored += result.score != 0
        self.growth.add(record)
        if record.time is None:
            self.counts.missing += self.has_times
        else:
            self.gaps.add(record.key, record.time)
            self.pages.hours.add(record.time // HOUR)
        if problem := self._count_skipped(record):
            self.problems.report(line, problem)
        index = self.monitors.tracked[record.key].monitor.n_seen - 1
        judged = self.monitors.as_judged(record)
        self._write_row(line, judged, index, result, self.monitors.silenced, problem)
        self._print_events()

    def _write_row(
        self,
        line: int,
        record: Record,
        index: int,
        result: Result | block_scoring.Verdict,
        silences: Sequence[Raised],
        problem: str = "",
    ) -> None:
        if self.scores is not None:
            self.scores.add(line, record, index, result, problem)
        if self.recording is not None:
            for key, alert in silences:
                self.recording.add_alert(key, alert)
            self.recording.add(record, result)
            if result.ended:
                self._record_episode(record.key, result.ended)

    def _record_episode(self, key: str | None, episode: Episode) -> None:
        if self.recording is not None:
            latest = self.monitors.tracked[key].monitor.n_seen - 1
            last = latest if episode.until is None else episode.until
            self.recording.add_episode(key, episode, n_rows=last - episode.since)

    def _print_events(self) -> None:
        tally = self.engine.tally
        if self.service is None and (tally.events or len(tally.scores) >= _SCORES_PER_COMMIT):
            self.engine.commit()
        while self.unprinted.events:
            key, event = self.unprinted.events.popleft()
            if isinstance(event, Alert):
                self.counts.alerts[event.kind] += 1
            with tqdm.external_write_mode(), self.interrupts.writing():
                sys.stdout.buffer.write(self.encode(key, event) + b"\n")
                sys.stdout.buffer.flush()

    def _last_seen(self, key: str | None) -> float:
        tracked = self.monitors.tracked.get(key)
        return -math.inf if tracked is None or tracked.last_seen is None else tracked.last_seen

    def _count_skipped(self, record: Record) -> str:
        """Count the values that the monitor skips, and describe the first that is a mistake."""
        problem = ""
        if not record.values:
            self.counts.missing += 1
            return "there is no number to watch"
        for name, value in record.values.items():
            if isinstance(value, str):
                if name not in self.monitors.options["categorical"]:
                    self.counts.not_numbers += 1
                    problem = problem or _not_a_number(name, value)
            elif value is None or not (isinstance(value, Histogram) or math.isfinite(value)):
                self.counts.missing += 1
        return problem


def _not_a_number(name: str, text: str) -> str:
    if ambiguous_number([text]):
        return f"{quoted(text)} in {quoted(name)} depends on the decimal mark; pass --decimal"
    return f"{quoted(text)} in {quoted(name)} is not a number"
