"""One network's history: it takes what commits add, and answers questions about it."""

import logging
import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import orjson

from pipeline.arrays import Json, Records
from pipeline.errors import SakError
from pipeline.history.archive import MOST_ALERTS, SERIES_A_SHARD, Archive
from pipeline.history.closing import Open
from pipeline.history.intervals import NO_INTERVALS, as_json, at_most, merged, runs
from pipeline.history.packing import for_report, pack, unpack
from pipeline.history.recalled import FIELDS, Point, Recalled, rows_of
from pipeline.history.recorder import Recorder, Update
from pipeline.history.series import MOST, Changes, Kind, SeriesBook
from pipeline.history.storage import Memory, Storage
from pipeline.history.tallies import NO_TALLIES, TALLY

log = logging.getLogger(__name__)

_MOST_UNSAVED = 4_000_000  # while the disk is full
_MOST_IN_COLUMNS = 240
_INTERVALS_A_REPORT, _LEAST_A_SERIES = 250_000, 12


class History:
    """Its methods wait for the storage, so they are not for the event loop."""

    # What is not saved yet.
    _series: Changes
    _alerts: list[Json]
    _closed: Records
    _has_news: bool

    def __init__(self, storage: Storage | None = None) -> None:
        self._storage = storage = storage or Memory()
        self._archive = Archive(storage.sql, storage.most_bytes)
        self._book = SeriesBook(storage.call(self._archive.series))
        self._first = storage.call(self._archive.first_minute)
        self._open: Open | None = None
        self._now, self._is_failing = math.nan, False
        self.recalled = Recalled()
        self._clear_unsaved()

    def recorder(self) -> Recorder:
        """For an engine that goes on from the last commit."""

        def resumed() -> Recorder:
            tallies = self._open.tallies if self._open else NO_TALLIES
            if not self._open and (packed := self._archive.open_intervals()):
                tallies = unpack(packed, TALLY)
            return Recorder(SeriesBook(self._book.series), tallies)

        return self._storage.call(resumed)

    def commit(self, update: Update | None, alerts: Sequence[Json] = ()) -> None:
        """In a transaction of its own. A full disk stops nothing."""

        def write() -> None:
            with self.saving(update, alerts):
                pass

        try:
            self._storage.call(write)
        except SakError as error:
            if not self._is_failing:
                log.error("%s; the history waits in memory", error)
            self._is_failing = True
        else:
            self._is_failing = False

    @contextmanager
    def saving(self, update: Update | None, alerts: Sequence[Json]) -> Iterator[None]:
        """A transaction that others may share, within the storage's `call`.

        If it fails, what it was given goes with the next.
        """
        self._alerts = [*self._alerts, *alerts][-MOST_ALERTS:]
        if update:
            self._book.adopt(update.series)
            self._series |= update.series
            self._closed = np.concatenate([self._closed, update.closed])[-_MOST_UNSAVED:]
            self._open, self._now = update.open, update.now
            self._has_news |= update.is_news
        with self._storage.transaction():
            yield
            self._archive.write_series(self._series)
            self._archive.write_alerts(self._alerts)
            if len(self._closed):
                self._archive.write_intervals(self._closed, self._now)
            if self._open and self._has_news and self._storage.is_lasting:
                self._archive.write_open(pack(self._open.tallies))
        self._first = self._archive.first_minute()
        self._clear_unsaved()

    def since(self) -> float | None:
        """When the first interval begins. This one does not wait."""
        held = (self._closed, self._open.tallies if self._open else NO_TALLIES)
        minutes = [
            self._first,
            self.recalled.first_minute,
            *(int(some["minute"].min()) for some in held if len(some)),
        ]
        return min((60.0 * minute for minute in minutes if minute is not None), default=None)

    def intervals(
        self, kind: Kind, name: str, since: float, until: float, points: int
    ) -> list[Json] | None:
        """None if it has no history."""

        def read() -> tuple[int, list[bytes], Records, Open | None]:
            number = self._book.numbers[kind].get(name, 0)
            shard = number // SERIES_A_SHARD
            rows = self._archive.packed(shard, since / 60, until / 60) if number else []
            return number, rows, self._closed, self._open

        number, rows, unsaved, still_open = self._storage.call(read)
        parts = [some.compress(some["series"] == number) for some in _unpacked(unsaved, rows)]
        if still_open and (number or not self._book.is_full(kind)):
            parts.append(still_open.of_link(name) if kind == "link" else still_open.of_path(number))
        found, more = np.concatenate(parts), self.recalled.intervals(kind, name)
        if not (number or len(found) or len(more)):
            return None
        found["series"] = 0
        found = merged(found, 1)  # what is recalled only fills its gaps
        begun = np.searchsorted(found["minute"], more["minute"], side="right")
        ends = np.append(0, found["minute"] + found["minutes"])
        found = np.concatenate([found, more.compress(more["minute"] >= ends[begun])])
        start = 60.0 * found["minute"]
        is_asked = (start + 60.0 * found["minutes"] > since) & (start < until)
        return as_json(at_most(found.compress(is_asked), points))

    def in_columns(self, kind: Kind, name: str, latest: Json | None) -> Json:
        """A snapshot's fields over time. Intervals have no mean or normal, so those are null."""
        points: dict[Any, Point] = {
            each["ts"]: (None, None, each["median"], None, each["loss"])
            for each in self.intervals(kind, name, -math.inf, math.inf, _MOST_IN_COLUMNS) or ()
        }
        points |= {ts: tuple(rest) for ts, *rest in self.recalled.points(kind, name)}
        for *subject, row in rows_of(latest) if latest else ():
            if latest and subject == [kind, name] and latest["ts"] is not None:
                points[latest["ts"]] = tuple(map(row.get, FIELDS))
        times = sorted(points)
        return {"ts": times} | {f: [points[ts][n] for ts in times] for n, f in enumerate(FIELDS)}

    def limit_reached(self, kind: Kind) -> int | None:
        return MOST[kind] if self._book.is_full(kind) else None

    def alerts(
        self, since: float | None, firing: bool | None, most: int = MOST_ALERTS
    ) -> list[Json]:
        """The latest records, oldest first."""
        saved, unsaved = self._storage.call(
            lambda: (self._archive.alerts(since, firing, most), self._alerts)
        )
        waiting = (
            alert
            for alert in unsaved
            if since is None or (alert["ts"] is not None and alert["ts"] >= since)
            if firing in (None, alert["state"] == "firing")
        )
        return [*map(orjson.loads, saved), *waiting][-most:]

    def for_report(self, links: Iterable[str], paths: Iterable[str]) -> Json:
        """The more series a report has, the longer are their intervals."""
        book = SeriesBook(self._book.series)
        last = self._open.closed if self._open else None
        latest = [self._closed]
        if self._open and last and len(last.links):
            numbers = [book.number("link", name, 0) for name in self._open.wiring.subjects.names]
            latest.append(last.links.copy())
            latest[-1]["series"] = np.array(numbers)[last.links["series"]]
        unsaved = np.concatenate([*latest, last.paths if last else NO_INTERVALS])
        asked: dict[Kind, Iterable[str]] = {"link": links, "path": paths}
        numbers = [book.numbers[kind].get(name, 0) for kind in asked for name in asked[kind]]
        wanted = np.setdiff1d(np.array(numbers, int), 0)
        each = max(_INTERVALS_A_REPORT // max(len(wanted), 1), _LEAST_A_SERIES)
        report: Json = {"links": [], "paths": []}
        for run in runs(wanted // SERIES_A_SHARD):
            shard = self._whole(wanted[run], unsaved, each)
            for own in runs(shard["series"]):
                kind, name, _ = book.series[int(shard["series"][own.start])]
                report[f"{kind}s"].append([name, for_report(shard[own])])
        return report

    def _whole(self, numbers: Records, unsaved: Records, points: int) -> Records:
        shard = int(numbers[0]) // SERIES_A_SHARD
        rows = self._storage.call(lambda: self._archive.packed(shard, -math.inf, math.inf))
        found = np.concatenate(list(_unpacked(unsaved, rows)))
        return at_most(found.compress(np.isin(found["series"], numbers)), points * len(numbers))

    def _clear_unsaved(self) -> None:
        self._series, self._alerts = {}, []
        self._closed, self._has_news = NO_INTERVALS, False


def _unpacked(unsaved: Records, rows: list[bytes]) -> Iterator[Records]:
    yield unsaved
    yield from map(unpack, rows)
