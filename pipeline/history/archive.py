"""The history's tables in SQLite. An interval is in one tier, and moves to the next as it ages.

A row holds the intervals of some neighbouring series, so that a minute of a large network is a
few rows to write, and a year of one link a few thousand to read.
"""

import sqlite3
import time
from collections.abc import Iterable
from hashlib import blake2b
from typing import Any, NamedTuple

import numpy as np
import orjson

from pipeline.arrays import Json, Records
from pipeline.history.intervals import DAY, merged, runs
from pipeline.history.packing import pack, unpack
from pipeline.history.series import Changes, Series

# A part of the database's format 2. Never change it.
TABLES = """
    CREATE TABLE series (
        number INTEGER PRIMARY KEY, kind TEXT NOT NULL, name TEXT NOT NULL, heard INTEGER NOT NULL);
    CREATE TABLE intervals (
        tier INTEGER NOT NULL, chunk INTEGER NOT NULL, shard INTEGER NOT NULL,
        first INTEGER NOT NULL, size INTEGER NOT NULL, packed BLOB NOT NULL);
    CREATE INDEX intervals_by_age ON intervals (tier, chunk, shard, size);
    CREATE INDEX intervals_by_shard ON intervals (shard, first);
    CREATE INDEX intervals_by_time ON intervals (first);
    CREATE TABLE open_intervals (one INTEGER PRIMARY KEY, packed BLOB NOT NULL);
    CREATE TABLE past_alerts (
        number INTEGER PRIMARY KEY, ts REAL, incident TEXT NOT NULL, firing INTEGER NOT NULL,
        digest BLOB UNIQUE, alert TEXT NOT NULL);
    CREATE INDEX past_alerts_by_time ON past_alerts (ts);
"""


class Tier(NamedTuple):
    """All in minutes."""

    length: int
    kept: int
    chunk: int  # what ages together


TIERS = (Tier(1, 2 * DAY, 60), Tier(10, 35 * DAY, 720), Tier(120, 366 * DAY, 7 * DAY))
SERIES_A_SHARD = 64
_AGED_AT_ONCE = 16 * 2**20  # bytes; after a long stop, the rest waits for the next commits
MOST_ALERTS = 100_000


