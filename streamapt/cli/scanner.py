"""The loop of a scan: each row to its monitor, and each verdict to whoever wants it."""

import math
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from tqdm import tqdm

from streamapt.cli.gaps import Gaps
from streamapt.cli.growth import Growth
from streamapt.cli.scores import ScoresFile
from streamapt.cli.summary import Counts, Problems
from streamapt.detect.results import Alert, Result
from streamapt.records import Fields, Record, RecordError
from streamapt.records.conventions import ambiguous_number
from streamapt.records.record import quoted
from streamapt.records.stream import Numbered
from streamapt.report import Recording
from streamapt.service.keyed import KeyedMonitors
from streamapt.service.local import LocalService

Encoder = Callable[[str | None, Alert], bytes]


@dataclass
class Scanner:
    """Prints each alert as its row arrives. `service`, if there is one, wraps `monitors`."""

    fields: Fields
    monitors: KeyedMonitors
    encode: Encoder
    problems: Problems
    has_times: bool
    service: LocalService | None = None
    scores: ScoresFile | None = None
    recording: Recording | None = None
    counts: Counts = field(default_factory=Counts)
    growth: Growth = field(init=False)
    gaps: Gaps = field(init=False)

    def __post_init__(self) -> None:
        self.growth = Growth(self.monitors.options["counters"])
        self.gaps = Gaps(self.monitors.max_keys, self.monitors.options["timezone"])

    def scan(self, rows: Iterator[Numbered[Record]]) -> None:
        update = self.monitors.update if self.service is None else self.service.update
        for line, row in rows:
            self.counts.rows += 1
            if isinstance(row, RecordError):
                if self.service is not None:
                    self.service.reject(row)
                self._refused(line, row)
                continue
            records = self.fields.split(row)
            self._check_order(records[0])
            for record in records:
                try:
                    result = update(record)
                except RecordError as error:
                    self._refused(line, error)
                else:
                    self._scored(line, record, result)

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
        if problem := self._count_skipped(record):
            self.problems.report(line, problem)
        if self.scores is not None:
            index = self.monitors.tracked[record.key].monitor.n_seen - 1
            self.scores.add(line, record, index, result, problem)
        if self.recording is not None:
            self.recording.add(record, result)
        for key, alert in self.monitors.silenced:
            self._print(key, alert)
        for alert in result.alerts:
            self._print(record.key, alert)

    def _print(self, key: str | None, alert: Alert) -> None:
        self.counts.alerts[alert.kind] += 1
        with tqdm.external_write_mode():
            sys.stdout.buffer.write(self.encode(key, alert) + b"\n")
            sys.stdout.buffer.flush()

    def _check_order(self, record: Record) -> None:
        tracked = self.monitors.tracked.get(record.key)
        if tracked is not None and tracked.last_seen is not None and record.time is not None:
            self.counts.backward += record.time < tracked.last_seen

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
            elif value is None or not math.isfinite(value):
                self.counts.missing += 1
        return problem


def _not_a_number(name: str, text: str) -> str:
    if ambiguous_number([text]):
        return f"{quoted(text)} in {quoted(name)} depends on the decimal mark; pass --decimal"
    return f"{quoted(text)} in {quoted(name)} is not a number"
