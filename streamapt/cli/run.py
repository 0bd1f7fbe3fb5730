"""One scan from start to finish: open everything, scan, sum up, and leave with the right status."""

import gc
import io
import os
import signal
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import click

from streamapt import Monitor
from streamapt.cli import config, detector, every, options, prometheus, summary
from streamapt.cli.compiling import compilation_notice
from streamapt.cli.interrupts import Interrupts, OutputBlocked
from streamapt.cli.scanner import Encoder, Scanner, Unprinted
from streamapt.cli.scores import ScoresFile
from streamapt.cli.terminal import silence_standard_output
from streamapt.records import Fields
from streamapt.records.block import Piece, joined
from streamapt.records.cells.numbers import COMMA, POINT
from streamapt.records.record import EmptyInput, InputError, listed
from streamapt.records.source import Source, read_source
from streamapt.records.stream import Layout
from streamapt.report import Recording, write_report
from streamapt.service.engine.engine import Engine
from streamapt.service.errors import ServiceError
from streamapt.service.events.aggregator import Aggregator
from streamapt.service.events.options import Every
from streamapt.service.events.sums import feature_names
from streamapt.service.histograms.monitor import warm_up_distributions
from streamapt.service.keys.monitors import KeyedMonitors
from streamapt.service.keys.snapshots import Checkpointer
from streamapt.service.keys.unused import unused_settings

if TYPE_CHECKING:
    from streamapt.prometheus.queries import Query
    from streamapt.service.local.service import LocalService

_DECIMAL_MARKS = {"point": POINT, "comma": COMMA}
_OUTPUTS = ("scores", "report", "state")
# Long runs for each of a thousand keys, and about as much as Ctrl-C can wait for.
_VALUES_AT_ONCE = 250_000
_NO_ROWS: Iterator[Piece] = iter(())
_EXIT_INTERRUPTED = 128 + signal.SIGINT


def run(
    params: Mapping[str, Any], encode: Encoder | None = None, heading: str | None = None
) -> None:
    """Scan as the parameters of `streamapt scan` say. Alerts are JSON, unless `encode` writes them.

    A `heading` goes above the alerts, and below any notice that the detector is compiling.
    """
    name = _name_of_input(params)
    _check_outputs(params)
    intervals, fields = every.every_from(params), options.fields_from(params)
    try:
        queries = prometheus.queries_from(params, fields) if params["query"] else []
        with compilation_notice():
            monitors = detector.monitors_from(params, config.overrides_from(params, queries))
            Monitor().update(0.0)  # Compile while Ctrl-C still ends the process at once.
            if fields.histograms or fields.distributions:
                warm_up_distributions()
            gc.freeze()  # Numba's many objects would slow every full collection, and the exit.
            if heading is not None:
                click.echo(heading)
            with Interrupts() as interrupts, ExitStack() as stack:
                _Run(params, name, interrupts, stack, intervals).scan(
                    fields, queries, monitors, encode or monitors.encode
                )
    except InputError as error:
        raise click.ClickException(str(error) if params["query"] else f"{name}: {error}") from None
    except (ServiceError, OSError) as error:
        raise click.ClickException(str(error)) from None
    except KeyboardInterrupt:
        raise SystemExit(_EXIT_INTERRUPTED) from None
    if interrupts.received == signal.SIGINT:
        raise SystemExit(_EXIT_INTERRUPTED)


