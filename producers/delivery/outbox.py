"""Records that wait for Kafka, saved in one transaction with their place in the log."""

import sqlite3
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import orjson

from pipeline.arrays import Json
from pipeline.errors import InputError
from pipeline.records.encoding import SENT_RECORD_BYTES

_RECORD_OVERHEAD = 32  # bytes, in the database and again in a Kafka batch
_SET_UP = """
    PRAGMA locking_mode = EXCLUSIVE;
    PRAGMA journal_mode = WAL;
    PRAGMA synchronous = FULL;
    BEGIN EXCLUSIVE;
    CREATE TABLE IF NOT EXISTS records (id INTEGER PRIMARY KEY, samples, size, value);
    CREATE TABLE IF NOT EXISTS place (name PRIMARY KEY, value);
    CREATE TABLE IF NOT EXISTS parcel (last_id, producer, epoch, partition, sequence, sealed_at);
    COMMIT;
"""


class Label(NamedTuple):
    """Kafka stores a batch once, however often it is sent under the same label."""

    producer: int
    epoch: int
    partition: int
    sequence: int
    sealed_at: float


class Outbox:
    """In memory if `path` is None. Changes outlive the process only from the next `commit`.

    The oldest records are sealed as a parcel before they are sent. A parcel keeps its records and
    its label until Kafka has acknowledged it.
    """

    def __init__(self, path: Path | None) -> None:
        self.path = path
        try:
            self._db = sqlite3.connect(path or ":memory:", timeout=1)
            self._db.executescript(_SET_UP)
        except sqlite3.Error as error:
            if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
                raise InputError(
                    f"another sender is using {path}; stop it, or give this one its own --spool"
                ) from None
            remedy = "; move it away to start over, and a followed file is sent again"
            is_damaged = error.sqlite_errorcode in (sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_CORRUPT)
            raise InputError(f"cannot use {path}: {error}{remedy if is_damaged else ''}") from None
        self.place: Json = {
            name: orjson.loads(value) for name, value in self._db.execute("SELECT * FROM place")
        }
        self._saved_place = self.place
        self.samples, self.size = self._totals(0, 2**62)
        parcel = self._db.execute("SELECT * FROM parcel").fetchone()
        self._last_sealed: int = parcel[0] if parcel else 0
        self.label = Label(*parcel[1:]) if parcel else None

    def add(self, records: Iterable[tuple[bytes, int]]) -> None:
        rows = [(samples, len(value) + _RECORD_OVERHEAD, value) for value, samples in records]
        self._db.executemany("INSERT INTO records VALUES (NULL, ?, ?, ?)", rows)
        self.samples += sum(samples for samples, _, _ in rows)
        self.size += sum(size for _, size, _ in rows)

    def seal(self, label: Label) -> None:
        self._last_sealed, self.label = self._last_within(SENT_RECORD_BYTES), label
        self._db.execute("INSERT INTO parcel VALUES (?,?,?,?,?,?)", (self._last_sealed, *label))
        self.commit()

    def parcel(self) -> list[bytes]:
        query = "SELECT value FROM records WHERE id <= ? ORDER BY id"
        return [value for (value,) in self._db.execute(query, (self._last_sealed,))]

    def unseal(self) -> None:
        self._db.execute("DELETE FROM parcel")
        self._last_sealed, self.label = 0, None

    def remove_parcel(self) -> int:
        """Returns how many samples it held."""
        samples = self._remove(0, self._last_sealed)
        self.unseal()
        return samples

    def shrink_to(self, size: int) -> int:
        """Drop the oldest records that are not sealed. Returns how many samples they held."""
        dropped = 0
        while self.size > size and (last := self._last_within(self.size - size)):
            dropped += self._remove(self._last_sealed, last)
        return dropped

    def commit(self) -> None:
        changed = [
            (name, orjson.dumps(value))
            for name, value in self.place.items()
            if (name, value) not in self._saved_place.items()
        ]
        self._db.executemany("REPLACE INTO place VALUES (?, ?)", changed)
        self._db.commit()
        self._saved_place = self.place

    def close(self) -> None:
        self._db.close()

    def _last_within(self, most_bytes: int) -> int:
        """The last of the oldest unsealed records that fit; the first always does. 0 if none."""
        query = "SELECT id, size FROM records WHERE id > ? ORDER BY id"
        last = 0
        for number, size in self._db.execute(query, (self._last_sealed,)):
            most_bytes -= size
            if last and most_bytes < 0:
                break
            last = number
        return last

    def _remove(self, after: int, last: int) -> int:
        samples, size = self._totals(after, last)
        self._db.execute("DELETE FROM records WHERE id > ? AND id <= ?", (after, last))
        self.samples, self.size = self.samples - samples, self.size - size
        return samples

    def _totals(self, after: int, last: int) -> tuple[int, int]:
        query = "SELECT total(samples), total(size) FROM records WHERE id > ? AND id <= ?"
        samples, size = self._db.execute(query, (after, last)).fetchone()
        return int(samples), int(size)
