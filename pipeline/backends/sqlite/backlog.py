"""Records from their acceptance to the commit that counts them. For the database's thread."""

import time
from collections.abc import Sequence
from typing import NamedTuple

from pipeline.backends.sqlite.bulk import delete_rows, put_rows, read_blobs
from pipeline.backends.sqlite.database import Database
from pipeline.backends.sqlite.merger import RECENT_SECONDS, UNNUMBERED, Merger, Sender, Waiting
from pipeline.backends.sqlite.pieces import Piece, cut
from pipeline.backends.sqlite.senders import Known, Senders
from pipeline.runtime.inlet import Numbered, Receipt, TryLater

MOST_BYTES = 128 * 2**20
_PIECE_BYTES = 256  # what a piece costs besides its lines
_POLL_RECORDS, _POLL_BYTES = 10_000, 4 * 2**20
_MOST_SENDERS = 100_000
_OUTAGE_SECONDS = 10.0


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
        self._database, self._senders, self.merger = database, Senders(database), Merger()
        self.last_heard: float | None = database.value("SELECT max(heard) FROM senders")
        self._last_id = 0
        query = "SELECT sender, id, time, count, length(lines), arrived FROM records ORDER BY id"
        for sender, self._last_id, when, records, size, arrived in database.rows(query):
            waiting = Waiting(self._last_id, when, records, size + _PIECE_BYTES, arrived)
            self.merger.add(sender, waiting)
        self._expect_senders()

    def accept(self, requests: Sequence[Request]) -> list[Receipt | TryLater]:
        """In one transaction, so with one sync."""
        answers: list[Receipt | TryLater] = []
        stored: list[tuple[str, Waiting]] = []
        rows: list[Sequence[object]] = []
        reached: dict[str, float] = {}
        size, arrived, now = self.merger.size, time.time(), time.monotonic()
        with self._senders.transaction():
            for request in requests:
                sender = request.numbered.sender if request.numbered else UNNUMBERED
                if self._is_too_much(sender, size):
                    self.merger.note_request(sender, None, now)
                    answers.append(TryLater("too many records are waiting", is_backlog=True))
                    continue
                pieces = cut(request.body, arrived)
                answers.append(receipt := self._receipt(request, pieces))
                if receipt.is_repeat or not pieces:
                    continue
                self._note_sender(request, pieces, arrived)
                reached[sender] = pieces[-1].time
                for piece in pieces:
                    self._last_id += 1
                    rows.append((self._last_id, sender, arrived, *piece))
                    size += (cost := len(piece.lines) + _PIECE_BYTES)
                    waiting = Waiting(self._last_id, piece.time, piece.records, cost, arrived)
                    stored.append((sender, waiting))
            put_rows(self._database, "records", rows)
        for sender, when in reached.items():
            self.last_heard = arrived
            self.merger.note_request(sender, when, time.monotonic())
        for sender, waiting in stored:
            self.merger.add(sender, waiting)
        return answers

    def release(self) -> list[Released]:
        """They stay in the database until they are forgotten."""
        pieces = self.merger.release(_POLL_RECORDS, _POLL_BYTES, time.monotonic())
        lines = read_blobs(self._database, "records", "lines", [piece.id for piece in pieces])
        return [Released(p.id, p.arrived, lines[p.id].split(b"\n"), p.size) for p in pieces]

    def forget(self, ids: list[int]) -> None:
        """Within the transaction that saves the state which they led to."""
        delete_rows(self._database, "records", "id", ids)
        self._senders.keep_latest(_MOST_SENDERS)

    def _is_too_much(self, sender: str, size: int) -> bool:
        """One with nothing waiting gets more room, since all the others may be waiting for it."""
        return size >= MOST_BYTES * (1 if self.merger.holds(sender) else 4)

    def _receipt(self, request: Request, pieces: list[Piece]) -> Receipt:
        (body, numbered), records = request, sum(piece.records for piece in pieces)
        known = self._senders.get(numbered.sender) if numbered else None
        if not (numbered and known and numbered.sequence <= known.sequence):
            return Receipt(records)
        is_conflict = numbered.sequence < known.sequence or known.digest not in (None, hash(body))
        return Receipt(records, True, is_conflict)

    def _note_sender(self, request: Request, pieces: list[Piece], arrived: float) -> None:
        body, numbered = request
        sender, sequence = numbered or (UNNUMBERED, 0)
        known = self._senders.get(sender)
        earlier = {} if known else self._senders.recent_runs(sender)
        latest = known or next(reversed(earlier.values()), None)
        lag = latest.lag if latest else None
        if numbered and lag is not None and self._ends_outage(pieces[0].time + lag, arrived):
            self._expect_senders()
        if numbered and self.merger.is_catching_up:
            self._excuse_senders(arrived)
        for run, was in earlier.items():  # one that still runs is recent again at its next request
            self._senders.put(run, was._replace(heard=was.heard - RECENT_SECONDS))
            self.merger.hand_over(run, sender)
        if not self.merger.is_catching_up:
            lag = arrived - pieces[-1].time
        self._senders.put(sender, Known(sequence, arrived, pieces[-1].time, lag, hash(body)))

    def _ends_outage(self, due: float, arrived: float) -> bool:
        """Nobody got through for a while, and now comes a record that was due meanwhile."""
        return arrived - max(due, self._senders.last_heard) > _OUTAGE_SECONDS

    def _excuse_senders(self, arrived: float) -> None:
        """A long outage must not make them look long gone, should we stop before they are back."""
        if (outage := arrived - self._senders.last_heard) > RECENT_SECONDS / 2:
            for sender, known in self._senders.recent().items():
                self._senders.put(sender, known._replace(heard=known.heard + outage))

    def _expect_senders(self) -> None:
        recent = self._senders.recent().items()
        expected = {name: Sender(each.heard, each.reached, each.lag) for name, each in recent}
        self.merger.expect(expected, time.monotonic())
