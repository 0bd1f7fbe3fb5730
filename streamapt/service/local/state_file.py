"""The SQLite file in which a service on a pipe keeps its state."""

import json
import sqlite3
import zlib
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any, Literal, get_args

from streamapt.records import Record
from streamapt.records.record import Histogram, Series
from streamapt.service.errors import ServiceError
from streamapt.service.keys.snapshots import Name, as_name
from streamapt.service.keys.state import Key

FORMAT = 4
_APPLICATION_ID = int.from_bytes(b"sAPT")

# Keys are stored as JSON, which can spell the absence of one. Each row of the journal holds the
# records of one commit, from position `start` up to `end`: each with its time of arrival, and since
# format 2 with the names of its counters after that. Since format 3 a value may be a histogram.
# Since format 4 a row has a checksum, which those that an earlier release wrote lack.
_SCHEMA = f"""
BEGIN;
CREATE TABLE monitors (key TEXT PRIMARY KEY, entry BLOB NOT NULL);
CREATE TABLE journal (end INTEGER PRIMARY KEY, start INTEGER NOT NULL, records TEXT NOT NULL);
INSERT INTO journal VALUES (0, 0, '[]');
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT};
COMMIT;
"""

# The tables of keys that `streamapt state` has asked the owner to drop or to accept.
Request = Literal["forgotten", "accepted"]
_REQUESTS = "CREATE TABLE IF NOT EXISTS {} (key TEXT PRIMARY KEY)"
# Seconds to wait for an owner to leave, and for the commit of an owner or a guest to end.
_OWNER_TIMEOUT, _COMMIT_TIMEOUT = 1, 15

# A record and the time of its arrival.
Arrived = tuple[Record, float]


