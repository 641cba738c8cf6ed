"""The data folder: its lock, its format, and the one thread that touches its database."""

import asyncio
import fcntl
import os
import re
import shutil
import sqlite3
from collections.abc import AsyncIterator, Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, asynccontextmanager, closing, contextmanager
from json import JSONDecodeError
from pathlib import Path
from typing import Any, TypeVar

from pipeline.errors import InputError, SakError
from pipeline.history.archive import TABLES as HISTORY_TABLES

Result = TypeVar("Result")

FILE = "sak.db"
_APPLICATION = int.from_bytes(b"SAK ")
# Each script makes the next format from the one before. Never change one that was released.
_FORMATS = [
    """
    CREATE TABLE records (
        id INTEGER PRIMARY KEY, sender TEXT NOT NULL, arrived REAL NOT NULL, time REAL NOT NULL,
        count INTEGER NOT NULL, lines BLOB NOT NULL);
    CREATE TABLE senders (
        sender TEXT PRIMARY KEY, sequence TEXT NOT NULL, heard REAL NOT NULL,
        reached REAL NOT NULL, lag REAL);
    CREATE INDEX senders_by_time ON senders (heard);
    CREATE TABLE saved (name TEXT PRIMARY KEY, value BLOB NOT NULL);
    CREATE TABLE alerts (
        number INTEGER PRIMARY KEY AUTOINCREMENT, stored REAL NOT NULL, incident TEXT NOT NULL,
        firing INTEGER NOT NULL, alert TEXT NOT NULL);
    CREATE INDEX alerts_by_time ON alerts (stored);
    CREATE INDEX alerts_by_incident ON alerts (incident, number, firing);
    CREATE TABLE places (
        receiver TEXT PRIMARY KEY, posted INTEGER NOT NULL, joined INTEGER NOT NULL,
        used REAL NOT NULL);
    CREATE TABLE dead_letters (
        bytes_so_far INTEGER PRIMARY KEY, stored REAL NOT NULL, letter TEXT NOT NULL);
    """,
    HISTORY_TABLES
    + """
    INSERT INTO past_alerts
        SELECT number, json_extract(alert, '$.ts'), incident, firing, NULL, alert FROM alerts
    """,
]
VERSION = len(_FORMATS)
_SETTINGS = """
    PRAGMA journal_mode = WAL;
    PRAGMA synchronous = FULL;
    PRAGMA fullfsync = ON;
    PRAGMA secure_delete = OFF;
    PRAGMA temp_store = MEMORY;
    PRAGMA wal_autocheckpoint = 512;
    PRAGMA journal_size_limit = 2097152;
"""
_SPARE_BYTES = 4 * 2**20
_MOST_LOG_BYTES = 256 * 2**20


class DiskError(SakError):
    """The database cannot be used just now. It is whole, and a later try may succeed."""


