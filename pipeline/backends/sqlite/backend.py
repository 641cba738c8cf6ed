"""Takes posted records, gives them to the loop, and keeps what the loop commits."""

import asyncio
import logging
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterable, Sequence
from contextlib import asynccontextmanager, suppress
from pathlib import Path

from pipeline.arrays import Json
from pipeline.backends.sqlite.alert_log import SqliteAlertLog
from pipeline.backends.sqlite.backlog import Backlog, Request
from pipeline.backends.sqlite.database import Database, DiskError, open_database
from pipeline.backends.sqlite.store import Store
from pipeline.errors import SakError
from pipeline.history.history import History
from pipeline.runtime.applier import Applier
from pipeline.runtime.backend import Commit, Saved
from pipeline.runtime.dead_letters import Record
from pipeline.runtime.inlet import Numbered, Receipt, TryLater
from pipeline.runtime.ledger import AlertLedger
from pipeline.runtime.records import PlainRecord, RecordBackend, RecordFeeder
from pipeline.tasks import cancel_all

log = logging.getLogger(__name__)

APPLIED_BYTES = 32 * 2**20  # bring a commit forward, since only a commit deletes them
_GROUP_BYTES = 8 * 2**20
_PAUSE_SECONDS = 5.0


class SqliteBackend(RecordBackend):
    """It is an `Inlet` too. It is made in the database's thread."""

    keeps_history = True
    _accepting: asyncio.Task[None]

    def __init__(
        self, database: Database, history: History, receivers: Iterable[str], fresh: str | None
    ) -> None:
        self.database, self.history, self._fresh = database, history, fresh
        self.alerts = SqliteAlertLog(database, receivers)
        self._backlog = Backlog(database)
        self._store = Store(database, self._backlog, self.alerts, history)
        self._offset: int = self._store.head.get("offsets", {}).get("0", 0)
        self._polled: deque[tuple[int, int]] = deque()  # each piece's last offset, and its id
        self._applied_bytes = self._refused_bytes = 0
        self._requests: deque[tuple[Request, asyncio.Future[Receipt | SakError]]] = deque()
        self._asked, self._stored = asyncio.Event(), asyncio.Event()
        self.trouble: str | None = None
        self.is_saved = True  # whether the last commit reached the disk
        self.on_trouble: Callable[[str | None], None] = lambda trouble: None

    async def take(self, lines: bytes, numbered: Numbered | None) -> Receipt:
        answer: asyncio.Future[Receipt | SakError] = asyncio.get_running_loop().create_future()
        self._requests.append((Request(lines, numbered), answer))
        self._asked.set()
        if isinstance(result := await asyncio.shield(answer), SakError):
            raise result
        return result

    async def restore(self) -> Saved:
        return await self.database.run(self._store.restore, self._fresh)

    def feeder(self, applier: Applier, ledger: AlertLedger) -> RecordFeeder:
        return _Feeder(applier, ledger, self)

    async def poll(self, seconds: float) -> list[PlainRecord]:
        if self._accepting.done():  # by a fault of ours, which must not leave senders hanging
            self._accepting.result()
        if not self.lag() or self.is_holding:
            with suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    await self._stored.wait()
        self._stored.clear()
        records: list[PlainRecord] = []
        for piece in await self.database.run(self._backlog.release):
            stamp, numbered = int(piece.arrived * 1000), enumerate(piece.lines, self._offset)
            records += [PlainRecord(0, offset, stamp, line) for offset, line in numbered]
            self._offset += len(piece.lines)
            self._polled.append((self._offset, piece.id))
            self._applied_bytes += piece.size
        return records

    @property
    def is_holding(self) -> bool:
        return self._backlog.merger.is_holding

    @property
    def needs_commit(self) -> bool:
        return self._applied_bytes > APPLIED_BYTES

    def bookmark(self) -> Json:
        self._applied_bytes = 0
        return {"offsets": {"0": self._offset}, "gaps": []}

    async def commit(self, commit: Commit) -> None:
        """A full disk does not stop the loop, whose alerts may be about that very trouble."""
        applied = []
        while self._polled and self._polled[0][0] <= commit.head["offsets"]["0"]:
            applied.append(self._polled.popleft()[1])
        self.is_saved = False
        try:
            await self.database.run(self._store.write, commit, applied)
            self.is_saved = True
            await self.database.run(self._require_room, self._refused_bytes)
        except DiskError as error:
            self._note_trouble(str(error))
        else:
            self._note_trouble(None)
        self.alerts.wake()

    def lag(self) -> int:
        return self._backlog.merger.records

    async def _keep_accepting(self) -> None:
        """The requests that come during one sync share the next."""
        while await self._asked.wait():
            group, size = [], 0
            while self._requests and size < _GROUP_BYTES:
                group.append(self._requests.popleft())
                size += len(group[-1][0].body)
            if not self._requests:
                self._asked.clear()
            results = await self._accept([request for request, _ in group], size)
            for (_, answer), result in zip(group, results, strict=True):
                answer.set_result(result)
            self._stored.set()

    async def _accept(self, requests: list[Request], size: int) -> Sequence[Receipt | SakError]:
        def accept() -> list[Receipt | TryLater]:
            self._require_room(size)
            return self._backlog.accept(requests)

        try:
            if self.is_saved or not self.trouble:
                return await self.database.run(accept)
        except SakError as error:
            self._refused_bytes = size
            self._note_trouble(str(error))
        return [TryLater("the server cannot store records now", is_backlog=False)] * len(requests)

    def _require_room(self, size: int) -> None:
        self.database.require_room(size + self._store.state_bytes)

    def _note_trouble(self, trouble: str | None) -> None:
        if trouble and not self.trouble:
            log.error("%s; senders are told to try later", trouble)
        elif self.trouble and not trouble:
            log.info("%s takes records again", self.database.path)
            self._refused_bytes = 0
        self.trouble = trouble
        self.on_trouble(trouble)


class _Feeder(RecordFeeder):
    """The input is not silent while we hold it back, or while this process is suspended."""

    def __init__(self, applier: Applier, ledger: AlertLedger, backend: SqliteBackend) -> None:
        super().__init__(applier, ledger)
        self._backend, self._last_poll = backend, 0.0

    def feed(self, items: Sequence[Record], polled: float) -> None:
        if self._backend.is_holding or polled - self._last_poll > _PAUSE_SECONDS:
            self._applier.listening_since = polled
        self._last_poll = polled
        super().feed(items, polled)


@asynccontextmanager
async def open_backend(
    folder: Path, receivers: Iterable[str] = (), fresh: str | None = None
) -> AsyncIterator[SqliteBackend]:
    """`receivers` keep a place in the alerts. A new `fresh` name discards the saved state."""
    async with open_database(folder) as database:
        history = await asyncio.to_thread(History, database)
        backend = await database.run(SqliteBackend, database, history, receivers, fresh)
        accepting = backend._accepting = asyncio.create_task(backend._keep_accepting())
        try:
            yield backend
        finally:
            await cancel_all([accepting])
