"""Scoring a block of records key by key, as a `Backlog` does with records that come one by one."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamapt.detect import MAX_FEATURES
from streamapt.detect.results import Alert, Batch, Episode, Interval
from streamapt.records import Fields, Record
from streamapt.records.block import Block, Floats, Positions, as_record
from streamapt.service.keys.backlog import MIN_RUN
from streamapt.service.keys.ends import Event, events_of, index_of
from streamapt.service.keys.monitors import KeyedMonitors
from streamapt.service.keys.state import Key


class Run(NamedTuple):
    """What a block has for one monitor.

    Attributes:
        rows: Its rows in the block.
        part: Its place among the records that each of those rows is split into.
    """

    key: Key
    rows: Positions
    part: int
    names: tuple[str, ...]
    times: Floats
    values: Floats


class Verdict(NamedTuple):
    """What a `Result` says of a record, from a row of a `Batch`."""

    score: float
    p_value: float
    expected: dict[str, Interval]
    alerts: list[Alert]
    ended: Episode | None


class Scored:
    """A run, with what its monitor made of it.

    Attributes:
        events: By the record's place in the run.
    """

    def __init__(self, run: Run, first_index: int, batch: Batch) -> None:
        self.run, self.first_index, self.batch = run, first_index, batch
        self.events: dict[int, list[Event]] = {}
        for event in events_of(batch):
            self.events.setdefault(index_of(event) - first_index, []).append(event)

    def record(self, place: int) -> Record:
        run = self.run
        return as_record(run.key, run.times[place], run.names, run.values[place])

    def verdict(self, place: int) -> Verdict:
        batch, events = self.batch, self.events.get(place, ())
        ranges = zip(self.run.names, batch.expected[place].tolist(), strict=True)
        return Verdict(
            batch.score.item(place),
            batch.p_value.item(place),
            {name: (low, high) for name, (low, high) in ranges if not math.isnan(low)},
            [each for each in events if isinstance(each, Alert)],
            next((each for each in events if isinstance(each, Episode)), None),
        )


def runs_of(block: Block, fields: Fields) -> list[Run]:
    """The block by monitor, in the order of their first records."""
    runs, positions = [], {name: float(column) for column, name in enumerate(block.names)}
    for key, rows in block.by_key():
        times, values = block.times[rows], block.values[rows]
        for part, (own_key, _, own) in enumerate(fields.split(Record(key, None, dict(positions)))):
            columns = np.array(list(own.values()), int)
            runs.append(Run(own_key, rows, part, tuple(own), times, values[:, columns]))
    return runs


def can_score(monitors: KeyedMonitors, runs: list[Run]) -> bool:
    """Whether the runs are long enough to pay, and the order of the keys cannot matter."""
    if sum(len(run.rows) for run in runs) < MIN_RUN * len(runs):
        return False
    n_new = 0
    for run in runs:
        tracked = monitors.tracked.get(run.key)
        if tracked and tracked.of_numbers is None:
            return False
        known = tracked.monitor.features if tracked else ()
        n_features = len({*known, *run.names})
        # A key's silences are counted from where its monitor stood at its first record.
        if n_features > MAX_FEATURES or (monitors.silence and not (tracked and tracked.presence)):
            return False
        n_new += n_features - len(known)
    return n_new == 0 or monitors.places + n_new < monitors.max_keys


def score(monitors: KeyedMonitors, runs: list[Run]) -> list[Scored]:
    """Leave the monitors as the records one by one would have, but for listening for silences."""
    scored = {}
    for run in sorted(runs, key=lambda run: (run.rows[-1], run.part)):
        batch = monitors.apply_run(run.key, run.names, run.times, run.values)
        first_index = monitors.tracked[run.key].monitor.n_seen - len(run.times)
        scored[run.key] = Scored(run, first_index, batch)
    return [scored[run.key] for run in runs]


def in_order(scored: list[Scored], only_events: bool) -> Iterator[tuple[Scored, int]]:
    """Each record as its run and its place there, in the order of the input."""
    chosen = [
        np.array(list(s.events), int) if only_events else np.arange(len(s.run.rows)) for s in scored
    ]
    owners = np.repeat(np.arange(len(scored)), list(map(len, chosen)))
    rows = np.concatenate([s.run.rows[places] for s, places in zip(scored, chosen, strict=True)])
    order = np.argsort(rows, kind="stable")  # The parts of one row stay in their order.
    return zip(
        map(scored.__getitem__, owners[order].tolist()),
        np.concatenate(chosen)[order].tolist(),
        strict=True,
    )
