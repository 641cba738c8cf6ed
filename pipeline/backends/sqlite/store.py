"""Commits: state, position, alerts, history and dead letters in one transaction.

It is for the database's thread. What a full disk refuses is kept, and goes with the next commit.
"""

import logging
import time

import orjson

from pipeline.arrays import Json
from pipeline.backends.sqlite.alert_log import SqliteAlertLog
from pipeline.backends.sqlite.backlog import Backlog
from pipeline.backends.sqlite.database import Database
from pipeline.engine.state import DamagedStateError
from pipeline.history.history import History
from pipeline.records.alerts import Reason
from pipeline.runtime.backend import Commit, Saved
from pipeline.runtime.ledger import AlertLedger

log = logging.getLogger(__name__)

LETTER_BYTES = 16 * 2**20


class Store:
    def __init__(
        self, database: Database, backlog: Backlog, alerts: SqliteAlertLog, history: History
    ) -> None:
        self._history = history
        self._removed: list[Json] = []
        self._database, self._backlog, self._alerts = database, backlog, alerts
        self._state: bytes | None = None
        self._applied: list[int] = []
        self._letters: list[bytes] = []
        self.state_bytes = 0
        self.head: Json = orjson.loads(self._read("head") or b"{}")
        if not isinstance(self.head, dict):
            raise database.damaged("its head is unreadable")

    def restore(self, fresh: str | None) -> Saved:
        seq, spent = self.head.get("seq", 0), self.head.get("spent", [])
        if fresh and fresh not in spent:
            log.info("--fresh %r is used now, and not again", fresh)
            self.head["spent"] = [*spent, fresh]
            self._removed = list(map(_removed, self._alerts.open_at(self._alerts.last)))
            self._alerts.add(self._removed)
            return Saved(seq)
        state = self._read("state")
        if seq and not state:
            raise DamagedStateError("it is missing")
        self.state_bytes = len(state or b"")
        idle = max(time.time() - (self._backlog.last_heard or time.time()), 0.0)
        return Saved(seq, state, AlertLedger.load(self.head), idle)

    def write(self, commit: Commit, applied: list[int]) -> None:
        self.head |= commit.head | {"seq": commit.snapshot["seq"]}
        self._state = commit.state or self._state
        self._applied += applied
        self._letters = _latest(self._letters + commit.dead_letters)
        self._alerts.add(commit.alerts)
        alerts, self._removed = self._removed + commit.alerts, []
        with self._history.saving(commit.history, alerts):
            self._backlog.forget(self._applied)
            self._put("head", orjson.dumps(self.head))
            if self._state:
                self._put("state", self._state)
                self.state_bytes = len(self._state)
            self._alerts.save(self.head["firing"])
            self._save_letters()
        self._alerts.note_saved()
        self._state, self._applied, self._letters = None, [], []

    def _save_letters(self) -> None:
        database, now = self._database, time.time()
        end = database.value("SELECT max(bytes_so_far) FROM dead_letters") or 0
        for letter in self._letters:
            end += len(letter)
            database.rows("INSERT INTO dead_letters VALUES (?, ?, ?)", end, now, letter.decode())
        database.rows("DELETE FROM dead_letters WHERE bytes_so_far <= ?", end - LETTER_BYTES)

    def _read(self, name: str) -> bytes | None:
        value: bytes | None = self._database.value("SELECT value FROM saved WHERE name = ?", name)
        return value

    def _put(self, name: str, value: bytes) -> None:
        self._database.rows("REPLACE INTO saved VALUES (?, ?)", name, value)


def _latest(letters: list[bytes]) -> list[bytes]:
    first, size = len(letters), 0
    while first and size < LETTER_BYTES:
        first -= 1
        size += len(letters[first])
    return letters[first:]


def _removed(alert: Json) -> Json:
    """The new state knows nothing of this incident, and would never end it."""
    now = time.time()
    return alert | {"state": "resolved", "reason": Reason.REMOVED.value, "ts": now, "ended": now}