class Archive:
    """Writing is for within a transaction. Past `most_bytes`, intervals age early."""

    def __init__(self, sql: sqlite3.Connection, most_bytes: int) -> None:
        self._sql, self._most_bytes = sql, most_bytes

    def series(self) -> dict[int, Series]:
        return {
            number: Series(*rest) for number, *rest in self._sql.execute("SELECT * FROM series")
        }

    def open_intervals(self) -> bytes | None:
        packed: bytes | None = self._value("SELECT packed FROM open_intervals")
        return packed

    def first_minute(self) -> int | None:
        minute: int | None = self._value("SELECT min(first) FROM intervals")
        return minute

    def packed(self, shard: int, since: float, until: float) -> list[bytes]:
        """The rows that may have intervals between these minutes."""
        query = "SELECT packed FROM intervals WHERE shard = ? AND first > ? AND first < ?"
        rows = self._sql.execute(query, (shard, since - TIERS[-1].chunk, until))
        return [packed for (packed,) in rows]

    def alerts(self, since: float | None, firing: bool | None, most: int) -> list[str]:
        """The latest, oldest first."""
        rows = self._sql.execute(
            "SELECT alert FROM past_alerts WHERE (?1 IS NULL OR ts >= ?1) "
            "AND (?2 IS NULL OR firing = ?2) ORDER BY number DESC LIMIT ?3",
            (since, firing, most),
        )
        return [alert for (alert,) in rows][::-1]

    def write_series(self, changes: Changes) -> None:
        self._sql.executemany("DELETE FROM series WHERE number = ?", zip(changes))
        rows = ((number, *series) for number, series in changes.items() if series)
        self._sql.executemany("INSERT INTO series VALUES (?, ?, ?, ?)", rows)

    def write_open(self, packed: bytes) -> None:
        self._sql.execute("REPLACE INTO open_intervals VALUES (1, ?)", (packed,))

    def write_alerts(self, alerts: Iterable[Json]) -> None:
        """One that is here already moves to the end, so that a stretch told again is in order."""
        for alert in alerts:
            text, is_firing = orjson.dumps(alert), alert["state"] == "firing"
            digest = blake2b(text, digest_size=12).digest()
            self._sql.execute(
                "REPLACE INTO past_alerts VALUES (NULL, ?, ?, ?, ?, ?)",
                (alert["ts"], alert["id"], is_firing, digest, text.decode()),
            )

    def write_intervals(self, intervals: Records, now: float) -> None:
        minute = min(now, time.time()) / 60  # a clock that has leapt ahead must age nothing
        for number, tier in enumerate(TIERS):
            chunk = intervals["minute"] // tier.chunk * tier.chunk
            is_old = chunk + tier.chunk + tier.kept <= minute
            self._insert(number, intervals.compress(~is_old))
            intervals = merged(intervals.compress(is_old), 1)
        room = _AGED_AT_ONCE
        for number, tier in enumerate(TIERS):
            while room > 0 and (size := self._age(number, minute - tier.kept - tier.chunk)):
                room -= size
        if excess := max(self._bytes() - self._most_bytes, 0):
            self._shrink(min(2 * excess, 4 * _AGED_AT_ONCE))
        self._sql.execute("DELETE FROM past_alerts WHERE ts < ?", (60 * (minute - TIERS[-1].kept),))
        self._sql.execute(
            "DELETE FROM past_alerts WHERE number <= "
            "(SELECT number FROM past_alerts ORDER BY number DESC LIMIT 1 OFFSET ?)",
            (MOST_ALERTS,),
        )

    def _shrink(self, room: int) -> None:
        query = "SELECT tier FROM intervals GROUP BY tier ORDER BY sum(size) DESC"
        largest = self._value(query)
        while room > 0 and largest is not None and (size := self._age(largest, np.inf)):
            room -= size

    def _age(self, tier: int, until: float) -> int:
        """Move a shard of the oldest chunk on, if it began by then. Returns its bytes."""
        query = "SELECT chunk, shard FROM intervals WHERE tier = ? AND chunk <= ? ORDER BY chunk"
        if not (oldest := self._sql.execute(f"{query} LIMIT 1", (tier, until)).fetchone()):
            return 0
        place, where = (tier, *oldest), "FROM intervals WHERE tier = ? AND chunk = ? AND shard = ?"
        rows = [packed for (packed,) in self._sql.execute(f"SELECT packed {where}", place)]
        self._sql.execute(f"DELETE {where}", place)
        if tier + 1 < len(TIERS):
            self._insert(tier + 1, merged(np.concatenate(list(map(unpack, rows))), 1))
        return sum(map(len, rows))

    def _insert(self, tier: int, intervals: Records) -> None:
        length, _, span = TIERS[tier]
        intervals = merged(intervals, length)
        chunk, shard = intervals["minute"] // span * span, intervals["series"] // SERIES_A_SHARD
        place = (chunk.astype(np.int64) << 32) + shard
        order = np.argsort(place, kind="stable")
        for run in runs(place[order]):
            some, at = intervals.take(order[run]), order[run.start]
            packed, first = pack(some), int(some["minute"].min())
            row = tier, int(chunk[at]), int(shard[at]), first, len(packed), packed
            self._sql.execute("INSERT INTO intervals VALUES (?, ?, ?, ?, ?, ?)", row)

    def _bytes(self) -> int:
        pages = self._value("PRAGMA page_count") - self._value("PRAGMA freelist_count")
        return int(pages * self._value("PRAGMA page_size"))

    def _value(self, query: str) -> Any:
        found = self._sql.execute(query).fetchone()
        return found[0] if found else None
