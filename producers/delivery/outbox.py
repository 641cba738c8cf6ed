"""Records that wait for delivery, saved in one transaction with their place in the log."""

import logging
import math
import sqlite3
import time
from collections import deque
from collections.abc import Iterable
from itertools import chain
from operator import itemgetter
from pathlib import Path

from pipeline.errors import SakError
from producers.delivery.channel import Label, Record
from producers.delivery.spool import Place, Row, Seal, Spool

log = logging.getLogger(__name__)

_RECORD_OVERHEAD = 32  # bytes, in the database and again in a Kafka batch
_PARCEL_BYTES = 512 * 1024
_SPARE_JOURNAL_BYTES = 16 * 1024
_REPORT_SECONDS = 60.0


class Outbox:
    """In memory if `path` is None. Changes outlive the process only from the next `commit`.

    The oldest records are sealed as a parcel before they are sent. A parcel keeps its records and
    its label until it is acknowledged. What the disk does not take stays in memory until it does.
    """

    def __init__(self, path: Path | None, most_bytes: int) -> None:
        self.path, self.most_bytes = path, most_bytes
        self._room, self.step_bytes = most_bytes, _PARCEL_BYTES
        self._spool: Spool | None = None
        self.place: Place = {}
        self.seal: Seal | None = None
        self.samples = self.size = 0
        self._parcel: list[Row] = []
        self._unsaved: deque[Row] = deque()  # they follow the spool's records
        self._first_id = 1  # of those that follow the parcel
        self._last_id = self._last_saved_id = self._page_bytes = self._removed_bytes = 0
        self._has_changed = self._is_failing = self._has_warned = False
        self._warned_at = -math.inf
        if path:
            self._load(path)
        self._found_bytes = self.size  # a spool that was filled under a larger limit stays whole

    def _load(self, path: Path) -> None:
        # A quarter of the limit is for the journal, and for the step that fills the outbox.
        self._room = self.most_bytes * 3 // 4
        self.step_bytes = min(self.most_bytes // 20, _PARCEL_BYTES)
        journal_bytes = 2 * self.step_bytes + _SPARE_JOURNAL_BYTES
        self._spool = spool = Spool(path, self.most_bytes - journal_bytes, journal_bytes)
        self.place, self.seal, self._page_bytes = spool.place, spool.seal, spool.page_bytes
        try:
            for row in spool.rows(0):
                self._count([row], +1)
                self._last_id = self._last_saved_id = row[0]
                if self.seal and row[0] <= self.seal.last_id:
                    self._parcel.append(row)
                    self._first_id = row[0] + 1
        except sqlite3.Error as error:
            raise SakError(f"cannot read {path}: {error}") from None

    @property
    def is_full(self) -> bool:
        return self.size > self._room

    @property
    def unsaved_samples(self) -> int:
        rows = chain(self._parcel, self._unsaved)
        return sum(samples for number, samples, _, _ in rows if number > self._last_saved_id)

    def add(self, records: Iterable[tuple[bytes, int]]) -> None:
        rows = [
            # A copy, since orjson leaves kilobytes of spare room behind even a short record.
            (number, samples, len(value) + _RECORD_OVERHEAD, bytes(memoryview(value)))
            for number, (value, samples) in enumerate(records, self._last_id + 1)
        ]
        self._unsaved += rows
        self._last_id += len(rows)
        self._count(rows, +1)
        self._has_changed |= bool(rows)

    def seal_with(self, label: Label) -> None:
        """Make a parcel, or give the present one another label."""
        self._parcel = self._parcel or self._take(self.step_bytes)
        self.seal, self._has_changed = Seal(self._parcel[-1][0], label, time.time()), True
        self.commit()

    def parcel(self) -> list[Record]:
        return [Record(value, samples) for _, samples, _, value in self._parcel]

    def remove_parcel(self) -> int:
        """Returns how many samples it held."""
        parcel, self._parcel, self.seal = self._parcel, [], None
        samples = self._remove(parcel)
        self._found_bytes = min(self._found_bytes, self.size)
        return samples

    def shrink(self) -> int:
        """Drop the oldest records that are not sealed. Returns how many samples they held."""
        dropped, room = 0, max(self._room, self._found_bytes)
        while self.size > room:
            # A record's cost is up to twice its size, and no more must go than has to.
            if not (rows := self._take(min((self.size - room) // 2, self.step_bytes))):
                break
            dropped += self._remove(rows)
        return dropped

    def commit(self, whole: bool = False) -> None:
        """What is over the limit stays in memory, unless a place covers it or `whole` is set."""
        spool = self._spool
        if not spool or not (self._has_changed or self._unsaved or self.place != spool.place):
            return
        new = [row for row in self._parcel if row[0] > self._last_saved_id]
        new += self._unsaved if whole or self.place else self._fitting()
        try:
            self._save(spool, new, self.seal, self.place)
        except sqlite3.Error as error:
            self._fall_back(spool, error)
            return
        if self._is_failing and new:
            if self._has_warned:
                log.info("%s can be written again", self.path)
            self._is_failing = self._has_warned = False
        self._has_changed = False
        if not self.size:
            spool.trim()

    def close(self) -> None:
        if self._spool:
            # If it cannot be told that its records have arrived, it would send them again.
            self._spool.close(remove=self._has_changed and not self.size and not self.place)

    def _save(self, spool: Spool, new: list[Row], seal: Seal | None, place: Place) -> None:
        gone = [(0, self._first_id)]
        if self._parcel:
            gone = [(0, self._parcel[0][0]), (self._parcel[-1][0] + 1, self._first_id)]
        spool.save(gone, new, seal, place)
        self._last_saved_id, self._removed_bytes = new[-1][0] if new else self._last_saved_id, 0
        while self._unsaved and self._unsaved[0][0] <= self._last_saved_id:
            self._unsaved.popleft()

    def _fall_back(self, spool: Spool, error: sqlite3.Error) -> None:
        """Forgetting what has arrived, and labelling what is saved, need no new room."""
        if not self._has_warned and time.monotonic() - self._warned_at > _REPORT_SECONDS:
            self._has_warned, self._warned_at = True, time.monotonic()
            log.warning(
                "cannot write %s: %s. Sending goes on from memory, so until there is room, "
                "a restart may lose samples or send some twice",
                *(self.path, error),
            )
        self._is_failing = True
        seal = self.seal if self.seal and self.seal.last_id <= self._last_saved_id else None
        try:
            self._save(spool, [], seal, spool.place)
        except sqlite3.Error:
            self._removed_bytes = 0

    def _fitting(self) -> Iterable[Row]:
        free = max(self._room, self._found_bytes) - self.size + self._cost(self._unsaved)
        for row in self._unsaved:
            if (free := free - self._cost([row])) < 0:
                return
            yield row

    def _take(self, most_bytes: int) -> list[Row]:
        """The oldest unsealed records that fit; the first always does."""
        rows: list[Row] = []
        is_saved = self._spool and self._first_id <= self._last_saved_id
        saved = self._spool.rows(self._first_id) if self._spool and is_saved else ()
        # A parcel of saved records alone can be labelled on a full disk.
        for row in saved if is_saved and self._is_failing else chain(saved, self._unsaved):
            most_bytes -= row[2]
            if rows and most_bytes < 0:
                break
            rows.append(row)
        self._first_id = rows[-1][0] + 1 if rows else self._first_id
        while self._unsaved and self._unsaved[0][0] < self._first_id:
            self._unsaved.popleft()
        return rows

    def _remove(self, rows: list[Row]) -> int:
        samples = self._count(rows, -1)
        self._removed_bytes += self._cost([row for row in rows if row[0] <= self._last_saved_id])
        self._has_changed = True
        if self._removed_bytes > self.step_bytes:  # the journal must hold what one commit removes
            self.commit()
        return samples

    def _count(self, rows: list[Row], sign: int) -> int:
        samples = sum(map(itemgetter(1), rows))
        self.samples += sign * samples
        self.size += sign * self._cost(rows)
        return samples

    def _cost(self, rows: Iterable[Row]) -> int:
        """On disk, a record may leave unused the end of a page that it did not fit in."""
        sizes, page = list(map(itemgetter(2), rows)), self._page_bytes
        return sum(sizes) + (sum(min(size, page) for size in sizes) if page else 0)
