"""Runs the prober in a thread of its own, so that a slow reader of its records delays no packet."""

import asyncio
import logging
import threading
from collections import deque
from collections.abc import AsyncIterator
from concurrent.futures import Future

from pipeline.tasks import first_to_finish
from producers.probe.output.reporter import Record
from producers.probe.prober import Prober

log = logging.getLogger(__name__)

_MOST_WAITING = 50_000  # records; about 15 MB


class RecordStream:
    """Probing starts at once, and lasts until `stop` is set."""

    def __init__(self, prober: Prober, gather_seconds: float, stop: asyncio.Event) -> None:
        self._gather_seconds, self._stop = gather_seconds, stop
        self._waiting: deque[Record] = deque(maxlen=_MOST_WAITING)
        self._overflowing = False
        self._must_end: Future[None] = Future()
        self._ended: Future[None] = Future()
        threading.Thread(target=asyncio.run, args=(self._probe(prober),), daemon=True).start()

    async def _probe(self, prober: Prober) -> None:
        try:
            await first_to_finish(prober.run(self._add), asyncio.wrap_future(self._must_end))
        except Exception as error:
            self._ended.set_exception(error)
        else:
            self._ended.set_result(None)

    def _add(self, record: Record) -> None:
        if len(self._waiting) == _MOST_WAITING and not self._overflowing:
            self._overflowing = True
            log.warning("records are not being taken; the oldest are dropped until they are")
        self._waiting.append(record)

    async def __aiter__(self) -> AsyncIterator[list[Record]]:
        """The records in order, a few at a time, up to the very last."""
        ended = asyncio.wrap_future(self._ended)
        stopping = asyncio.ensure_future(self._stop.wait())
        stopping.add_done_callback(lambda _: self._end())
        while self._waiting or not ended.done():
            await asyncio.wait([ended], timeout=self._gather_seconds)
            if records := [self._waiting.popleft() for _ in range(len(self._waiting))]:
                self._overflowing = False
                yield records
        ended.result()

    def _end(self) -> None:
        if not self._must_end.done():
            self._must_end.set_result(None)
