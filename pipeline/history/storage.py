"""Where a history's tables are."""

import sqlite3
from collections.abc import Callable
from contextlib import AbstractContextManager
from threading import Lock
from typing import Protocol, TypeVar

from pipeline.history.archive import TABLES

Result = TypeVar("Result")


class Storage(Protocol):
    sql: sqlite3.Connection
    most_bytes: int
    is_lasting: bool

    def call(self, work: Callable[[], Result]) -> Result:
        """Wait for the work, which alone may use `sql` meanwhile."""

    def transaction(self) -> AbstractContextManager[object]: ...


class Memory:
    most_bytes, is_lasting = 256 * 2**20, False

    def __init__(self) -> None:
        self.sql, self._lock = sqlite3.connect(":memory:", check_same_thread=False), Lock()
        self.sql.executescript(TABLES)

    def __del__(self) -> None:
        self.sql.close()

    def call(self, work: Callable[[], Result]) -> Result:
        with self._lock:
            return work()

    def transaction(self) -> AbstractContextManager[object]:
        return self.sql
