"""Runs the prober in a thread of its own, so that a slow reader of its records delays no packet."""

import asyncio
import logging
import threading
from collections import deque
from collections.abc import AsyncIterator
from concurrent.futures import Future

from producers.probe.prober import Prober
from producers.probe.reporter import Record

log = logging.getLogger(__name__)

_MOST_WAITING = 50_000  # records; about 15 MB


class RecordStream:
    """Probing starts at once, and lasts as long as the process."""

    def __init__(self, prober: Prober, gather_seconds: float) -> None:
        self._gather_seconds = gather_seconds
        self._waiting: deque[Record] = deque(maxlen=_MOST_WAITING)
        self._overflowing = False
        self._ended: Future[None] = Future()
        threading.Thread(target=self._probe, args=(prober,), daemon=True).start()

    def _probe(self, prober: Prober) -> None:
        try:
            asyncio.run(prober.run(self._add))
        except Exception as error:
            self._ended.set_exception(error)

    def _add(self, record: Record) -> None:
        if len(self._waiting) == _MOST_WAITING and not self._overflowing:
            self._overflowing = True
            log.warning("records are not being taken; the oldest are dropped until they are")
        self._waiting.append(record)

    async def __aiter__(self) -> AsyncIterator[list[Record]]:
        """The records in order, a few at a time."""
        while not self._ended.done():
            await asyncio.sleep(self._gather_seconds)
            if records := [self._waiting.popleft() for _ in range(len(self._waiting))]:
                self._overflowing = False
                yield records
        self._ended.result()
