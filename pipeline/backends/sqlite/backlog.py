"""Records from their acceptance to the commit that counts them. For the database's thread."""

import time
from collections.abc import Sequence
from typing import NamedTuple

from pipeline.backends.sqlite.database import Database
from pipeline.backends.sqlite.merger import RECENT_SECONDS, UNNUMBERED, Merger, Sender, Waiting
from pipeline.backends.sqlite.pieces import Piece, cut
from pipeline.runtime.inlet import Numbered, Receipt, TryLater

MOST_BYTES = 128 * 2**20
_PIECE_BYTES = 256  # what a piece costs besides its lines
_POLL_RECORDS, _POLL_BYTES = 10_000, 4 * 2**20
_MOST_SENDERS = 100_000
_OUTAGE_SECONDS = 10.0
_KNOWN = "SELECT sequence, lag FROM senders WHERE sender = ?"


class Request(NamedTuple):
    body: bytes
    numbered: Numbered | None


class Released(NamedTuple):
    id: int
    arrived: float
    lines: list[bytes]
    size: int


class Backlog:
    def __init__(self, database: Database) -> None:
        self._database, self.merger = database, Merger()
        self.last_heard: float | None = database.value("SELECT max(heard) FROM senders")
        self._last_id = 0
        self._last_bodies: dict[str, tuple[int | None, int]] = {}  # by sender: number and hash
        query = "SELECT sender, id, time, count, length(lines) FROM records ORDER BY id"
        for sender, self._last_id, when, records, size in database.rows(query):
            self.merger.add(sender, Waiting(self._last_id, when, records, size + _PIECE_BYTES))
        self._expect_senders()

    def accept(self, requests: Sequence[Request]) -> list[Receipt | TryLater]:
        """In one transaction, so with one sync."""
        answers: list[Receipt | TryLater] = []
        stored: list[tuple[str, list[Waiting]]] = []
        size, arrived = self.merger.size, time.time()
        with self._database.transaction():
            for body, numbered in requests:
                sender = numbered.sender if numbered else UNNUMBERED
                if self._is_too_much(sender, size):
                    self.merger.note_request(sender, None, time.monotonic())
                    answers.append(TryLater("too many records are waiting", is_backlog=True))
                    continue
                pieces = cut(body, arrived)
                records = sum(piece.records for piece in pieces)
                known = self._database.rows(_KNOWN, sender)
                last, lag = (int(known[0][0]), known[0][1]) if known else (-1, None)
                if numbered and numbered.sequence <= last:
                    answers.append(Receipt(records, True, self._conflicts(numbered, body, last)))
                    continue
                answers.append(Receipt(records))
                if pieces:
                    self._note_sender(numbered, not known, lag, pieces, arrived)
                    self._last_bodies[sender] = numbered and numbered.sequence, hash(body)
                    waiting = [self._insert(sender, piece, arrived) for piece in pieces]
                    stored.append((sender, waiting))
                    size += sum(piece.size for piece in waiting)
        for sender, waiting in stored:
            self.last_heard = arrived
            self.merger.note_request(sender, waiting[-1].time, time.monotonic())
            for piece in waiting:
                self.merger.add(sender, piece)
        return answers

    def release(self) -> list[Released]:
        """They stay in the database until they are forgotten."""
        released = []
        for piece in self.merger.release(_POLL_RECORDS, _POLL_BYTES, time.monotonic()):
            query = "SELECT arrived, lines FROM records WHERE id = ?"
            ((arrived, lines),) = self._database.rows(query, piece.id)
            released.append(Released(piece.id, arrived, lines.split(b"\n"), piece.size))
        return released

    def forget(self, ids: list[int]) -> None:
        """Within the transaction that saves the state which they led to."""
        self._database.sql.executemany("DELETE FROM records WHERE id = ?", zip(ids))
        self._database.rows(
            "DELETE FROM senders WHERE rowid IN "
            "(SELECT rowid FROM senders ORDER BY heard DESC LIMIT -1 OFFSET ?)",
            _MOST_SENDERS,
        )
        if len(self._last_bodies) > _MOST_SENDERS:
            self._last_bodies.clear()

    def _conflicts(self, numbered: Numbered, body: bytes, last: int) -> bool:
        number, digest = self._last_bodies.get(numbered.sender, (None, 0))
        return numbered.sequence < last or (number == last and digest != hash(body))

    def _is_too_much(self, sender: str, size: int) -> bool:
        """One with nothing waiting gets more room, since all the others may be waiting for it."""
        return size >= MOST_BYTES * (1 if self.merger.holds(sender) else 4)

    def _note_sender(
        self,
        numbered: Numbered | None,
        is_new: bool,
        lag: float | None,
        pieces: list[Piece],
        arrived: float,
    ) -> None:
        sender, sequence = numbered or (UNNUMBERED, 0)
        earlier = self._earlier_runs(sender) if is_new else []
        lag = earlier[-1][1] if earlier else lag
        if numbered and lag is not None and self._ends_outage(pieces[0].time + lag, arrived):
            self._expect_senders()
        if numbered and self.merger.is_catching_up:
            self._excuse_senders(arrived)
        for run, _ in earlier:  # one that still runs is awaited again from its next request
            update = "UPDATE senders SET heard = heard - ? WHERE sender = ?"
            self._database.rows(update, RECENT_SECONDS, run)
            self.merger.hand_over(run, sender)
        if not self.merger.is_catching_up:
            lag = arrived - pieces[-1].time
        self._database.rows(
            "REPLACE INTO senders VALUES (?, ?, ?, ?, ?)",
            *(sender, str(sequence), arrived, pieces[-1].time, lag),
        )

    def _earlier_runs(self, sender: str) -> list[tuple[str, float | None]]:
        """With their lags, the latest last. A sender's id may have the form NAME.RUN."""
        if not (name := sender.rpartition(".")[0]):
            return []
        return self._database.rows(
            "SELECT sender, lag FROM senders WHERE sender > ? AND sender < ? AND +heard > ? "
            "ORDER BY +heard",  # the plus keeps SQLite to the index of names
            *(f"{name}.", f"{name}/", self._last_numbered() - RECENT_SECONDS),
        )

    def _ends_outage(self, due: float, arrived: float) -> bool:
        """Nobody got through for a while, and now comes a record that was due meanwhile."""
        return arrived - due > _OUTAGE_SECONDS and arrived - self._last_numbered() > _OUTAGE_SECONDS

    def _excuse_senders(self, arrived: float) -> None:
        """A long outage must not make them look long gone, should we stop before they are back."""
        if arrived - (last := self._last_numbered()) > RECENT_SECONDS / 2:
            update = "UPDATE senders SET heard = heard + ? WHERE heard > ?"
            self._database.rows(update, arrived - last, last - RECENT_SECONDS)

    def _last_numbered(self) -> float:
        query = "SELECT heard FROM senders WHERE sender != ? ORDER BY heard DESC LIMIT 1"
        return float(self._database.value(query, UNNUMBERED) or 0)

    def _expect_senders(self) -> None:
        recent = self._database.rows(
            "SELECT sender, heard, reached, lag FROM senders WHERE heard > ? AND sender != ?",
            *(self._last_numbered() - RECENT_SECONDS, UNNUMBERED),
        )
        self.merger.expect({name: Sender(*rest) for name, *rest in recent}, time.monotonic())

    def _insert(self, sender: str, piece: Piece, arrived: float) -> Waiting:
        self._last_id += 1
        self._database.rows(
            "INSERT INTO records VALUES (?, ?, ?, ?, ?, ?)", self._last_id, sender, arrived, *piece
        )
        return Waiting(self._last_id, piece.time, piece.records, len(piece.lines) + _PIECE_BYTES)
