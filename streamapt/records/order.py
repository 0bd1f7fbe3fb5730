"""Putting records in the order in which they happened."""

import pickle
import tempfile
from collections.abc import Iterator
from datetime import datetime, tzinfo
from itertools import islice

from streamapt.records.record import Record, RecordError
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


def unfold(rows: Iterator[Numbered[Record]], zone: tzinfo) -> Iterator[Numbered[Record]]:
    """When clocks go back an hour happens twice; move its second run to where it belongs."""
    # For each key inside such an hour: its latest time, and whether that was in the second run.
    inside: dict[str | None, tuple[float, bool]] = {}
    for line, record in rows:
        if not isinstance(record, RecordError) and (time := record.time) is not None:
            local = datetime.fromtimestamp(time, zone)
            shift = round(local.replace(fold=1).timestamp() - time)
            if shift <= 0:
                inside.pop(record.key, None)
            else:
                latest, again = inside.get(record.key, (-float("inf"), False))
                # Hourly data repeats the full hour without ever stepping back.
                again = again or time < latest or (time == latest and time % shift == 0)
                inside[record.key] = time, again
                record = record._replace(time=time + shift * again)
        yield line, record
