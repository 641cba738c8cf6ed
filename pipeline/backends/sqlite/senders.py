"""The table of senders. It is read from memory, and written once for a group of requests."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from pipeline.backends.sqlite.bulk import delete_rows, put_rows
from pipeline.backends.sqlite.database import Database
from pipeline.backends.sqlite.merger import RECENT_SECONDS, UNNUMBERED


class Known(NamedTuple):
    sequence: int
    heard: float
    reached: float
    lag: float | None
    digest: int | None = None  # of its last request; it is not saved


class Senders:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._known: dict[str, Known] = {}
        self._runs: dict[str, set[str]] = {}
        self._replaced: dict[str, Known | None] = {}
        self.last_heard = 0.0  # from a numbered one
        for sender, sequence, *rest in database.rows("SELECT * FROM senders"):
            self._set(sender, Known(int(sequence), *rest))

    def get(self, sender: str) -> Known | None:
        return self._known.get(sender)

    def recent(self) -> dict[str, Known]:
        since = self.last_heard - RECENT_SECONDS
        return {
            sender: known
            for sender, known in self._known.items()
            if known.heard > since and sender != UNNUMBERED
        }

    def recent_runs(self, sender: str) -> dict[str, Known]:
        """An id may have the form NAME.RUN. These have the same name, and the latest is last."""
        runs = sorted(self._runs.get(_name(sender), ()), key=lambda run: self._known[run].heard)
        since = self.last_heard - RECENT_SECONDS
        return {run: self._known[run] for run in runs if self._known[run].heard > since}

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """The database's. If it fails, what was put is undone in memory too."""
        self._replaced, last_heard = {}, self.last_heard
        try:
            with self._database.transaction():
                yield
                changed = ((sender, self._known[sender]) for sender in self._replaced)
                rows = [(sender, str(known.sequence), *known[1:4]) for sender, known in changed]
                put_rows(self._database, "senders", rows)
        except BaseException:
            for sender, known in self._replaced.items():
                if known:
                    self._known[sender] = known
                else:
                    self._remove(sender)
            self.last_heard = last_heard
            raise

    def put(self, sender: str, known: Known) -> None:
        self._replaced.setdefault(sender, self._known.get(sender))
        self._set(sender, known)

    def keep_latest(self, count: int) -> None:
        if len(self._known) > count:
            oldest = sorted(self._known, key=lambda sender: self._known[sender].heard)[:-count]
            delete_rows(self._database, "senders", "sender", oldest)
            for sender in oldest:
                self._remove(sender)

    def _set(self, sender: str, known: Known) -> None:
        if sender not in self._known and _name(sender):
            self._runs.setdefault(_name(sender), set()).add(sender)
        self._known[sender] = known
        if sender != UNNUMBERED:
            self.last_heard = max(self.last_heard, known.heard)

    def _remove(self, sender: str) -> None:
        del self._known[sender]
        if runs := self._runs.get(_name(sender)):
            runs.remove(sender)
            if not runs:
                del self._runs[_name(sender)]


def _name(sender: str) -> str:
    return sender.rpartition(".")[0]
