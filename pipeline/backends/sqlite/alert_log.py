"""The alerts of the last year, and how far each receiver has come in them.

While the disk is full, new alerts wait in memory and are posted from there.
"""

import asyncio
import time
from collections.abc import AsyncGenerator, Iterable
from contextlib import suppress
from typing import NamedTuple

import orjson

from pipeline.arrays import Json
from pipeline.backends.sqlite.database import Database, DiskError
from pipeline.notify.webhooks import Webhook

_KEPT_SECONDS, _MOST_ALERTS = 366 * 86_400.0, 100_000
_PLACE_KEPT_SECONDS = 7 * 86_400.0  # for a receiver that is left out of the flags

# Of the alerts up to ?2, those that were then the last word on an open incident.
_OPEN = """
    SELECT number, alert FROM alerts WHERE number > ?1 AND number IN (
        SELECT last FROM (
            SELECT max(number) AS last, firing FROM alerts WHERE number <= ?2 GROUP BY incident)
        WHERE firing)
    ORDER BY number
"""


class _Place(NamedTuple):
    posted: int
    joined: int  # of the alerts up to this one, only the open incidents are due


def place_of(webhook: Webhook) -> str:
    return f"webhook{webhook.group_suffix}"


class SqliteAlertLog:
    """The plain methods are for the database's thread, and `is_behind` for any."""

    def __init__(self, database: Database, receivers: Iterable[str]) -> None:
        self._database = database
        self.last = database.value("SELECT seq FROM sqlite_sequence WHERE name = 'alerts'") or 0
        self._unsaved: list[Json] = []
        rows = database.rows("SELECT receiver, posted, joined FROM places")
        known = {name: _Place(*place) for name, *place in rows}
        self._places = {name: known.get(name, _Place(0, self.last)) for name in receivers}
        self._news = {name: asyncio.Event() for name in self._places}
        self._is_closed = False
        self.in_flight: set[Webhook] = set()

    async def unposted(self, webhook: Webhook) -> AsyncGenerator[Json, None]:
        name = place_of(webhook)
        while True:
            self._news[name].clear()
            if not (due := await self._database.run(self._due, name)) or self._is_closed:
                await self._news[name].wait()
                continue
            for number, alert in due:
                if self._is_closed:
                    break
                self.in_flight.add(webhook)
                yield alert
                await self.move(name, number)
                self.in_flight.discard(webhook)

    def is_behind(self, webhook: Webhook) -> bool:
        return webhook in self.in_flight or self._places[place_of(webhook)].posted < self.last

    def wake(self) -> None:
        for event in self._news.values():
            event.set()

    def close(self) -> None:
        """No further post begins."""
        self._is_closed = True

    async def move(self, receiver: str, number: int) -> None:
        def move() -> None:
            self._places[receiver] = self._places[receiver]._replace(posted=number)
            with self._database.transaction():
                self._save_places(self.last - len(self._unsaved))

        if number != self._places[receiver].posted:
            with suppress(DiskError):  # the next commit saves it, or else reports the trouble
                await self._database.run(move)

    def add(self, alerts: list[Json]) -> None:
        self._unsaved += alerts
        self.last += len(alerts)

    def save(self, firing: list[str]) -> None:
        """Within a transaction, after whose success `note_saved` is due."""
        sql, now = self._database.sql, time.time()
        sql.executemany(
            "INSERT INTO alerts VALUES (?, ?, ?, ?, ?)",
            (
                (number, now, alert["id"], alert["state"] == "firing", orjson.dumps(alert).decode())
                for number, alert in self._numbered_unsaved()
            ),
        )
        sql.execute(
            "DELETE FROM alerts WHERE (stored < ? OR number <= ?) "
            "AND incident NOT IN (SELECT value FROM json_each(?))",
            (now - _KEPT_SECONDS, self.last - _MOST_ALERTS, orjson.dumps(firing).decode()),
        )
        self._save_places(self.last)
        sql.execute("DELETE FROM places WHERE used < ?", (now - _PLACE_KEPT_SECONDS,))

    def note_saved(self) -> None:
        self._unsaved = []

    def open_at(self, number: int) -> list[Json]:
        return [orjson.loads(alert) for _, alert in self._database.rows(_OPEN, 0, number)]

    def missed_by(self, receiver: str) -> tuple[list[Json], list[Json]]:
        """The incidents that it takes to be open, and the alerts since."""
        known = max(self._places[receiver])
        return self.open_at(known), [alert for _, alert in self._after(known, _MOST_ALERTS)]

    def _due(self, receiver: str) -> list[tuple[int, Json]]:
        posted, joined = self._places[receiver]
        if posted < joined:
            if rows := self._database.rows(_OPEN, posted, joined):
                return [(number, orjson.loads(alert)) for number, alert in rows]
            self._places[receiver] = _Place(joined, joined)
        return self._after(max(posted, joined), 100)

    def _after(self, known: int, most: int) -> list[tuple[int, Json]]:
        query = "SELECT number, alert FROM alerts WHERE number > ? ORDER BY number LIMIT ?"
        saved = [(n, orjson.loads(alert)) for n, alert in self._database.rows(query, known, most)]
        unsaved = [(number, alert) for number, alert in self._numbered_unsaved() if number > known]
        return (saved + unsaved)[:most]

    def _numbered_unsaved(self) -> Iterable[tuple[int, Json]]:
        return enumerate(self._unsaved, self.last - len(self._unsaved) + 1)

    def _save_places(self, last_saved: int) -> None:
        """After a crash, the numbers of unsaved alerts go to others, which must not be skipped."""
        for name, (posted, joined) in self._places.items():
            place = name, min(posted, last_saved), joined, time.time()
            self._database.rows("REPLACE INTO places VALUES (?, ?, ?, ?)", *place)