class Database:
    """`run` is for the event loop, and `call` for other threads. The rest is for their work."""

    most_bytes, is_lasting = 8 * 2**30, True  # as a history's storage

    def __init__(self, folder: Path) -> None:
        self.path = folder / FILE
        self._thread = ThreadPoolExecutor(1, "database")
        self._opened = ExitStack()

    async def run(self, work: Callable[..., Result], *arguments: Any) -> Result:
        loop = asyncio.get_running_loop()
        return await loop.run_in_executor(self._thread, self._attempt, work, arguments)

    def call(self, work: Callable[[], Result]) -> Result:
        return self._thread.submit(self._attempt, work, ()).result()

    def _attempt(self, work: Callable[..., Result], arguments: tuple[Any, ...]) -> Result:
        try:
            return work(*arguments)
        except OSError as error:
            raise DiskError(f"cannot write {self.path}: {error.strerror}") from None
        except (sqlite3.DatabaseError, JSONDecodeError) as error:
            code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_ERROR)
            if isinstance(error, sqlite3.OperationalError) and code != sqlite3.SQLITE_ERROR:
                # SQLite calls some failures of a full disk mere I/O errors.
                reason = self._want_of_room(0) or f"cannot write {self.path}: {error}"
                raise DiskError(reason) from None
            raise self.damaged(str(error)) from None

    def damaged(self, cause: str) -> InputError:
        return InputError(
            f"{self.path} is damaged ({cause}); "
            "restore a backup, or move the folder away to start with nothing"
        )

    def rows(self, query: str, *values: object) -> list[Any]:
        return self.sql.execute(query, values).fetchall()

    def value(self, query: str, *values: object) -> Any:
        """None if there is no row."""
        found = self.rows(query, *values)
        return found[0][0] if found else None

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """On disk when the block has ended."""
        self.sql.execute("BEGIN IMMEDIATE")
        with self.sql:
            yield

    def require_room(self, size: int) -> None:
        """Deleting takes room too, so records must never fill the disk to its end."""
        if self._want_of_room(size):
            self.rows("PRAGMA wal_checkpoint(PASSIVE)")  # it gives back what was deleted
            if reason := self._want_of_room(size):
                raise DiskError(reason)

    def _want_of_room(self, size: int) -> str | None:
        try:
            free = shutil.disk_usage(self.path.parent).free
            log = Path(f"{self.path}-wal")
            logged = log.stat().st_size if log.exists() else 0
        except OSError as error:
            return f"cannot use the folder {self.path.parent}: {error.strerror}"
        if free < _SPARE_BYTES + 2 * size:  # once in the log, and once in its place
            return f"the disk of {self.path} is full ({free / 2**20:.1f} MB free)"
        if logged > _MOST_LOG_BYTES:
            return f"another program has been reading {self.path} for too long"
        return None

    def _open(self) -> None:
        self._lock()
        connection = sqlite3.connect(self.path, timeout=1, isolation_level=None)
        self.sql = self._opened.enter_context(closing(connection))
        version = self.value("PRAGMA user_version")
        if not self.value("SELECT count(*) FROM sqlite_master"):
            self.sql.execute("PRAGMA auto_vacuum = FULL")
        elif self.value("PRAGMA application_id") != _APPLICATION:
            raise InputError(f"{self.path} is another program's database")
        if version > VERSION:
            raise InputError(
                f"{self.path} has format {version}, and this release reads up to {VERSION}; "
                "use a newer release, or restore a backup"
            )
        # A year of intervals would take long to check, and each row has its own checksum.
        tables = "SELECT name FROM sqlite_master WHERE type = 'table' AND name != 'intervals'"
        for (table,) in self.rows(tables):
            name = table.replace("'", "''")
            if (verdict := self.value(f"PRAGMA quick_check('{name}')")) != "ok":
                raise self.damaged(verdict.splitlines()[-1])
        self.sql.executescript(_SETTINGS)
        for number, script in enumerate(_FORMATS[version:], version + 1):
            marks = f"PRAGMA application_id = {_APPLICATION}; PRAGMA user_version = {number}"
            self.sql.executescript(f"BEGIN; {script}; {marks}; COMMIT")
        present = {name for (name,) in self.rows("SELECT name FROM sqlite_master")}
        for table in re.findall(r"CREATE TABLE (\w+)", "".join(_FORMATS)):
            if table not in present:
                raise self.damaged(f"the table {table} is missing")

    def _lock(self) -> None:
        """The system lets go of it when the process ends, however that happens."""
        folder = self.path.parent
        try:
            folder.mkdir(0o700, parents=True, exist_ok=True)
            handle = os.open(folder, os.O_RDONLY)
            self._opened.callback(os.close, handle)
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"{folder} is in use by another sak process") from None
        except FileExistsError:
            raise InputError(f"--data {folder} is not a folder") from None
        except OSError as error:
            raise InputError(f"cannot use the folder {folder}: {error.strerror}") from None
        for path in folder, self.path:
            if path.exists() and not os.access(path, os.R_OK | os.W_OK):
                raise InputError(f"cannot write {path}: Permission denied")


@asynccontextmanager
async def open_database(folder: Path) -> AsyncIterator[Database]:
    database = Database(folder)
    try:
        await database.run(database._open)
        yield database
    finally:
        await database.run(database._opened.close)
        database._thread.shutdown()
