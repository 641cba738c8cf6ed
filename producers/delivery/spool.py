"""An outbox's file. It can be opened and read on a full disk, and as a rule emptied too."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import orjson

from pipeline.errors import InputError
from producers.delivery.channel import HttpLabel, KafkaLabel, Label

Place = dict[str, Any]
Row = tuple[int, int, int, bytes]  # a record's id, samples, size and value

_TABLES = (
    "records (id INTEGER PRIMARY KEY, samples, size, value)",
    "place (name PRIMARY KEY, value)",
    "parcel (last_id, producer, epoch, partition, sequence, sealed_at)",
)
_NO_PARTITION = -1  # marks a parcel for `sak serve`
_DAMAGE = (sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_CORRUPT)
_NO_ROOM = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR)


class Seal(NamedTuple):
    last_id: int
    label: Label
    at: float


class Spool:
    """A write-ahead log would hold each record a second time, and be gone after a clean stop. A
    rollback journal holds only what is overwritten, and keeps its room on the disk."""

    def __init__(self, path: Path, most_bytes: int, journal_bytes: int) -> None:
        self.path, self._most_bytes, self._journal_bytes = path, most_bytes, journal_bytes
        self._is_set_up = False
        try:
            self._db = sqlite3.connect(path, timeout=1, isolation_level=None)
            self._db.execute("PRAGMA locking_mode = EXCLUSIVE")
            self._db.execute("PRAGMA page_size = 1024")  # less is wasted at the end of each
            self._db.execute("PRAGMA secure_delete = OFF")  # it would journal every freed page
            self._db.execute("PRAGMA synchronous = FULL")
            try:
                self._set_up()
            except sqlite3.Error as error:
                if error.sqlite_errorcode & 0xFF not in _NO_ROOM:
                    raise
                self._db.rollback()
            self.page_bytes: int = self._pragma("page_size")
            self._has_tables = bool(self._db.execute("SELECT * FROM sqlite_master").fetchall())
            self.place = {name: orjson.loads(text) for name, text in self._select("* FROM place")}
            self.seal = next(map(_seal_from, list(self._select("* FROM parcel"))), None)
        except sqlite3.Error as error:
            raise _unusable(path, error) from None

    def rows(self, first_id: int) -> Iterator[Row]:
        return self._select("* FROM records WHERE id >= ? ORDER BY id", first_id)

    def save(
        self, gone: list[tuple[int, int]], new: list[Row], seal: Seal | None, place: Place
    ) -> None:
        """All or nothing. `gone` holds ranges of ids, each without its upper end."""
        try:
            if not self._is_set_up:
                self._set_up()
            self._db.execute("BEGIN")
            self._db.executemany("DELETE FROM records WHERE id >= ? AND id < ?", gone)
            self._db.executemany("INSERT INTO records VALUES (?, ?, ?, ?)", new)
            if seal != self.seal:
                self._db.execute("DELETE FROM parcel")
            if seal and seal != self.seal:
                self._db.execute("INSERT INTO parcel VALUES (?, ?, ?, ?, ?, ?)", _columns(seal))
            for name, value in place.items():
                if (name, value) not in self.place.items():
                    self._db.execute(
                        "REPLACE INTO place VALUES (?, ?)", (name, orjson.dumps(value))
                    )
            self._db.commit()
        except sqlite3.Error:
            self._db.rollback()
            raise
        self.seal, self.place = seal, place

    def trim(self) -> None:
        """For an empty spool, which may have grown under a larger limit."""
        with suppress(sqlite3.Error):
            if self._pragma("page_count") * self.page_bytes > self._most_bytes:
                self._db.execute("VACUUM")

    def close(self, remove: bool = False) -> None:
        for suffix in ("", "-journal", "-wal") if remove else ():
            with suppress(OSError):
                Path(f"{self.path}{suffix}").unlink()
        self._db.close()

    def _set_up(self) -> None:
        self._pragma("journal_mode = PERSIST")
        self._pragma(f"journal_size_limit = {self._journal_bytes}")
        self._db.execute("BEGIN EXCLUSIVE")
        for table in _TABLES:
            self._db.execute(f"CREATE TABLE IF NOT EXISTS {table}")
        self._db.commit()
        self._is_set_up = self._has_tables = True
        with suppress(OSError), Path(f"{self.path}-journal").open("ab") as journal:
            journal.write(bytes(max(self._journal_bytes - os.fstat(journal.fileno()).st_size, 0)))

    def _select(self, query: str, *values: int) -> Iterator[Any]:
        return self._db.execute(f"SELECT {query}", values) if self._has_tables else iter(())

    def _pragma(self, text: str) -> Any:
        return self._db.execute(f"PRAGMA {text}").fetchall()[0][0]


def _seal_from(columns: tuple[Any, ...]) -> Seal:
    last_id, producer, epoch, partition, sequence, at = columns
    if partition == _NO_PARTITION:
        return Seal(last_id, HttpLabel(producer, sequence, epoch), at)
    return Seal(last_id, KafkaLabel(producer, epoch, partition, sequence), at)


def _columns(seal: Seal) -> tuple[Any, ...]:
    last_id, label, at = seal
    if isinstance(label, HttpLabel):
        return last_id, label.sender, label.request_bytes, _NO_PARTITION, label.sequence, at
    return last_id, *label, at


def _unusable(path: Path, error: sqlite3.Error) -> InputError:
    if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
        return InputError(
            f"another sender is using {path}; stop it, or give this one its own --spool"
        )
    remedy = "; move it away to start over, and a followed file is sent again"
    return InputError(f"cannot use {path}: {error}{remedy * (error.sqlite_errorcode in _DAMAGE)}")