class _Run:
    def __init__(
        self,
        params: Mapping[str, Any],
        name: str,
        interrupts: Interrupts,
        stack: ExitStack,
        intervals: Every | None,
    ) -> None:
        self._aggregator = intervals and Aggregator(
            intervals, params["max_keys"], params["key_idle"]
        )
        self._params, self._name, self._interrupts, self._stack = params, name, interrupts, stack
        self._started, self._unprinted = time.monotonic(), Unprinted()
        self._data: io.BufferedReader | None = None  # A query has none.
        self._path: Path | None = None
        if params["file"] == "-":
            self._data = _standard_input()
        elif params["file"] is not None:
            path = Path(params["file"])
            self._data = stack.enter_context(path.open("rb"))
            self._path = path if path.is_file() else None

    def scan(
        self, fields: Fields, queries: "list[Query]", monitors: KeyedMonitors, encode: Encoder
    ) -> None:
        # The service comes first, so that its metrics are up while a pipe is still silent.
        service = self._service(monitors)
        source = next(self._interrupts.until_signal(self._source(fields, queries)), None)
        if source is None:
            return
        layout = source.layout
        if self._aggregator is not None and source.rows is not _NO_ROWS:
            layout = _of_intervals(layout, self._aggregator.every)
        if monitors.silence is not None and layout.features and layout.time is None:
            raise InputError("--silence goes by the rows' times, and none were found; pass --time")
        if service is not None and layout.features:
            # A service may run for months before its summary.
            summary.say(f"Watching {listed(layout.features)}; time field: {layout.time or 'none'}.")
        _say_notes(layout.notes)
        n_said = len(layout.notes)

        scanner = Scanner(
            fields,
            service.engine if service else self._engine(monitors),
            self._unprinted,
            encode,
            self._interrupts,
            summary.Problems(layout.unit),
            bool(layout.time),
            service,
            self._aggregator,
            by_incident=self._params["incidents"],
        )
        if self._params["scores"] is not None:
            scanner.scores = ScoresFile(self._open_scores(), layout)
        if self._params["report"] is not None:
            recording = Recording(fields.categorical, monitors.overrides.query_of)
            scanner.recording = self._stack.enter_context(closing(recording))
        rows = summary.with_progress(source.rows, self._data if self._path else None)
        try:
            with closing(rows):
                # Only a file's blocks may wait for more, and only if they are to be scored as one.
                is_plain = self._path is not None and service is None and not self._aggregator
                held = _VALUES_AT_ONCE if is_plain else 0
                scanner.scan(joined(self._interrupts.until_signal(rows), held))
            if self._params["state"] is None:  # Otherwise the next run goes on with them.
                scanner.close_intervals()
        except InputError as error:
            layout.notes.append(f"the scan ended early: {error}")
            self._sum_up(scanner, layout, n_said)
            raise
        except OutputBlocked:
            silence_standard_output()
            layout.notes.append("standard output was blocked, so the last alerts were not written")
        except BrokenPipeError:
            silence_standard_output()
            if not any(self._params[name] for name in _OUTPUTS):
                return
            layout.notes.append("standard output was closed, so the scan ended early")
        if self._interrupts.received is not None:
            layout.notes.append("the scan was stopped before the end of the input")
        if self._aggregator is not None and (n_open := self._aggregator.n_open):
            events = summary.plural(n_open, "event")
            layout.notes.append(
                f"the input ends within an interval, which leaves {events} unscored"
            )
        layout.notes += summary.closing_notes(scanner.counts, scanner.growth.counters())
        if monitors.tracked:
            layout.notes += unused_settings(monitors.overrides, monitors.tracked)
        self._sum_up(scanner, layout, n_said)

    def _service(self, monitors: KeyedMonitors) -> "LocalService | None":
        state, address = self._params["state"], options.metrics_address_from(self._params)
        if state is None and address is None:
            return None
        from streamapt.service.local.service import LocalService  # Most scans do not wait for this.

        exposure = options.exposure_from(self._params)
        service = LocalService(monitors, state, address, exposure, self._aggregator)
        service.engine.sinks.append(self._unprinted)  # Its first commit may end an episode.
        return self._stack.enter_context(service)

    def _engine(self, monitors: KeyedMonitors) -> Engine:
        engine = Engine(Checkpointer(monitors))
        engine.sinks.append(self._unprinted)
        return engine

    def _source(self, fields: Fields, queries: "list[Query]") -> Iterator[Source]:
        """The source as an iterator of one, since a pipe may keep us waiting for its first row."""
        if self._data is None:
            yield prometheus.backtest_from(self._params, queries, fields)
            return
        decimal = _DECIMAL_MARKS.get(self._params["decimal"])
        given = {name: self._params[name] for name in ("encoding", "format", "sheet")}
        try:
            yield read_source(self._data, fields, path=self._path, decimal=decimal, **given)
        except EmptyInput:
            # A service that was sent nothing has done its job; an empty export is a mistake.
            if self._params["state"] is None:
                raise
            yield Source(_NO_ROWS, Layout())

    def _open_scores(self) -> io.TextIOWrapper:
        buffering = 1 if self._path is None else -1  # By line, if the input may be live.
        file = self._params["scores"].open("w", buffering, encoding="utf-8", newline="")
        return self._stack.enter_context(file)

    def _sum_up(self, scanner: Scanner, layout: Layout, n_said: int) -> None:
        scanner.finish()
        facts = summary.facts(layout, scanner.counts, len(scanner.monitors), scanner.gaps)
        facts |= scanner.pages.facts()
        rows = summary.plural(scanner.counts.rows, "row")
        title = self._name if self._data is None else Path(self._name).name
        summary.say(f"Scanned {rows} of {title} in {time.monotonic() - self._started:.1f} s.")
        for label, text in facts.items():
            summary.say(f"  {label + ':':9} {text}")
        _say_notes(layout.notes[n_said:])
        if scanner.recording is not None:
            timezone = self._params["timezone"] or "UTC"
            write_report(
                self._params["report"],
                scanner.recording,
                title=title,
                facts={"rows": f"{scanner.counts.rows:,}", "alerts": facts["alerts"]} | facts,
                notes=layout.notes,
                window=scanner.monitors.options["window"],
                timezone=timezone,
            )
            summary.say(f"Wrote {self._params['report']}.")


def _of_intervals(layout: Layout, intervals: Every) -> Layout:
    """With the features that the monitors get. It shares the notes, to which readers still add."""
    if layout.time is None:
        raise InputError("--every goes by the events' times, and none were found; pass --time")
    features = feature_names(layout.features, intervals)
    return replace(layout, features=features, one_value=intervals.per_column)


def _name_of_input(params: Mapping[str, Any]) -> str:
    if params["file"] is None:
        return listed([each if isinstance(each, str) else each.name for each in params["query"]])
    return "standard input" if params["file"] == "-" else click.format_filename(params["file"])


def _say_notes(notes: list[str]) -> None:
    for note in notes:
        summary.say(f"Note: {note}.")


def _check_outputs(params: Mapping[str, Any]) -> None:
    """Refuse now what would overwrite the input, or fail only after a long scan."""
    paths = {f"--{name}": params[name] for name in _OUTPUTS if params[name] is not None}
    for flag, path in paths.items():
        if str(path) == "-":
            raise click.UsageError(f"{flag} needs a file; standard output has the alerts")
        if not path.exists() and not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
            raise click.UsageError(f"{flag}: there is no folder {path.parent} to write in")
    if params["file"] is not None:
        paths["the input"] = Path("/dev/stdin" if params["file"] == "-" else params["file"])
    for (flag, path), (other_flag, other) in combinations(paths.items(), 2):
        if _same_file(path, other):
            raise click.UsageError(f"{flag} would overwrite {other_flag}, {path}")


def _same_file(path: Path, other: Path) -> bool:
    if path.exists() and other.exists():
        return path.is_file() and path.samefile(other)
    return path.resolve() == other.resolve()


def _standard_input() -> io.BufferedReader:
    data = sys.stdin.buffer
    return data if isinstance(data, io.BufferedReader) else io.BufferedReader(cast(Any, data))
