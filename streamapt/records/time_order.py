"""Putting records in the order in which they happened."""

import pickle
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, tzinfo
from itertools import islice

import numpy as np

from streamapt.records.block import Block, Piece
from streamapt.records.record import Record
from streamapt.records.stream import Numbered, good

_BLOCK_ROWS = 10_000
# Fewer steps back than this may be a late record or two.
_LEAST_STEPS = 10


def runs_newest_first(sample: list[Numbered[Record]]) -> bool:
    """Whether time nearly always steps back from one record of a key to its next."""
    latest: dict[str | None, float] = {}
    back = forward = 0
    for key, time, _ in good(sample):
        if time is not None:
            back += time < latest.get(key, time)
            forward += time > latest.get(key, time)
            latest[key] = time
    return back >= max(_LEAST_STEPS, 4 * forward)


def reverse(rows: Iterator[Numbered[Record]]) -> Iterator[Numbered[Record]]:
    """The rows from last to first, by way of a private temporary file to keep memory flat."""
    with tempfile.TemporaryFile() as spool:
        starts = []
        while block := list(islice(rows, _BLOCK_ROWS)):
            starts.append(spool.tell())
            pickle.dump(block, spool)
        for start in reversed(starts):
            spool.seek(start)
            yield from reversed(pickle.load(spool))


def unfold(pieces: Iterator[Piece], zone: tzinfo, are_events: bool = False) -> Iterator[Piece]:
    """When clocks go back an hour happens twice; move its second run to where it belongs."""
    # For each key inside such an hour: its latest time, and whether that was in the second run.
    inside: dict[str | None, tuple[float, bool]] = {}

    def shift_at(time: float) -> int:
        return round(datetime.fromtimestamp(time, zone).replace(fold=1).timestamp() - time)

    def unfolded(record: Record) -> Record:
        if (time := record.time) is None:
            return record
        if (shift := shift_at(time)) <= 0:
            inside.pop(record.key, None)
            return record
        latest, again = inside.get(record.key, (-float("inf"), False))
        if are_events:  # They step back a little all the time.
            again = again or time < latest - shift / 2
        else:  # Hourly data repeats the full hour without ever stepping back.
            again = again or time < latest or (time == latest and time % shift == 0)
        inside[record.key] = time, again
        return record._replace(time=time + shift * again)

    def is_clear(block: Block) -> bool:
        times = np.unique(block.times[~np.isnan(block.times)]).tolist()
        return inside.keys().isdisjoint(block.keys) and all(shift_at(t) <= 0 for t in times)

    for line, piece in pieces:
        if isinstance(piece, Block) and not is_clear(piece):
            times = [unfolded(record).time for _, record in piece.records()]
            piece = replace(piece, times=np.array(times, float))
        yield line, unfolded(piece) if isinstance(piece, Record) else piece