class StateFile:
    """The entries of a `Checkpointer`, and a journal of the records that they lack.

    It has one owner at a time, who holds a lock on an empty file beside it. Guests may read it
    meanwhile. Its methods raise `ServiceError` when they fail.

    Attributes:
        version: The format that it had when it was opened.
    """

    def __init__(self, path: Path, as_guest: bool = False) -> None:
        self.path, self.version = path, FORMAT
        with self._explained(), ExitStack() as stack:
            lock = stack.enter_context(ExitStack())  # to be left last
            self._db = stack.enter_context(_connected(path.absolute(), _COMMIT_TIMEOUT))
            if as_guest or not self._is_new():
                self._check()
            if not as_guest:
                beside = Path(f"{path.resolve()}-lock")
                lock.enter_context(_connected(beside, _OWNER_TIMEOUT)).executescript(
                    "PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE"
                )
                self._prepare()
            self._connections = stack.pop_all()

    def close(self) -> None:
        self._connections.close()

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Within the block, all that is read is of one commit."""
        with self._explained(), self._db:
            self._db.execute("BEGIN")
            yield

    def stored_keys(self) -> list[Key]:
        """In order, and without those that are to be forgotten."""
        with self._explained():
            names = [json.loads(name) for (name,) in self._db.execute("SELECT key FROM monitors")]
        keys = {name for name in names if not isinstance(name, list)} - self.asked("forgotten")
        return sorted(keys, key=lambda key: key or "")

    def entry(self, name: Name) -> bytes | None:
        with self._explained():
            found = self._db.execute("SELECT entry FROM monitors WHERE key = ?", [json.dumps(name)])
            return next((entry for (entry,) in found.fetchall()), None)

    def ask(self, request: Request, keys: Collection[Key]) -> None:
        """Leave it to the owner, or the next one, who also has to end the keys' pages."""
        with self._explained(), self._db as db:
            db.execute(_REQUESTS.format(request))
            db.executemany(f"INSERT OR IGNORE INTO {request} VALUES (?)", _rows(keys))

    def asked(self, request: Request) -> set[Key]:
        with self._explained():
            if not self._db.execute(f"PRAGMA table_info({request})").fetchall():
                return set()
            return {json.loads(key) for (key,) in self._db.execute(f"SELECT key FROM {request}")}

    def entries(self) -> Iterator[tuple[Name, bytes]]:
        with self._explained():
            for key, entry in self._db.execute("SELECT key, entry FROM monitors"):
                yield as_name(json.loads(key)), entry

    def journal(self) -> Iterator[tuple[int, Record, float]]:
        """The position, record and arrival time of all that may need replaying, in order."""
        with self._explained():
            for end, start, text, *checksum in self._db.execute(
                "SELECT * FROM journal ORDER BY end"
            ):
                if checksum and checksum[0] not in (None, _checksum(end, start, text)):
                    raise ServiceError(
                        f"the journal in {self.path} is damaged at record {start}: its checksum "
                        "does not match. Restore a copy, or name another file to learn afresh."
                    )
                for position, (fields, arrival, *counters) in enumerate(json.loads(text), start):
                    key, time, values = fields
                    for name, value in values.items():
                        if type(value) is list:
                            values[name] = Histogram.from_plain(value)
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
        answered: Mapping[Request, Collection[Key]] | None = None,
    ) -> None:
        """Store, all or nothing, the records that lead up to `end`, writes and a memo.

        The `answered` requests go in the same commit as their keys' entries.
        """
        with self._explained(), self._db as db:
            if records:
                items = [(record, arrival, *record.counters) for record, arrival in records]
                row = (end, end - len(records), json.dumps(items))
                db.execute("INSERT INTO journal VALUES (?, ?, ?, ?)", [*row, _checksum(*row)])
            for key, entry in writes.items():
                if entry is None:
                    db.execute("DELETE FROM monitors WHERE key = ?", [json.dumps(key)])
                else:
                    db.execute("REPLACE INTO monitors VALUES (?, ?)", [json.dumps(key), entry])
            for request, keys in (answered or {}).items():
                db.executemany(f"DELETE FROM {request} WHERE key = ?", _rows(keys))
            if memo is not None:
                db.execute("REPLACE INTO memo (rowid, content) VALUES (1, ?)", [json.dumps(memo)])
            db.execute("DELETE FROM journal WHERE end <= ?", [replay_from])
            # An empty journal still has to say where it ends.
            db.execute("INSERT OR IGNORE INTO journal VALUES (?, ?, '[]', NULL)", [end, end])

    def _is_new(self) -> bool:
        """SQLite also takes a file of one byte for an empty database."""
        is_empty = self._db.execute("SELECT count(*) FROM sqlite_master").fetchone() == (0,)
        return is_empty and self.path.stat().st_size == 0

    def _check(self) -> None:
        db = self._db
        if db.execute("PRAGMA application_id").fetchone() != (_APPLICATION_ID,):
            raise ServiceError(f"{self.path} is not a streamapt state file")
        (self.version,) = db.execute("PRAGMA user_version").fetchone()
        if self.version > FORMAT:
            raise ServiceError(
                f"{self.path} has format {self.version}, from a newer release; this one reads up "
                f"to {FORMAT}. Upgrade streamapt."
            )

    def _prepare(self) -> None:
        db = self._db
        if self._is_new():
            db.executescript(_SCHEMA)
        # An older format's content is valid as it is, but older releases must now refuse it.
        db.execute(f"PRAGMA user_version = {FORMAT}")
        db.execute("CREATE TABLE IF NOT EXISTS memo (content TEXT NOT NULL)")  # since format 2
        if "checksum" not in (column[1] for column in db.execute("PRAGMA table_info(journal)")):
            db.execute("ALTER TABLE journal ADD COLUMN checksum INTEGER")
        db.execute("PRAGMA journal_mode = WAL")
        db.execute("PRAGMA synchronous = NORMAL")
        for request in get_args(Request):
            db.execute(_REQUESTS.format(request))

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


def _rows(keys: Collection[Key]) -> list[list[str]]:
    return [[json.dumps(key)] for key in keys]


def _checksum(end: int, start: int, records: str) -> int:
    return zlib.crc32(f"{end} {start} {records}".encode())


def _connected(path: Path, timeout: float) -> closing[sqlite3.Connection]:
    return closing(sqlite3.connect(path, timeout=timeout, check_same_thread=False))
