"""The SQLite file in which a service on a pipe keeps its state."""

import json
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from streamapt.records import Record
from streamapt.records.record import Series
from streamapt.service.errors import ServiceError
from streamapt.service.keys.snapshots import Name, as_name

FORMAT = 2
_APPLICATION_ID = int.from_bytes(b"sAPT")

# Keys are stored as JSON, which can spell the absence of one. Each row of the journal holds the
# records of one commit, from position `start` up to `end`: each with its time of arrival, and since
# format 2 with the names of its counters after that.
_SCHEMA = f"""
BEGIN;
CREATE TABLE monitors (key TEXT PRIMARY KEY, entry BLOB NOT NULL);
CREATE TABLE journal (end INTEGER PRIMARY KEY, start INTEGER NOT NULL, records TEXT NOT NULL);
INSERT INTO journal VALUES (0, 0, '[]');
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT};
COMMIT;
"""

# A record and the time of its arrival.
Arrived = tuple[Record, float]


class StateFile:
    """The entries of a `Ledger`, and a journal of the records that they lack.

    The file is locked while it is open. Its methods raise `ServiceError` when they fail.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        with self._explained():
            self._db = sqlite3.connect(path.absolute(), timeout=1, check_same_thread=False)
            try:
                self._prepare()
            except BaseException:
                self._db.close()
                raise

    def close(self) -> None:
        self._db.close()

    def entries(self) -> Iterator[tuple[Name, bytes]]:
        with self._explained():
            for key, entry in self._db.execute("SELECT key, entry FROM monitors"):
                yield as_name(json.loads(key)), entry

    def journal(self) -> Iterator[tuple[int, Record, float]]:
        """The position, record and arrival time of all that may need replaying, in order."""
        with self._explained():
            for start, text in self._db.execute("SELECT start, records FROM journal ORDER BY end"):
                for position, (fields, arrival, *counters) in enumerate(json.loads(text), start):
                    key, time, values = fields
                    if counters:
                        key = Series.of(key, {}, frozenset(counters))
                    yield position, Record(key, time, values), arrival

    def end(self) -> int:
        """The position of the next record."""
        with self._explained():
            return self._db.execute("SELECT max(end) FROM journal").fetchone()[0]

    def memo(self) -> dict[str, Any]:
        """The latest that was committed."""
        with self._explained():
            row = self._db.execute("SELECT content FROM memo").fetchone()
            return json.loads(row[0]) if row else {}

    def commit(
        self,
        records: Sequence[Arrived],
        end: int,
        writes: Mapping[Name, bytes | None],
        replay_from: int,
        memo: Mapping[str, Any] | None = None,
    ) -> None:
        """Store, all or nothing, the records that lead up to `end`, writes and a memo."""
        with self._explained(), self._db as db:
            if records:
                items = [(record, arrival, *record.counters) for record, arrival in records]
                row = (end, end - len(records), json.dumps(items))
                db.execute("INSERT INTO journal VALUES (?, ?, ?)", row)
            for key, entry in writes.items():
                if entry is None:
                    db.execute("DELETE FROM monitors WHERE key = ?", [json.dumps(key)])
                else:
                    db.execute("REPLACE INTO monitors VALUES (?, ?)", [json.dumps(key), entry])
            if memo is not None:
                db.execute("REPLACE INTO memo (rowid, content) VALUES (1, ?)", [json.dumps(memo)])
            db.execute("DELETE FROM journal WHERE end <= ?", [replay_from])
            # An empty journal still has to say where it ends.
            db.execute("INSERT OR IGNORE INTO journal VALUES (?, ?, '[]')", [end, end])

    def _prepare(self) -> None:
        db = self._db
        db.execute("PRAGMA locking_mode = EXCLUSIVE")
        # SQLite also takes a file of one byte for an empty database.
        is_empty = db.execute("SELECT count(*) FROM sqlite_master").fetchone() == (0,)
        if is_empty and self.path.stat().st_size == 0:
            db.executescript(_SCHEMA)
        if db.execute("PRAGMA application_id").fetchone() != (_APPLICATION_ID,):
            raise ServiceError(f"{self.path} is not a streamapt state file")
        (stored,) = db.execute("PRAGMA user_version").fetchone()
        if stored > FORMAT:
            raise ServiceError(
                f"{self.path} has format {stored}, from a newer release; this one reads up to "
                f"{FORMAT}. Upgrade streamapt."
            )
        if stored < FORMAT:  # Its content is valid as it is, but older releases must now refuse it.
            db.execute(f"PRAGMA user_version = {FORMAT}")
        db.execute("CREATE TABLE IF NOT EXISTS memo (content TEXT NOT NULL)")  # since format 2
        db.execute("PRAGMA journal_mode = WAL")
        db.execute("PRAGMA synchronous = NORMAL")
        db.executescript("BEGIN EXCLUSIVE; COMMIT;")  # The locking mode keeps this lock.

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, json.JSONDecodeError) as error:
            problem = {
                "SQLITE_BUSY": "is in use by another process",
                "SQLITE_NOTADB": "is not a streamapt state file",
            }.get(getattr(error, "sqlite_errorname", ""), f"cannot be used for state: {error}")
            raise ServiceError(f"{self.path} {problem}") from None
